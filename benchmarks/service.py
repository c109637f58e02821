"""Workers with the default settings on real Kafka, and what they spend. CPU time and memory come from Linux's /proc."""

import os
import re
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.bench import Bench, count_fragments, records_of, time_of
from benchmarks.deployment import LANESTITCH, PATIENCE, Deployment, WorkerProcess
from benchmarks.figures import Figure
from benchmarks.release import QUEUE, RELEASE, first_release
from lanestitch.edges.kafka.clients.reader import reading
from lanestitch.edges.kafka.deployment.progress import Finishes
from lanestitch.edges.kafka.producing.publisher import Publisher
from lanestitch.edges.kafka.producing.replay import Pace
from lanestitch.stream.records.public import Finish, Fragment, Input, ProgressMark, Roster


@dataclass
class Sent:
    fragments: int = 0
    size: int = 0
    """The bytes of those fragments."""


class Service:
    """The topics of one prefix. Waiting asks the broker, so that it costs the workers nothing."""

    def __init__(self, deployment: Deployment, patience: float) -> None:
        self._patience = patience
        self.deployment, self.publisher = deployment, Publisher(deployment.config)
        self._corridors: set[str] = set()

    def publish(self, records: Iterable[Input], pace: Pace | None = None) -> Sent:
        return self.send(((record, self.publisher.encode(record)) for record in records), pace)

    def send(self, encoded: Iterable[tuple[Input, bytes]], pace: Pace | None = None) -> Sent:
        sent = Sent()
        for record, payload in encoded:
            if pace and isinstance(record, Fragment | ProgressMark):
                time.sleep(pace.pause_before(time_of(record)))
            self.publisher.send(record, payload)
            if isinstance(record, Fragment):
                sent.fragments += 1
                sent.size += len(payload)
            elif isinstance(record, Roster):
                self._corridors.add(record.corridor)
        self.publisher.flush()
        return sent

    def live(self, worker: WorkerProcess, records: Iterable[Input]) -> tuple[float, float]:
        """Publish in real time. Returns the worker's load in cores, and its checkpoint bytes over the input's."""
        written, spent, began = checkpoint_bytes(worker), cpu_seconds(worker), time.monotonic()
        sent = self.publish(records, Pace(1))
        load = (cpu_seconds(worker) - spent) / (time.monotonic() - began)
        self.wait_until_drained()
        return load, (checkpoint_bytes(worker) - written) / max(sent.size, 1)

    def publish_finish(self) -> None:
        self.publish([Finish(uuid.uuid4().hex, tuple(sorted(self._corridors)))])

    def wait_for_finish(self) -> None:
        with reading(self.deployment.cluster) as reader:
            self.wait_until(Finishes(self.deployment.cluster, reader).have_passed, 0.1)

    def wait_until_drained(self) -> None:
        self.deployment.longest_pause = 0.5
        self.deployment.wait_until_drained(self._patience)

    def wait_until(self, condition: Callable[[], object], pause: float) -> None:
        self.deployment.longest_pause = pause
        self.deployment.wait_until(condition, self._patience)


@contextmanager
def new_service(bench: Bench, settings: dict[str, object] | None = None) -> Iterator[Service]:
    deployment = Deployment(bench.servers, *bench.new_prefix(), settings).create_topics()
    try:
        yield Service(deployment, PATIENCE + 1500 * bench.scale)
    finally:
        deployment.close()


def against_release(bench: Bench) -> Iterator[Figure]:
    """A worker's CPU time for each fragment, beside the first release's."""
    records = records_of(bench.simulated(QUEUE))
    first, own = (_seconds_a_fragment(bench, records, program) for program in (first_release(bench), LANESTITCH))
    yield Figure("worker_first", f"A worker of {RELEASE}, CPU time a fragment", 1e6 * first, "µs")
    yield Figure("worker_own", "A worker, CPU time a fragment", 1e6 * own, "µs")
    yield Figure("worker_ratio", f"A worker's CPU time over that of {RELEASE}", own / first, "x", at_most=0.5)


def _seconds_a_fragment(bench: Bench, records: list[Input], program: Sequence[str]) -> float:
    """Of all threads, from the process's start through a backlog and its finish."""
    with new_service(bench) as service:
        service.publish(records)
        worker = service.deployment.start_worker(program=program)
        service.wait_until_drained()
        service.publish_finish()
        service.wait_until_drained()
        return cpu_seconds(worker) / count_fragments(records)


def cpu_seconds(worker: WorkerProcess) -> float:
    """Of all its threads, since it started."""
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(worker: WorkerProcess) -> float:
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker.process.pid}/status").read_text())
    return int(kibibytes) * 1024 / 1e6


def checkpoint_bytes(worker: WorkerProcess) -> float:
    return worker.metric("checkpoint_bytes_total")
