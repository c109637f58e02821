"""What every throwaway broker has in common, wherever it runs."""

import random
import socket

LOOPBACK = "127.0.0.1"
START_SECONDS = 180

# Below the range that systems hand to clients, so that nothing takes a node's port while the node is down.
_PORTS = range(15000, 32000)


def quick_properties(nodes: int) -> dict[str, object]:
    """Broker properties for a small cluster that notices failures and compacts logs within moments."""
    in_sync = min(nodes, 2)
    return {
        "process.roles": "broker,controller",
        "controller.listener.names": "CONTROLLER",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
        "auto.create.topics.enable": "false",
        "default.replication.factor": nodes,
        "min.insync.replicas": in_sync,
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": nodes,
        "transaction.state.log.num.partitions": 1,
        "transaction.state.log.replication.factor": nodes,
        "transaction.state.log.min.isr": in_sync,
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
        "group.consumer.min.session.timeout.ms": 1000,
        "group.consumer.session.timeout.ms": 6000,
        "group.consumer.min.heartbeat.interval.ms": 100,
        "group.consumer.heartbeat.interval.ms": 500,
        "num.network.threads": 1,
        "num.io.threads": 3,
        "log.cleaner.backoff.ms": 1000,
        "log.index.size.max.bytes": 1 << 18,
        "log.cleaner.dedupe.buffer.size": 8 << 20,
        "log.initial.task.delay.ms": 500,
    }


def free_ports(count: int) -> list[int]:
    """`count` different loopback ports that nothing listens on."""
    found: set[int] = set()
    while len(found) < count:
        port = random.SystemRandom().choice(_PORTS)
        with socket.socket() as probe:
            try:
                probe.bind((LOOPBACK, port))
            except OSError:
                continue
        found.add(port)
    return list(found)
