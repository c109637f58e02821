"""A broker from whichever source this machine has."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from lanestitch.lab.broker.docker import container_kafka
from lanestitch.lab.broker.jars import NoBroker, class_path
from lanestitch.lab.broker.java import LocalCluster, local_kafka

__all__ = ["Broker", "LocalCluster", "NoBroker", "class_path", "local_kafka", "throwaway_kafka"]

_ADDRESS_VARIABLE = "LANESTITCH_TEST_KAFKA"


@dataclass(frozen=True)
class Broker:
    servers: str


@contextmanager
def throwaway_kafka() -> Iterator[Broker]:
    """A plain broker: the one at LANESTITCH_TEST_KAFKA, else one in a container, else one on the local Java.

    The first may be shared, so use a topic prefix of your own. For several nodes, faults, security or other broker
    properties, use `local_kafka`. Raises NoBroker, with every source's reason, when there is none to be had.
    """
    with ExitStack() as stack:
        yield Broker(os.environ.get(_ADDRESS_VARIABLE) or _start(stack))


def _start(stack: ExitStack) -> str:
    try:
        return stack.enter_context(container_kafka())
    except NoBroker as no_container:
        try:
            return stack.enter_context(local_kafka()).servers
        except NoBroker as no_java:
            raise NoBroker(f"no Kafka broker: {_ADDRESS_VARIABLE} is not set; {no_container}; {no_java}") from no_java
