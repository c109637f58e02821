"""Take partitions over: end their earlier owner's transaction, read each checkpoint, and rebuild its task."""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future, wait
from typing import NamedTuple

from lanestitch.edges.kafka.clients.cluster import Place
from lanestitch.edges.kafka.clients.lost_brokers import on_a_thread
from lanestitch.edges.kafka.clients.names import StageNames
from lanestitch.edges.kafka.clients.reader import Reader, reading
from lanestitch.edges.kafka.deployment.checkpoint_log import CheckpointLog
from lanestitch.edges.kafka.deployment.commits import (
    WRITER_HEADER,
    LastCommit,
    header_of,
    last_commits,
    reading_checkpoint,
)
from lanestitch.edges.kafka.worker.first_start import first_positions
from lanestitch.edges.kafka.worker.job import Job
from lanestitch.edges.kafka.worker.partition import Partition
from lanestitch.edges.kafka.worker.stages import STAGES
from lanestitch.edges.kafka.worker.transactions import Transactions
from lanestitch.errors import CheckpointError

_MARKERS_TRAIL = 1.0
"""Seconds for which a transaction that has ended may still look open."""
_FENCE_AGAIN_AFTER = 10.0
_FENCES_AT_ONCE = 8
_WARN_EVERY = 30.0
_ATTEND_EVERY = 0.1
_PROMPT = {"fetch.wait.max.ms": 5, "fetch.queue.backoff.ms": 1, "max.partition.fetch.bytes": 4 << 20}

log = logging.getLogger(__name__)


class _Plan(NamedTuple):
    """Of a checkpoint that no other worker can change."""

    names: StageNames
    start: int
    end: int
    last: LastCommit | None
    position: int


