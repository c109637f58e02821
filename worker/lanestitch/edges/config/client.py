"""Checks the librdkafka properties that a user passes through with `-X`."""

import re
from collections.abc import Mapping

from lanestitch.edges.config.suggestions import did_you_mean
from lanestitch.errors import SettingsError

_ALIASES = {
    "auto.commit.enable": "enable.auto.commit",
    "metadata.broker.list": "bootstrap.servers",
    "request.required.acks": "acks",
    "sasl.mechanism": "sasl.mechanisms",
}

_RESERVED: dict[str, tuple[tuple[str, ...], str]] = {
    "acks": (("all", "-1"), "a commit must reach every replica that is in sync"),
    "allow.auto.create.topics": (("false",), "`lanestitch topics create` makes topics with the settings they need"),
    "auto.offset.reset": ((), "an offset that is gone must stop the worker, not skip records"),
    "delivery.report.only.error": (("false",), "a checkpoint records the offsets that it was written at"),
    "enable.auto.commit": (("false",), "offsets are committed in the transaction"),
    "enable.auto.offset.store": (("false",), "offsets are committed in the transaction"),
    "enable.idempotence": (("true",), "transactions need it"),
    "enable.partition.eof": ((), "lanestitch sets it where it needs to know the end of a partition"),
    "group.id": ((), "groups are named by kafka.prefix"),
    "group.instance.id": ((), "each worker has several consumers, which would fence each other"),
    "group.protocol": (("classic",), "the worker's handling of a rebalance is written for it"),
    "isolation.level": (("read_committed",), "aborted records must stay unseen"),
    "partition.assignment.strategy": (("roundrobin",), "the routing counts on it to spread segments evenly"),
    "transactional.id": ((), "each worker has its own, named by kafka.prefix"),
}
"""The properties that the guarantees rest on: the values that do no harm, and the reason."""

# librdkafka cannot list its properties. These are only for suggesting a name; it is asked whether one exists.
_COMMON = re.findall(
    r"\S+",
    """
    batch.size broker.address.family client.id client.rack compression.type connections.max.idle.ms debug
    enable.ssl.certificate.verification fetch.max.bytes fetch.min.bytes fetch.wait.max.ms heartbeat.interval.ms
    linger.ms max.partition.fetch.bytes max.poll.interval.ms message.max.bytes queued.max.messages.kbytes
    reconnect.backoff.ms request.timeout.ms retry.backoff.ms sasl.mechanisms sasl.oauthbearer.client.id
    sasl.oauthbearer.client.secret sasl.oauthbearer.method sasl.oauthbearer.token.endpoint.url sasl.password
    sasl.username security.protocol session.timeout.ms socket.keepalive.enable socket.timeout.ms ssl.ca.location
    ssl.certificate.location ssl.endpoint.identification.algorithm ssl.key.location ssl.key.password
    transaction.timeout.ms
    """,
)

_SECRET = re.compile(r"password|passphrase|secret|key\.pem|jaas|oauthbearer\.(config|extensions)")
_END_OF_CHECK = "lanestitch.end.of.check"


def canonical_property(name: str) -> str:
    """One name for a property that librdkafka knows by two."""
    return _ALIASES.get(name, name)


def is_secret_property(name: str) -> bool:
    return _SECRET.search(name) is not None


def check_guarantees(properties: Mapping[str, str]) -> None:
    """Refuse a property that would lose or repeat records."""
    for name, value in properties.items():
        # librdkafka reads a topic's property with or without this start.
        reserved = _RESERVED.get(canonical_property(name.removeprefix("topic.")))
        if reserved and str(value).lower() not in reserved[0]:
            raise SettingsError(f"client property {name} cannot be changed: {reserved[1]}")


def check_properties(properties: Mapping[str, str]) -> None:
    """Refuse a name or a value that librdkafka refuses, without starting a client."""
    for name, value in properties.items():
        complaint = _complaint(name, value)
        if complaint is None:
            continue
        if complaint.startswith("No such configuration property"):
            raise SettingsError(f"librdkafka has no property {name!r}{did_you_mean(name, _COMMON)}")
        raise SettingsError(f"librdkafka refuses {name}" + ("" if is_secret_property(name) else f": {complaint}"))


def _complaint(name: str, value: str) -> str | None:
    """Properties are read in order, so a complaint about an unknown one at the end clears those before it."""
    from confluent_kafka import KafkaException, Producer

    try:
        Producer({name: value, _END_OF_CHECK: ""})
    except KafkaException as error:
        return None if _END_OF_CHECK in error.args[0].str() else str(error.args[0].str())
    except (AttributeError, TypeError, ValueError) as error:
        return str(error)
    return None
