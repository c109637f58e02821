"""What every librdkafka client here has in common: its properties, and which failures no retry will mend."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer

from lanestitch.edges.config.sections import KafkaSettings
from lanestitch.errors import LanestitchError, SettingsError, unmasked

_QUEUE_KILOBYTES = 8192
_FETCH_BYTES = 64 << 20
_BROKER_MESSAGE_BYTES = 1_048_588
_FRAMING_BYTES = 65_536
_BATCH_BYTES = 1_000_000
_LARGEST_MESSAGE = 1_000_000_000  # That librdkafka takes.

NO_NEW_TOPICS = {"allow.auto.create.topics": False}
"""A producer or an admin client would make a topic that it asks about, with none of the settings that it needs."""

_NEEDS_ACL = "grant the ACLs that docs/security.md lists"
_PERMANENT = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: _NEEDS_ACL,
    KafkaError.GROUP_AUTHORIZATION_FAILED: _NEEDS_ACL,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: _NEEDS_ACL,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: _NEEDS_ACL,
    KafkaError.MSG_SIZE_TOO_LARGE: "raise the topic's max.message.bytes, or lower kafka.max_message_bytes",
    KafkaError.RECORD_LIST_TOO_LARGE: "raise the topic's segment.bytes, or lower kafka.max_message_bytes",
    KafkaError.INVALID_SESSION_TIMEOUT: "set kafka.session_timeout within the brokers' group.*.session.timeout.ms",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "set transaction.timeout.ms under the brokers' transaction.max.timeout.ms",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "another program uses the workers' group: choose another prefix",
}


def message_limit(value_bytes: int) -> int:
    """The `max.message.bytes` that has room for a value of this size, its key and the framing."""
    return max(value_bytes + _FRAMING_BYTES, _BROKER_MESSAGE_BYTES)


def new_producer(kafka: KafkaSettings, value_bytes: int, more: Mapping[str, Any]) -> Producer:
    limit = min(message_limit(value_bytes), _LARGEST_MESSAGE)
    defaults = NO_NEW_TOPICS | {
        "enable.idempotence": True,
        # A broker's limit is on a batch. A larger message goes alone.
        "batch.size": min(value_bytes, kafka.max_message_bytes, _BATCH_BYTES),
        "message.max.bytes": limit,
        "queue.buffering.max.kbytes": _QUEUE_KILOBYTES + limit // 1024,
        "retry.backoff.ms": 10,  # A transaction that follows another is told to retry while the markers are written.
        "reconnect.backoff.max.ms": 2000,
    }
    with creating_client():
        return Producer(defaults | dict(more) | kafka.client_config())


def new_consumer(kafka: KafkaSettings, group: str, overrides: Mapping[str, Any] | None = None) -> Consumer:
    """It joins the group only if it subscribes. Always assign it plain offsets, never a beginning or an end."""
    largest = message_limit(max(kafka.max_record_bytes, kafka.max_message_bytes))
    defaults = {
        "group.id": group,
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "error",
        "isolation.level": "read_committed",
        "queued.max.messages.kbytes": _QUEUE_KILOBYTES,
        "receive.message.max.bytes": max(100_000_000, 2 * largest),
        "fetch.queue.backoff.ms": 10,
        "fetch.wait.max.ms": 100,  # A partition that is newly assigned waits for the fetch that is under way.
        "fetch.error.backoff.ms": 100,
        "reconnect.backoff.max.ms": 2000,
    }
    with creating_client():
        return Consumer(defaults | kafka.client_config() | dict(overrides or {}))


def new_fetcher(kafka: KafkaSettings, group: str) -> Consumer:
    """A consumer that reads a backlog evenly. A fetch takes 1 MB of each partition until it is full.

    By default it is as small as the queue, and librdkafka then leaves out the same partitions every time.
    """
    has_own_limits = any(name.endswith("max.bytes") for name in kafka.client)  # They must agree with one another.
    return new_consumer(kafka, group, {} if has_own_limits else {"fetch.max.bytes": _FETCH_BYTES})


@contextmanager
def creating_client() -> Iterator[None]:
    """librdkafka finds properties that contradict each other, and unreadable keys, only when it makes a client."""
    try:
        yield
    except KafkaException as failure:
        raise SettingsError(f"librdkafka refuses these settings: {error_of(failure).str()}") from None


def serving_callbacks() -> AbstractContextManager[None]:
    """confluent-kafka runs further callbacks after it has raised a fatal error."""
    return unmasked(KafkaException)


def error_behind(raised: Exception) -> KafkaError:
    """What `serving_callbacks` would have raised, for a call that is too frequent to pay for a `with`."""
    try:
        with serving_callbacks():
            raise raised
    except KafkaException as failure:
        return error_of(failure)


def error_of(failure: KafkaException) -> KafkaError:
    error: KafkaError = failure.args[0]
    return error


def stop_if_permanent(error: KafkaError, doing: str) -> None:
    if remedy := _PERMANENT.get(error.code()):
        raise LanestitchError(f"cannot {doing}: {error.str()}; {remedy}")


def place_of(message: Message) -> tuple[str, int, int]:
    """Topic, partition and offset, of a record or of an event."""
    partition, offset = message.partition(), message.offset()
    return message.topic() or "", -1 if partition is None else partition, -1 if offset is None else offset
