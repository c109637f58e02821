"""Endless traffic, and the faults that strike while it flows."""

import itertools
import math
import random
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from confluent_kafka import Producer

from lanestitch.edges.kafka.clients.routing import segment_partition
from lanestitch.lab.simulation import roster, sightings
from lanestitch.stream.wire import encoding
from tests.edges.kafka.traffic import SCENE, assert_conserved, assert_same, end_of, finish, stitched
from tests.edges.kafka.worker import faulty_worker

_BATCH = 20
_BATCHES_A_SECOND = 4
_HEAD_START = 800
"""Enough that trajectories are coming out by the first fault, however slowly the rest flows."""
_LEAST_FRAGMENTS = 1500


class Storm:
    """Each public method is a fault, and returns once it has struck. Leaving the `with` block checks the results."""

    def __init__(self, deployment, seed, cluster=None, **scene):
        self._deployment, self._cluster, self._random = deployment, cluster, random.Random(seed)
        scene = replace(SCENE, seed=seed, duration=math.inf, **scene)
        self._roster = roster(scene)
        self._fragments = (sighting.fragment for sighting in sightings(scene))
        self._sent = [self._roster]
        self._calm, self._sending, self._feeder = threading.Event(), threading.Lock(), ThreadPoolExecutor(1)
        self.injected = Counter()

    def __enter__(self):
        self._sent += itertools.islice(self._fragments, _HEAD_START)
        self._deployment.publish(self._sent)
        self._feeding = self._feeder.submit(self._feed)
        self._deployment.start_worker()
        return self

    def __exit__(self, failure, *_):
        self._calm.set()
        self._feeder.shutdown()
        if failure:
            return
        self._feeding.result()
        self._deployment.publish([finish()])
        results = self._deployment.results()
        assert_same(results, stitched(self._sent))
        assert_conserved(results, self._sent)

    def inject(self, fault):
        """Let the workers get back to work, so that the fault has something to spoil."""
        self._wait_for_a_commit()
        time.sleep(self._random.uniform(0, 0.3))  # Not a wait for anything: it picks the moment.
        getattr(self, fault)()
        self.injected[fault] += 1

    def kill(self):
        self._random.choice(self._running()).kill()
        self._deployment.start_worker()

    def terminate(self):
        self._random.choice(self._running()).stop()
        self._deployment.start_worker()

    def kill_before_offsets(self):
        self._kill_at("before-offsets")

    def kill_before_commit(self):
        self._kill_at("before-commit")

    def kill_after_commit(self):
        self._kill_at("after-commit")

    def kill_in_restore(self):
        self._kill_at("in-restore")

    def freeze(self):
        frozen = self._random.choice(self._running())
        frozen.signal(signal.SIGSTOP)
        self._thaw_once_replaced(frozen)

    def freeze_in_transaction(self):
        """It wakes with its offsets accepted, so that only the transactional id can stop its commit."""
        frozen = self._strike_at("before-commit", signal.SIGSTOP)
        self._thaw_once_replaced(frozen)
        self._deployment.wait_until(lambda: "goes back to its last commit" in frozen.log())
        self._wait_until_shared_by(self._running())

    def scale_out(self):
        while len(self._running()) < 3:
            self._deployment.start_worker()
        self._deployment.wait_until(lambda: all(each.metric("commit_seconds_count") for each in self._running()))

    def scale_in(self):
        for worker in self._running()[1:]:
            worker.stop()

    def grow(self):
        """The command is killed half way, and so is a worker. It is run again, and the producer restarts."""
        deployment, watched = self._deployment, self._deployment.names.segment.checkpoints

        def count():
            return deployment.cluster.require(watched)[watched].partitions

        command = "topics", "grow", f"--partitions={(wanted := count() + 2)}"
        with deployment.started(*command):
            deployment.wait_until(lambda: count() == wanted)
        self.kill()
        deployment.run(*command)
        with self._sending:
            deployment.restart_producer()
            deployment.publish([self._roster])

    def restart_broker(self):
        self._random.choice([self._cluster.stop, self._cluster.kill])(0)
        try:
            self._deployment.wait_until(lambda: all(worker.get("/readyz")[0] == 503 for worker in self._running()))
            assert all(worker.get("/healthz")[0] == 200 for worker in self._running())
        finally:
            self._cluster.start(0)  # Else the traffic would wait for ever.

    def kill_leader(self):
        """Of a partition with a busy checkpoint. Work must go on before the node comes back."""
        topic = self._deployment.names.segment.checkpoints
        admin = self._deployment.cluster.admin
        self._deployment.wait_until(lambda: all(len(each.isrs) == len(each.replicas) for each in partitions_in(admin)))
        leader = self._random.choice(admin.list_topics(topic, timeout=60).topics[topic].partitions).leader
        self._cluster.kill(leader)
        self._deployment.wait_until(lambda: all(each.leader not in (leader, -1) for each in partitions_in(admin)))
        self._wait_for_a_commit()
        self._cluster.start(leader)

    def abort_upstream(self):
        """Fragments that a producer sent and took back, with the traffic going on behind them."""
        names, partitions = self._deployment.names, self._deployment.config.kafka.partitions
        servers = self._deployment.config.kafka.servers
        producer = Producer({"bootstrap.servers": servers, "transactional.id": f"{names.prefix}.upstream"})
        producer.init_transactions(120)
        producer.begin_transaction()
        for fragment in self._sent[1:][-_BATCH:]:
            place = fragment.corridor, fragment.direction, fragment.segment
            partition = segment_partition(*place, self._roster.segments, partitions)
            producer.produce(names.fragments, encoding.encode(replace(fragment, id="aborted")), partition=partition)
        assert producer.flush(120) == 0
        self._send(lambda batch: batch)
        producer.abort_transaction(120)

    def send_twice(self):
        with self._sending:
            again = self._sent[1:][-_BATCH:]
            self._deployment.publish(again)
            self._sent += again

    def shuffle(self):
        lateness = self._deployment.config.stitching.lateness
        self._send(lambda batch: sorted(batch, key=lambda each: end_of(each) + self._random.uniform(0, lateness)), 200)

    def _feed(self):
        while not self._calm.wait(1 / _BATCHES_A_SECOND) or len(self._sent) < _LEAST_FRAGMENTS:
            self._send(lambda batch: batch)

    def _send(self, arrange, count=_BATCH):
        """The results must be those of the fragments in order, however they are arranged."""
        with self._sending:
            batch = list(itertools.islice(self._fragments, count))
            self._deployment.publish(arrange(batch))
            self._sent += batch

    def _running(self):
        return [worker for worker in self._deployment.workers if worker.running]

    def _wait_for_a_commit(self):
        wait_until = self._deployment.wait_until
        wait_until(lambda: self._feeding.done() or all(worker.ready() for worker in self._running()))
        assert not self._feeding.done(), self._feeding.result()
        before = {worker: worker.metric("commit_seconds_count") for worker in self._running()}
        wait_until(lambda: any(worker.metric("commit_seconds_count") > count for worker, count in before.items()))

    def _strike_at(self, moment, number):
        """Replace a worker with one that strikes at that moment."""
        self._random.choice(self._running()).stop()
        count = 1 if moment == "in-restore" else self._random.randint(1, 12)
        worker = self._deployment.start_worker(program=faulty_worker.program(moment, count, number))
        worker.expected_to_end = number == signal.SIGKILL
        self._deployment.wait_until(lambda: f"struck {moment}" in worker.log())
        return worker

    def _kill_at(self, moment):
        assert self._strike_at(moment, signal.SIGKILL).process.wait(60) == -signal.SIGKILL
        self._deployment.start_worker()

    def _thaw_once_replaced(self, frozen):
        others = [worker for worker in self._running() if worker is not frozen] or [self._deployment.start_worker()]
        self._wait_until_shared_by(others)
        frozen.signal(signal.SIGCONT)

    def _wait_until_shared_by(self, workers):
        """Each partition is at work on one of them, and has left the metrics of the rest."""
        topics = self._deployment.cluster.require(*(stage.source for stage in self._deployment.names.stages))
        everything = sum(topic.partitions for topic in topics.values())
        self._deployment.wait_until(
            lambda: (
                all(each.ready() for each in workers)
                and sum(each.metric("partitions") for each in workers) == everything
            )
        )


def partitions_in(admin):
    return [each for topic in admin.list_topics(timeout=60).topics.values() for each in topic.partitions.values()]


WORKER_FAULTS = (
    *("kill", "kill_before_offsets", "kill_before_commit", "kill_after_commit", "kill_in_restore"),
    *("terminate", "freeze", "freeze_in_transaction"),
)
INPUT_FAULTS = ("abort_upstream", "send_twice", "shuffle")