class Restorer:
    """Lives for one generation of the group. Every call may raise KafkaException, and can be made again.

    `go_on` is called between records, and may raise.
    """

    def __init__(self, job: Job, go_on: Callable[[], object]) -> None:
        self._job, self._cluster, self._go_on = job, job.cluster, go_on
        self._stages = {names.source: names for names in job.cluster.names.stages}
        self._plans: dict[Place, _Plan] = {}
        self._open_since: dict[tuple[Place, int], float] = {}
        self._fences: dict[str, tuple[float, Future[None]]] = {}
        self._reader: Reader | None = None
        self._next_warning = time.monotonic() + _WARN_EVERY

    def close(self) -> None:
        """It can be used again."""
        if self._reader:
            self._reader.close()
        self._reader, self._open_since, self._fences = None, {}, {}
        self._next_warning = time.monotonic() + _WARN_EVERY

    def is_untouched(self, partitions: Collection[Partition]) -> dict[Place, bool]:
        """Whether no other worker has written to each one's checkpoint, so that its task still holds."""
        logs = {each: (each.names.checkpoints, each.number) for each in partitions}
        stable, ends = self._cluster.stable_ends(logs.values()), self._cluster.ends(logs.values())
        return {
            each.place: ends[place] < each.checkpoint_end or stable[place] == ends[place] == each.checkpoint_end
            for each, place in logs.items()
        }

    def restore_next(self, wanted: Collection[Place]) -> Partition | None:
        """One of these, the quickest first. None while they all wait for a transaction to end."""
        reader = self._reader = self._reader or Reader(self._cluster, self._go_on, _PROMPT)
        if not self._plans:
            self._plan(reader, wanted)
        if not self._plans:
            return None
        place, plan = min(self._plans.items(), key=lambda item: _records_in(item[1]))
        with reading_checkpoint(plan.names.checkpoints, place[1]):
            partition = self._restore(reader, plan, place[1])
        del self._plans[place]
        return partition

    def say_why_it_waits(self, cause: str) -> None:
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _WARN_EVERY
            log.warning("a restore still waits: %s", cause)

    def _plan(self, reader: Reader, wanted: Collection[Place]) -> None:
        cluster, logs = self._cluster, {(self._stages[topic].checkpoints, n): (topic, n) for topic, n in wanted}
        starts, ends, stable = cluster.starts(logs), cluster.ends(logs), cluster.stable_ends(logs)
        for place in logs:
            if stable[place] < ends[place]:
                self._end_transaction(place, stable[place], self._first_releases_id(logs[place]))
        closed = {place: end for place, end in ends.items() if stable[place] >= end}
        lasts = last_commits(reader, starts, closed)
        # The first release's workers do not check what they hold after a rebalance, so they must be fenced.
        old = [place for place, last in lasts.items() if not last.board_parts]
        fenced = [self._is_fenced(self._first_releases_id(logs[place]), again=False) for place in old]
        if not all(fenced):
            return
        positions = first_positions(cluster, {logs[place]: starts[place] for place in closed.keys() - lasts.keys()})
        for place, end in closed.items():
            (topic, number), last = logs[place], lasts.get(place)
            position = last.commit.progress.position if last else positions[topic, number]
            self._plans[topic, number] = _Plan(self._stages[topic], starts[place], end, last, position)

    def _first_releases_id(self, place: Place) -> str:
        return self._cluster.names.transactional_id(self._stages[place[0]].stage, place[1])

    def _end_transaction(self, place: Place, offset: int, otherwise: str) -> None:
        """Its writer has lost the partition. Left alone, the transaction would hold every reader up for a minute."""
        if time.monotonic() - self._open_since.setdefault((place, offset), time.monotonic()) < _MARKERS_TRAIL:
            return
        self._open_since[place, offset] = time.monotonic()
        self.say_why_it_waits(
            f"the transaction at offset {offset} of {place[0]} partition {place[1]} is open. If no other program "
            "writes there, the brokers have lost its end: see KAFKA-20734 in docs/guarantees.md"
        )
        with reading(self._cluster, self._go_on, _PROMPT | {"isolation.level": "read_uncommitted"}) as reader:
            first = next(reader.between({place: offset}, {place: offset + 1}), None)
        writer = (first and header_of(first, WRITER_HEADER)) or otherwise
        self._is_fenced(writer if writer.startswith(f"{self._cluster.names.prefix}.") else otherwise, again=True)

    def _is_fenced(self, transactional_id: str, again: bool) -> bool:
        """Starts to fence it, if that is yet to be done. A worker that lives on takes its id back."""
        began, fence = self._fences.get(transactional_id, (0.0, None))
        if fence and fence.done() and (fence.exception() or (again and time.monotonic() - began > _FENCE_AGAIN_AFTER)):
            self._fences.pop(transactional_id)[1].result()
        elif fence is None and sum(not each.done() for _, each in self._fences.values()) < _FENCES_AT_ONCE:
            kafka = self._job.config.kafka
            started = on_a_thread(lambda: Transactions(kafka, transactional_id).fence())
            self._fences[transactional_id] = time.monotonic(), started
        return fence is not None and fence.done()

    def _restore(self, reader: Reader, plan: _Plan, number: int) -> Partition:
        job, place = self._job, (plan.names.checkpoints, number)
        checkpoints = CheckpointLog(job.config.kafka.max_message_bytes, plan.end)
        entries: Mapping[str, bytes] = {}
        if plan.last:
            commit = plan.last.commit
            if job.topics[plan.names.source].is_another_than(commit.progress.topic_id):
                raise CheckpointError(f"it belongs to an earlier {plan.names.source}, which was deleted and made again")
            messages = reader.between({place: max(commit.oldest, plan.start)}, {place: plan.end})
            records = ((at, (one.key(), one.value())) for one in messages if (at := one.offset() or 0) < plan.end)
            entries = checkpoints.restore(commit, records if commit.entries else ())
        finishes = plan.last.commit.progress.finishes if plan.last else 0
        # Building a large task takes long, and the group and the probes must be attended to meanwhile.
        built = on_a_thread(lambda: STAGES[plan.names.stage](job, number, entries, finishes))
        while wait([built], _ATTEND_EVERY).not_done:
            self._go_on()
        return Partition(job, plan.names, number, built.result(), checkpoints, plan.position)


def _records_in(plan: _Plan) -> int:
    return plan.end - plan.last.commit.oldest if plan.last else 0
