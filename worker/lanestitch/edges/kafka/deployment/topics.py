"""Create the topics, and check that those which exist are fit for use."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from lanestitch.edges.kafka.clients.cluster import Cluster, Topic, patiently, places_of
from lanestitch.edges.kafka.clients.librdkafka import error_of, message_limit
from lanestitch.edges.kafka.clients.names import Names
from lanestitch.errors import LanestitchError

_ESSENTIAL = ("cleanup.policy", "message.timestamp.type")
_DAY_MS = 86_400_000
_CHECKPOINT_SEGMENT_BYTES = 64 << 20
_VISIBLE_WITHIN = 30.0


class Created(NamedTuple):
    name: str
    new: bool
    partitions: int
    replicas: int
    config: Mapping[str, str]


def create_topics(cluster: Cluster) -> list[Created]:
    """Make what is missing, with as many partitions as the fragments topic has if that exists. Change nothing else."""
    kafka, names = cluster.kafka, cluster.names
    replication = kafka.replication or min(cluster.brokers, 3)
    existing = patiently(lambda: cluster.topics(names.topics))
    partitions = existing[names.fragments].partitions if names.fragments in existing else kafka.partitions
    wanted = _configs(cluster, replication)
    if missing := [name for name in names.topics if name not in existing]:
        _create(cluster, [NewTopic(name, partitions, replication, config=wanted[name]) for name in missing])
    topics = _once_visible(cluster)
    check_partitions(names, topics)
    actual = patiently(lambda: _actual_configs(cluster))
    for name in names.topics:
        for key in _ESSENTIAL:
            if key in wanted[name] and actual[name][key] != wanted[name][key]:
                raise LanestitchError(
                    f"the topic {name} has {key}={actual[name][key]} and needs {wanted[name][key]}: "
                    "change it with kafka-configs.sh"
                )
    return [Created(name, name in missing, *topics[name][1:], actual[name]) for name in names.topics]


def check_partitions(names: Names, topics: Mapping[str, Topic]) -> None:
    counts = {name: topics[name].partitions for name in names.aligned}
    most, least = max(counts, key=counts.__getitem__), min(counts, key=counts.__getitem__)
    if counts[most] != counts[least]:
        raise LanestitchError(
            f"{most} has {counts[most]} partitions and {least} has {counts[least]}. {how_to_grow(counts[most])}"
        )


def how_to_grow(partitions: int) -> str:
    return (
        "Partitions cannot be added, because segments would move away from their state: run "
        f"`lanestitch topics create --prefix NEW --partitions {partitions}`, and move producers and workers there"
    )


def _configs(cluster: Cluster, replication: int) -> dict[str, dict[str, str]]:
    kafka, names = cluster.kafka, cluster.names
    every = {"min.insync.replicas": min(replication, 2), "max.message.bytes": message_limit(kafka.max_message_bytes)}
    log = every | {"cleanup.policy": "delete", "retention.ms": round(kafka.retention_days * _DAY_MS)}
    log |= {"retention.bytes": -1}
    compacted = every | {"cleanup.policy": "compact", "delete.retention.ms": _DAY_MS}
    compacted |= {"segment.bytes": max(_CHECKPOINT_SEGMENT_BYTES, 2 * every["max.message.bytes"])}
    configs = dict.fromkeys(names.topics, log) | {stage.checkpoints: compacted for stage in names.stages}
    configs[names.fragments] = log | {
        "message.timestamp.type": "LogAppendTime",
        "max.message.bytes": message_limit(kafka.max_record_bytes),
    }
    return {name: {key: str(value) for key, value in config.items()} for name, config in configs.items()}


def _create(cluster: Cluster, topics: list[NewTopic]) -> None:
    for name, answer in cluster.admin.create_topics(topics, request_timeout=60, operation_timeout=30).items():
        try:
            cluster.answer(answer, f"create the topic {name}")
        except KafkaException as failure:
            if error_of(failure).code() != KafkaError.TOPIC_ALREADY_EXISTS:  # Two set-ups ran at once.
                raise LanestitchError(f"cannot create the topic {name}: {error_of(failure).str()}") from None


def _once_visible(cluster: Cluster) -> dict[str, Topic]:
    """Wait until every partition has a leader that answers, so that the next command finds them."""
    names, deadline = cluster.names.topics, time.monotonic() + _VISIBLE_WITHIN
    while len(patiently(lambda: cluster.topics(names))) < len(names) and time.monotonic() < deadline:
        time.sleep(0.05)
    topics = patiently(lambda: cluster.require(*names))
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
