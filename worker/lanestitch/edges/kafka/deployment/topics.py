"""Create the topics, and check that those which exist are fit for use."""

import logging
import time
from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from lanestitch.edges.kafka.clients.cluster import Cluster, Topic, patiently, places_of
from lanestitch.edges.kafka.clients.librdkafka import error_of
from lanestitch.edges.kafka.clients.names import Names
from lanestitch.edges.kafka.deployment.topic_settings import Refused, agreed, wishes
from lanestitch.errors import LanestitchError

_VISIBLE_WITHIN = 30.0
_ROOM_FOR_KEY = 500
_REFUSALS = {
    KafkaError.INVALID_PARTITIONS: "kafka.partitions",
    KafkaError.INVALID_REPLICATION_FACTOR: "kafka.replication",
    **dict.fromkeys(
        (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST),
        "kafka.partitions and kafka.replication",
    ),
}
"""What to look at when the broker refuses even a topic that has no settings."""

log = logging.getLogger(__name__)


class Created(NamedTuple):
    name: str
    new: bool
    partitions: int
    replicas: int
    config: Mapping[str, str]


def create_topics(cluster: Cluster) -> list[Created]:
    """Make what is missing, once the broker has agreed to all of it. Change nothing else."""
    kafka, names = cluster.kafka, cluster.names
    replication = kafka.replication or min(cluster.brokers, 3)
    existing = patiently(lambda: cluster.topics(names.topics))
    partitions = _partitions(cluster, existing)
    plans = {name: _plan(cluster, name, partitions, replication) for name in names.topics if name not in existing}
    for name, (config, _) in plans.items():
        if error := _create(cluster, NewTopic(name, partitions, replication, config=config)):
            raise _failure(name, error)
    for warning in dict.fromkeys(warning for _, warnings in plans.values() for warning in warnings):
        log.warning(warning)
    topics = _once_visible(cluster, dict.fromkeys(names.topics, 1))
    check_partitions(names, topics)
    actual = patiently(lambda: _actual_configs(cluster))
    for name in names.topics:
        _check_config(cluster, name, actual[name])
    return [Created(name, name in plans, *topics[name][1:], actual[name]) for name in names.topics]


def create_placements(cluster: Cluster, replication: int) -> None:
    name = cluster.names.placements
    if not patiently(lambda: cluster.topics([name])):
        config, _ = _plan(cluster, name, 1, replication)
        if error := _create(cluster, NewTopic(name, 1, replication, config=config)):
            raise _failure(name, error)
    _once_visible(cluster, {name: 1})


def add_partitions(cluster: Cluster, name: str, partitions: int) -> None:
    """Until it has this many at least."""

    def has_enough() -> bool:
        return patiently(lambda: cluster.require(name))[name].partitions >= partitions

    if not has_enough():
        wanted = [NewPartitions(name, partitions)]
        answer = cluster.admin.create_partitions(wanted, request_timeout=60, operation_timeout=30)[name]
        try:
            cluster.answer(answer, f"add partitions to {name}")
        except KafkaException as failure:
            if not has_enough():  # Else two ran at once.
                cause = error_of(failure).str()
                raise LanestitchError(
                    f"cannot add partitions to {name}; it is safe to run this again: {cause}"
                ) from None
    _once_visible(cluster, {name: partitions})


def check_partitions(names: Names, topics: Mapping[str, Topic]) -> None:
    """Each partition of a stage's input needs one for its checkpoint."""
    for stage in names.stages:
        if (count := topics[stage.source].partitions) > (fewer := topics[stage.checkpoints].partitions):
            raise LanestitchError(
                f"{stage.source} has {count} partitions and {stage.checkpoints} has {fewer}. {how_to_grow(count)}"
            )


def how_to_grow(partitions: int) -> str:
    return f"To add partitions, run `lanestitch topics grow --partitions {partitions}`"


def _partitions(cluster: Cluster, existing: Mapping[str, Topic]) -> int:
    """Those of an attempt that failed half way. The topics of results alone do not outrank a chosen number."""
    is_chosen = cluster.kafka.partitions != type(cluster.kafka).partitions
    binding = (cluster.names.fragments, *cluster.names.internal) if is_chosen else cluster.names.topics
    return next((existing[name].partitions for name in binding if name in existing), cluster.kafka.partitions)


def _plan(cluster: Cluster, name: str, partitions: int, replication: int) -> tuple[dict[str, str], list[str]]:
    """The settings that the broker will make the topic with, and warnings of those that it will not."""

    def refusal(config: dict[str, str]) -> KafkaError | None:
        error = _create(cluster, NewTopic(name, partitions, replication, config=config), validate_only=True)
        if error and error.code() not in _REFUSALS:
            raise _failure(name, error)
        return error

    wanted = wishes(cluster.kafka, name, replication)
    whole = {wish.key: str(wish.value) for wish in wanted}
    if (error := refusal(whole)) is None:
        return whole, []
    if refusal({}):
        raise _failure(name, error)
    try:
        return agreed(cluster.kafka, wanted, lambda config: error.str() if (error := refusal(config)) else None)
    except Refused as fault:
        raise LanestitchError(f"cannot create the topic {name}: {fault}") from None


def _create(cluster: Cluster, topic: NewTopic, validate_only: bool = False) -> KafkaError | None:
    answers = cluster.admin.create_topics(
        [topic], request_timeout=60, operation_timeout=30, validate_only=validate_only
    )
    try:
        cluster.answer(answers[topic.topic], f"create the topic {topic.topic}")
    except KafkaException as failure:
        if error_of(failure).code() != KafkaError.TOPIC_ALREADY_EXISTS:  # Two set-ups ran at once.
            return error_of(failure)
    return None


def _failure(name: str, error: KafkaError) -> LanestitchError:
    advice = f"check {_REFUSALS[error.code()]}" if error.code() in _REFUSALS else "run the command again"
    return LanestitchError(f"cannot create the topic {name}: {advice} ({error.str()})")


def _check_config(cluster: Cluster, name: str, actual: Mapping[str, str]) -> None:
    """A hosted broker may not show every setting."""
    for wish in wishes(cluster.kafka, name, 1):
        if (value := actual.get(wish.key)) is None:
            continue
        if wish.without is None and value != wish.value:
            raise LanestitchError(
                f"the topic {name} has {wish.key}={value} and needs {wish.value}: change it with kafka-configs.sh"
            )
        if (
            wish.origin == "max_message_bytes"
            and (most := int(value) - _ROOM_FOR_KEY) < cluster.kafka.max_message_bytes
        ):
            log.warning("%s has %s=%s: set kafka.max_message_bytes to %d or less", name, wish.key, value, most)


def _once_visible(cluster: Cluster, least: Mapping[str, int]) -> dict[str, Topic]:
    """Wait until every partition has a leader that answers, so that the next command finds them."""
    deadline = time.monotonic() + _VISIBLE_WITHIN
    while time.monotonic() < deadline:
        topics = patiently(lambda: cluster.topics(least))
        if all(name in topics and topics[name].partitions >= count for name, count in least.items()):
            break  # Asked again, another broker might know less.
        time.sleep(0.05)
    else:
        topics = patiently(lambda: cluster.require(*least))
    patiently(lambda: cluster.ends(places_of(topics)))
    return topics


def _actual_configs(cluster: Cluster) -> dict[str, dict[str, str]]:
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in cluster.names.topics]
    return {
        resource.name: {
            key: entry.value for key, entry in cluster.answer(answer, f"read the settings of {resource.name}").items()
        }
        for resource, answer in cluster.admin.describe_configs(resources, request_timeout=10).items()
    }
