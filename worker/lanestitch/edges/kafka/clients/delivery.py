"""Delivers messages to one topic in order, through any outage shorter than librdkafka's `delivery.timeout.ms`."""

import itertools
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from lanestitch.edges.config.sections import KafkaSettings
from lanestitch.edges.kafka.clients.librdkafka import error_behind, error_of, new_producer
from lanestitch.edges.kafka.clients.lost_brokers import (
    SUSPECT_AFTER,
    has_no_connection,
    on_a_thread,
    reaches_a_broker,
)
from lanestitch.errors import LanestitchError

_WAIT = 0.05
_TOO_LARGE = "; raise the topic's max.message.bytes or, if no one record is that large, lower kafka.max_message_bytes"

log = logging.getLogger(__name__)


@dataclass
class _Reports:
    """What the producer has said of its messages."""

    awaited: int = 0
    awaited_since: float = 0.0
    failure: KafkaError | None = None
    taken_back: dict[int, Message] = field(default_factory=dict)

    def take(self, number: int, error: KafkaError | None, message: Message) -> None:
        self.awaited, self.awaited_since = self.awaited - 1, time.monotonic()
        if error and error.code() in (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT):
            self.taken_back[number] = message
        elif error:
            self.failure = self.failure or error


class Delivery:
    """Sends in the background. Once a message has been lost, every call raises LanestitchError. Any thread may call."""

    def __init__(self, kafka: KafkaSettings, topic: str) -> None:
        self._topic, self._new_producer = topic, partial(new_producer, kafka, kafka.max_record_bytes, {})
        self._producer, self._reports, self._numbers = self._new_producer(), _Reports(), itertools.count()
        self._replacement: Future[Producer | None] | None = None
        self._lock = threading.Lock()

    def send(self, partition: int, key: bytes | None, value: bytes | None) -> None:
        """Waits while the queue is full."""
        with self._lock:
            self._tend(0)
            while not self._queue(partition, key, value):
                self._tend(_WAIT)

    def flush(self) -> None:
        with self._lock:
            self._tend(0)
            while self._reports.awaited:
                self._serve(self._producer.flush, _WAIT)  # In slices, so that a signal is seen.
                self._tend(0)

    def learn_of(self, partitions: int) -> None:
        """A producer refuses a partition that is newer than its metadata. Raises KafkaException until it has them."""
        known = self._producer.list_topics(self._topic, SUSPECT_AFTER).topics[self._topic].partitions
        if len(known) < partitions:
            raise KafkaException(KafkaError(KafkaError._UNKNOWN_PARTITION, f"{self._topic} is yet to grow"))

    def _queue(self, partition: int, key: bytes | None, value: bytes | None) -> bool:
        reports = self._reports
        try:
            self._producer.produce(
                self._topic, value, key, partition, on_delivery=partial(reports.take, next(self._numbers))
            )
        except BufferError:
            return False
        except KafkaException as failure:
            error = error_of(failure)
            too_large = error.code() == KafkaError.MSG_SIZE_TOO_LARGE
            cause = "it is larger than kafka.max_record_bytes" if too_large else error.str()
            raise LanestitchError(f"cannot send a record of {len(value or b''):,} bytes: {cause}") from None
        if not reports.awaited:
            reports.awaited_since = time.monotonic()
        reports.awaited += 1
        return True

    def _tend(self, wait: float) -> None:
        reports = self._reports
        self._serve(self._producer.poll, wait)
        if self._replacement is None:
            if reports.awaited and time.monotonic() - reports.awaited_since > SUSPECT_AFTER:
                self._replacement = on_a_thread(self._find_replacement)
        elif self._replacement.done():
            found, self._replacement, reports.awaited_since = self._replacement, None, time.monotonic()
            if (producer := found.result()) is not None:
                self._change_to(producer)

    def _serve(self, call: Callable[..., object], *arguments: float) -> None:
        """Make a call that runs the producer's callbacks, and raise if any message has been lost."""
        try:
            call(*arguments)
        except (KafkaException, SystemError) as raised:
            self._reports.failure = self._reports.failure or error_behind(raised)
        if failure := self._reports.failure:
            too_large = failure.code() == KafkaError.MSG_SIZE_TOO_LARGE
            raise LanestitchError(f"a record did not reach {self._topic}: {failure.str()}{_TOO_LARGE * too_large}")

    def _find_replacement(self) -> Producer | None:
        """Only for one that is cut off. After a mere outage, the old one alone can resend without repeats."""
        fresh = self._new_producer()
        if reaches_a_broker(fresh, self._topic) and has_no_connection(self._producer, self._topic):
            return fresh
        return None

    def _change_to(self, producer: Producer) -> None:
        log.warning("the producer has lost the brokers, and a new one takes over its records")
        reports = self._reports
        self._serve(self._producer.purge)
        while reports.awaited:
            self._serve(self._producer.poll, _WAIT)
        self._producer = producer
        for number in sorted(reports.taken_back):
            message = reports.taken_back.pop(number)
            while not self._queue(message.partition() or 0, message.key(), message.value()):
                self._serve(producer.poll, _WAIT)
