"""The settings that each topic should have, and those that it can have on a broker that refuses some."""

from collections.abc import Callable
from dataclasses import dataclass

from lanestitch.edges.config.sections import KafkaSettings
from lanestitch.edges.kafka.clients.librdkafka import message_limit
from lanestitch.edges.kafka.clients.names import Names

_DAY_MS = 86_400_000
_CHECKPOINT_SEGMENT_BYTES = 64 << 20
_HOSTED_MESSAGE_BYTES = 8 << 20  # The most that MSK Serverless and Confluent Cloud allow.


@dataclass(frozen=True)
class Wish:
    """One setting of a topic."""

    key: str
    value: object
    origin: str | None = None
    """Our own setting that gives the value."""
    without: str | None = None
    """What it costs to do without it. None if the topic would be of no use."""
    second_best: object = None


def wishes(kafka: KafkaSettings, topic: str, replication: int) -> list[Wish]:
    names = Names(kafka.prefix)
    size = Wish(
        "max.message.bytes",
        message_limit(kafka.max_message_bytes),
        "max_message_bytes",
        "keep kafka.max_message_bytes under the broker's limit",
    )
    in_sync = Wish("min.insync.replicas", min(replication, 2), without="the broker decides how safe a commit is")
    if topic in (names.placements, *(stage.checkpoints for stage in names.stages)):
        segment_bytes = max(_CHECKPOINT_SEGMENT_BYTES, 2 * message_limit(kafka.max_message_bytes))
        return [
            Wish("cleanup.policy", "compact"),
            size,
            in_sync,
            Wish("delete.retention.ms", _DAY_MS, without="a restore must end within the broker's own"),
            Wish("segment.bytes", segment_bytes, without="old checkpoints may take disk for longer"),
        ]
    log = [
        Wish("cleanup.policy", "delete"),
        in_sync,
        Wish("retention.ms", round(kafka.retention_days * _DAY_MS), "retention_days", "the broker's own applies"),
        Wish("retention.bytes", -1, without="a full topic may lose records before their time"),
    ]
    if topic != names.fragments:
        return [*log, size]
    limit = message_limit(kafka.max_record_bytes)
    cost = "a producer fails on a record over the topic's limit"
    size = Wish("max.message.bytes", limit, "max_record_bytes", cost, min(limit, _HOSTED_MESSAGE_BYTES))
    return [*log, size, Wish("message.timestamp.type", "LogAppendTime")]


class Refused(Exception):
    """The broker refuses a setting that a topic must have, or that the user has chosen."""


def agreed(
    kafka: KafkaSettings, wanted: list[Wish], objection: Callable[[dict[str, str]], str | None]
) -> tuple[dict[str, str], list[str]]:
    """The settings that the broker takes, and a warning for each of the others. They are put to it one by one."""
    config: dict[str, str] = {}
    warnings = []
    for wish in wanted:
        asked = f"{wish.key}={wish.value}"
        if (cause := objection(config | {wish.key: str(wish.value)})) is None:
            config[wish.key] = str(wish.value)
        elif wish.origin and getattr(kafka, wish.origin) != getattr(KafkaSettings, wish.origin):
            raise Refused(f"the broker refuses {asked}: change kafka.{wish.origin} ({cause})")
        elif wish.without is None:
            raise Refused(f"the broker refuses {asked}, which lanestitch needs ({cause})")
        elif wish.second_best and objection(config | {wish.key: str(wish.second_best)}) is None:
            config[wish.key] = str(wish.second_best)
            warnings.append(f"the broker refuses {asked} and takes {wish.second_best}: {wish.without}")
        else:
            warnings.append(f"the broker refuses {asked}: {wish.without}")
    return config, warnings
