"""A worker's transactional producer, and the whole of one transaction.

There is one for the worker and not one for each partition, as a librdkafka client costs 13 files and several threads.
Each transaction therefore writes its checkpoints first, with the producer's id. A new owner that finds one open fences
that id, and the broker refuses offsets from an earlier generation of the group.
"""

import contextlib
import time
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from lanestitch.edges.config.sections import KafkaSettings
from lanestitch.edges.kafka.clients.cluster import Place
from lanestitch.edges.kafka.clients.librdkafka import error_of, new_producer, serving_callbacks, stop_if_permanent
from lanestitch.edges.kafka.clients.lost_brokers import on_a_thread
from lanestitch.edges.kafka.deployment.checkpoint_log import Record
from lanestitch.edges.kafka.deployment.commits import BOARD_HEADER, WRITER_HEADER

_SLICE = 0.5
_TIMEOUT_MS = 60_000


@dataclass
class Share:
    """What one partition puts into a transaction."""

    checkpoints: Place
    changes: list[Record]
    board: list[Record]
    commit: Record
    outputs: list[tuple[Place, Record]]
    offset: TopicPartition
    committed_at: int = -1
    """The offset of its commit record, once that is delivered."""

    def note_delivery(self, _: KafkaError | None, message: Message) -> None:
        self.committed_at = message.offset() or 0


class Transactions:
    """Any call may raise KafkaException. What was sent may then have committed or not: drop this, and restore."""

    def __init__(self, kafka: KafkaSettings, transactional_id: str) -> None:
        timeout_ms = int(kafka.client.get("transaction.timeout.ms", _TIMEOUT_MS))
        self._id, self._timeout = transactional_id, timeout_ms / 1000
        # A worker that has heard nothing for this long has lost its partitions anyway.
        self._patience = min(max(2 * kafka.session_timeout, 10.0), self._timeout)
        own = {
            "transactional.id": transactional_id,
            "transaction.timeout.ms": timeout_ms,
            "socket.timeout.ms": int(self._patience * 1000),  # The sending of offsets heeds no other limit.
        }
        self._producer = new_producer(kafka, kafka.max_message_bytes, own)
        self._may_abort = False

    def fence(self) -> None:
        """End the open transaction of the producer that had this id, and make sure that it commits no other."""
        self._insist(self._producer.init_transactions, "the brokers did not answer")

    def commit(self, shares: Sequence[Share], membership: object) -> None:
        """`membership` is the group's generation that gave these partitions. The broker refuses any but the present."""
        began = time.monotonic()
        try:
            self._producer.begin_transaction()
            self._may_abort = True
            for share in shares:
                self._send_checkpoint(share)
            # Should the group now drop this worker, the next owners will see that the transaction is open, and end it.
            self._flush()
            for share in shares:
                for place, record in share.outputs:
                    self._send(place, record)
            self._flush()
            self._send_offsets([share.offset for share in shares], membership)
            self._insist(self._producer.commit_transaction, "the brokers did not confirm the commit")
            self._may_abort = False
        except KafkaException as failure:
            self._abort()
            if (seconds := time.monotonic() - began) < self._timeout:
                raise
            # The broker ends such a transaction by fencing its producer, which would read as another worker's doing.
            self._give_up(f"it took {seconds:.0f} s, and transaction.timeout.ms is {self._timeout * 1000:.0f}", failure)

    def poll(self) -> None:
        """Let the client log."""
        with serving_callbacks():
            self._producer.poll(0)

    def _send_checkpoint(self, share: Share) -> None:
        first, *others = *share.changes, *share.board
        self._send(share.checkpoints, first, headers={WRITER_HEADER: self._id})
        for record in others:
            self._send(share.checkpoints, record)
        headers = {BOARD_HEADER: str(len(share.board))}
        self._send(share.checkpoints, share.commit, headers=headers, on_delivery=share.note_delivery)

    def _send(self, place: Place, record: Record, **more: Any) -> None:
        while True:
            try:
                return self._producer.produce(place[0], record[1], record[0], place[1], **more)
            except BufferError:
                self._flush()
            except KafkaException as failure:
                self._raise_cause(failure)

    def _flush(self) -> None:
        """For as long as the brokers go on taking records, however slowly a quota lets them."""
        left, deadline = len(self._producer), time.monotonic() + self._patience
        while left:
            with serving_callbacks():
                before, left = left, self._producer.flush(_SLICE)
            if left < before:
                deadline = time.monotonic() + self._patience
                continue
            self._raise_if_failed()  # Then nothing more is sent.
            if time.monotonic() > deadline:
                self._give_up(f"the brokers took no record for {self._patience:.0f} s")

    def _send_offsets(self, offsets: list[TopicPartition], membership: object) -> None:
        sent = on_a_thread(partial(self._producer.send_offsets_to_transaction, offsets, membership, self._patience))
        if wait([sent], self._patience + _SLICE).not_done:
            self._give_up("the brokers did not take the offsets")
        try:
            sent.result()
        except KafkaException as failure:
            self._raise_cause(failure)

    def _insist(self, step: Callable[[float], None], cause: str) -> None:
        deadline = time.monotonic() + self._patience
        while not _done(step):
            if time.monotonic() > deadline:
                self._give_up(cause)

    def _abort(self) -> None:
        """If that is quick. It spares readers the wait for the next producer, which would do it."""
        if self._may_abort:
            with contextlib.suppress(KafkaException), serving_callbacks():
                self._producer.abort_transaction(_SLICE)

    def _raise_cause(self, failure: KafkaException) -> NoReturn:
        if error_of(failure).code() == KafkaError._STATE:
            self._raise_if_failed()
        raise failure

    def _raise_if_failed(self) -> None:
        """Only the refusal to begin another transaction says why this one has failed."""
        try:
            self._producer.begin_transaction()
        except KafkaException as refusal:
            if error_of(refusal).code() != KafkaError._STATE:
                raise

    def _give_up(self, cause: str, failure: KafkaException | None = None) -> NoReturn:
        self._may_abort = False  # An abort must not race a call whose outcome is unknown.
        if failure:
            stop_if_permanent(error_of(failure), "commit")
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, f"the transaction timed out: {cause}"))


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
