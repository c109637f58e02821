"""The two stages' tasks, behind one face that takes Kafka messages."""

import logging
import time
from collections.abc import Iterable, Mapping
from functools import cache

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message

from lanestitch.edges.kafka.clients.codec import Codec
from lanestitch.stream.corridor.task import CorridorTask
from lanestitch.stream.records.public import Arrival, BadRecord, Input, Reject, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment.task import SegmentTask
from lanestitch.stream.wire.handoff import Handoff

Output = Handoff | Trajectory | Reject

log = logging.getLogger(__name__)


class SegmentStage:
    def __init__(
        self, settings: Settings, entries: Mapping[str, bytes], codec: Codec, topic: str, partition: int, count: int
    ) -> None:
        self.task = SegmentTask(settings, partition, count, entries)
        self._codec, self._topic, self._source = codec, topic, f"{topic}/{partition}@"

    def accept(self, offset: int, message: Message) -> Iterable[Output]:
        """Raises RegistryUnavailable before it has changed anything."""
        payload = message.value() or b""
        record: Input | BadRecord
        try:
            record = self._codec.decode_input(payload)
        except BadRecord as fault:
            record = fault
        kind, milliseconds = message.timestamp()
        if kind != TIMESTAMP_LOG_APPEND_TIME:
            _warn_of_producer_time(self._topic)
        received = milliseconds / 1000 if milliseconds > 0 else time.time()
        return self.task.accept(Arrival(record, f"{self._source}{offset}", payload), received)

    def caught_up(self) -> Iterable[Output]:
        return self.task.caught_up()

    def rewind(self) -> int | None:
        return None

    def least_cursor(self) -> int | None:
        return None


class CorridorStage:
    def __init__(self, settings: Settings, entries: Mapping[str, bytes]) -> None:
        self.task = CorridorTask(settings, entries)

    def accept(self, offset: int, message: Message) -> Iterable[Output]:
        return self.task.accept(offset, message.value() or b"")

    def caught_up(self) -> Iterable[Output]:
        return ()  # This stage has no clock.

    def rewind(self) -> int | None:
        return self.task.rewind()

    def least_cursor(self) -> int | None:
        return self.task.least_cursor()


@cache
def _warn_of_producer_time(topic: str) -> None:
    log.warning("%s needs message.timestamp.type=LogAppendTime, or a wrong clock can move the watermark", topic)
