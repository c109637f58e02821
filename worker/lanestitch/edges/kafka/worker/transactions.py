"""The transactional producer of one stage and partition."""

import contextlib
import time
from collections.abc import Callable
from concurrent.futures import wait
from functools import partial
from typing import Any, NoReturn

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from lanestitch.edges.config.sections import KafkaSettings
from lanestitch.edges.kafka.clients.librdkafka import error_of, new_producer, serving_callbacks, stop_if_permanent
from lanestitch.edges.kafka.clients.lost_brokers import in_background

_SLICE = 0.5
_TIMEOUT_MS = 60_000


class Transactions:
    """Any call may raise KafkaException. What was sent may then have committed or not: drop this, and restore."""

    def __init__(self, kafka: KafkaSettings, transactional_id: str) -> None:
        timeout_ms = int(kafka.client.get("transaction.timeout.ms", _TIMEOUT_MS))
        # A worker that has heard nothing for this long has lost its partitions anyway.
        self._patience = min(max(2 * kafka.session_timeout, 10.0), timeout_ms / 1000)
        own = {
            "transactional.id": transactional_id,
            "transaction.timeout.ms": timeout_ms,
            "socket.timeout.ms": int(self._patience * 1000),  # The sending of offsets heeds no other limit.
        }
        self._producer = new_producer(kafka, kafka.max_message_bytes, own)
        self._open = False

    def fence(self, go_on: Callable[[], object]) -> None:
        """End the earlier owner's open transaction, and make sure that it commits no other. `go_on` may raise."""
        deadline = time.monotonic() + self._patience
        while not _done(self._producer.init_transactions):
            go_on()
            if time.monotonic() > deadline:
                self._give_up("the brokers did not answer")

    def send(self, topic: str, partition: int, key: bytes | None, value: bytes | None, **more: Any) -> None:
        if not self._open:
            self._producer.begin_transaction()
            self._open = True
        while True:
            try:
                return self._producer.produce(topic, value, key, partition, **more)
            except BufferError:
                self.poll(0.01)
            except KafkaException as failure:
                self._raise_cause(failure)

    def send_last(self, topic: str, partition: int, key: bytes, value: bytes | None) -> list[int]:
        """The list holds the record's offset once the transaction has committed."""
        offsets: list[int] = []

        def delivered(_: KafkaError | None, message: Message) -> None:
            offsets.append(message.offset() or 0)

        self.send(topic, partition, key, value, on_delivery=delivered)
        return offsets

    def commit(self, offset: TopicPartition, membership: object) -> None:
        """The offset goes with the group's metadata, so the broker refuses a worker that the group has dropped."""
        deadline = time.monotonic() + self._patience
        sent = in_background(partial(self._producer.send_offsets_to_transaction, [offset], membership, self._patience))
        if wait([sent], self._patience + _SLICE).not_done:
            self._give_up("the brokers did not take the offsets")
        try:
            sent.result()
        except KafkaException as failure:
            self._raise_cause(failure)
        while not _done(self._producer.commit_transaction):
            if time.monotonic() > deadline:
                self._give_up("the brokers did not confirm the commit")
        self._open = False

    def poll(self, wait: float = 0) -> None:
        """Let the client log, and free what it has delivered."""
        with serving_callbacks():
            self._producer.poll(wait)

    def abort(self) -> None:
        """If that is quick. It spares readers the wait for the next owner, who would do it."""
        if self._open:
            with contextlib.suppress(KafkaException), serving_callbacks():
                self._producer.abort_transaction(_SLICE)

    def _raise_cause(self, failure: KafkaException) -> NoReturn:
        if error_of(failure).code() == KafkaError._STATE:
            self._producer.begin_transaction()  # It fails too, and says why the transaction has.
        raise failure

    def _give_up(self, cause: str) -> NoReturn:
        self._open = False  # An abort must not race a call whose outcome is unknown.
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, cause))


def _done(step: Callable[[float], None]) -> bool:
    """Give a resumable step one slice of time."""
    try:
        with serving_callbacks():
            step(_SLICE)
    except KafkaException as failure:
        stop_if_permanent(error_of(failure), "use transactions")
        if not error_of(failure).retriable():
            raise
        return False
    return True
