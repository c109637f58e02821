"""The three stages' tasks, behind one face that takes Kafka messages."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message

from lanestitch.edges.kafka.worker.job import Job
from lanestitch.edges.kafka.worker.watch import Sight
from lanestitch.stream.assembly.task import AssemblyTask
from lanestitch.stream.corridor.task import CorridorTask
from lanestitch.stream.records.legs import Dispatch
from lanestitch.stream.records.public import Arrival, BadRecord, Input, Reject, Trajectory
from lanestitch.stream.segment.task import SegmentTask
from lanestitch.stream.stage.steps import Steps
from lanestitch.stream.wire.handoff import Handoff

Output = Handoff | Dispatch | Trajectory | Reject

log = logging.getLogger(__name__)


class Stage(ABC):
    PACKING = 1
    """How many times smaller a message is in the checkpoint."""
    EXTRA = 0
    """Bytes that it takes there besides."""

    task: SegmentTask | CorridorTask | AssemblyTask

    @abstractmethod
    def accept(self, offset: int, message: Message) -> Steps[Output]:
        """Raises RegistryUnavailable before it has changed anything."""

    @property
    def finishes(self) -> int:
        return 0

    @property
    def is_impatient(self) -> bool:
        """It waits only for the next sight of the topics."""
        return False

    def resume(self) -> Steps[Output] | None:
        return None

    def look(self, sight: Sight, position: int) -> Steps[Output] | None:
        return None

    def has_news(self) -> bool:
        """Whether there is something to commit, though no message has come and none has gone."""
        return False

    def rewind(self) -> int | None:
        return None

    def least_cursor(self) -> int | None:
        return None

    def note_seal(self, is_between_messages: bool) -> None:
        return None

    def note_commit(self) -> None:
        return None


class SegmentStage(Stage):
    PACKING, EXTRA = 4, 1000

    task: SegmentTask

    def __init__(self, job: Job, number: int, entries: Mapping[str, bytes], finishes: int) -> None:
        self._job, self._topic = job, job.cluster.names.fragments
        self.task = SegmentTask(job.config.stitching, number, job.topics[self._topic].partitions, entries)

    @property
    def finishes(self) -> int:
        return self.task.finishes

    def accept(self, offset: int, message: Message) -> Steps[Output]:
        payload, source = message.value() or b"", f"{self._topic}/{self.task.partition}@{offset}"
        record: Input | BadRecord
        try:
            record = self._job.codec.decode_input(payload, source)
        except BadRecord as fault:
            record = fault
        kind, milliseconds = message.timestamp()
        if kind != TIMESTAMP_LOG_APPEND_TIME:
            _warn_of_producer_time(self._topic)
        self.task.partitions = self._job.topics[self._topic].partitions
        received = milliseconds / 1000 if milliseconds > 0 else time.time()
        return self.task.accept(Arrival(record, source, payload), received)

    def look(self, sight: Sight, position: int) -> Steps[Output] | None:
        """Silence counts only where the brokers have just confirmed that nothing is left to read."""
        is_read = position >= sight.ends.get((self._topic, self.task.partition), math.inf)
        return self.task.caught_up() if is_read and self.task.segments else None


class CorridorStage(Stage):
    """It counts a finish once the assembly stage has done with it too, as that is what `export --wait` goes by."""

    task: CorridorTask

    def __init__(self, job: Job, number: int, entries: Mapping[str, bytes], finishes: int) -> None:
        self._job, self._names, self._number = job, job.cluster.names, number
        partitions, homes = (job.topics[name].partitions for name in (self._names.pieces, self._names.legs))
        self.task = CorridorTask(job.config.stitching, partitions, entries, homes=homes)
        self._published = self._sealed = finishes
        self._sent_on = finishes, 0.0
        """Finishes whose legs are all committed, and since when."""
        self._delivery: tuple[float, int] | None = None
        """All that reached the fragments topic before this time lies before this offset."""
        self._last_news: object = None

    @property
    def finishes(self) -> int:
        return self._published

    @property
    def is_impatient(self) -> bool:
        return self.task.finishes > self._published or any(road.feeds.unsure for road in self.task.roads.values())

    def resume(self) -> Steps[Output]:
        return self.task.resume()

    def accept(self, offset: int, message: Message) -> Steps[Output]:
        return self.task.accept(offset, message.value() or b"")

    def look(self, sight: Sight, position: int) -> Steps[Output] | None:
        names, place = self._names, (self._names.pieces, self._number)
        self.task.homes = self._job.topics[names.legs].partitions
        if sight.drained.get(names.legs, -math.inf) >= self._sent_on[1]:
            self._published = self._sent_on[0]
        if self._delivery is None and names.fragments in sight.drained:
            self._delivery = sight.drained[names.fragments], sight.ends[place]
        if self._delivery is None or position < self._delivery[1] or self.task.must_rewind():
            return None
        (delivered, _), self._delivery = self._delivery, None
        return self.task.caught_up(delivered) if self.task.roads else None

    def has_news(self) -> bool:
        return self._sealed != self.task.finishes or self._news() != self._last_news

    def rewind(self) -> int | None:
        return self.task.rewind()

    def least_cursor(self) -> int | None:
        return self.task.least_cursor()

    def note_seal(self, is_between_messages: bool) -> None:
        self._last_news = self._news()
        if is_between_messages:
            self._sealed = self.task.finishes

    def note_commit(self) -> None:
        if self._sealed > self._sent_on[0]:
            self._sent_on = self._sealed, time.time()

    def _news(self) -> object:
        roads = [(road.waits_for(), road.feeds.status()) for road in self.task.roads.values()]
        return self._published, roads


class AssemblyStage(Stage):
    task: AssemblyTask

    def __init__(self, job: Job, number: int, entries: Mapping[str, bytes], finishes: int) -> None:
        self.task = AssemblyTask(job.config.stitching, number, entries)

    def accept(self, offset: int, message: Message) -> Steps[Output]:
        return self.task.accept(message.value() or b"")


STAGES: dict[str, type[SegmentStage | CorridorStage | AssemblyStage]] = {
    "segment": SegmentStage,
    "corridor": CorridorStage,
    "assembly": AssemblyStage,
}


@cache
def _warn_of_producer_time(topic: str) -> None:
    log.warning("%s needs message.timestamp.type=LogAppendTime, or a wrong clock can move the watermark", topic)
