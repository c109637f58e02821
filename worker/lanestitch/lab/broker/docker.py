"""One Kafka node in a container, by testcontainers."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from lanestitch.lab.broker.common import LOOPBACK, START_SECONDS, free_ports, quick_properties
from lanestitch.lab.broker.jars import KAFKA_VERSION, NoBroker

_ENGINE_SOCKET = Path("/var/run/docker.sock")


@contextmanager
def container_kafka() -> Iterator[str]:
    """Run Apache's image and give its bootstrap server. Raises NoBroker where that cannot be done."""
    if not (os.environ.get("DOCKER_HOST") or _ENGINE_SOCKET.exists()):
        raise NoBroker("there is no Docker engine")
    try:
        import docker
        from testcontainers.core.container import DockerContainer
        from testcontainers.core.wait_strategies import LogMessageWaitStrategy
    except ImportError as error:
        raise NoBroker("testcontainers is not installed") from error
    [port] = free_ports(1)
    with ExitStack() as stack:
        try:
            with closing(docker.from_env(timeout=5)) as engine:
                engine.ping()
            container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}", env=_environment(port))
            container.ports[f"{port}/tcp"] = (LOOPBACK, port)  # with_bind_ports would publish on every interface.
            container.waiting_for(LogMessageWaitStrategy("Kafka Server started").with_startup_timeout(START_SECONDS))
            stack.enter_context(container)
        except (docker.errors.DockerException, OSError, RuntimeError) as error:
            raise NoBroker(f"Docker could not run Kafka ({error})") from error
        yield f"{LOOPBACK}:{port}"


def _environment(port: int) -> dict[str, str]:
    # The same port inside and out, so that the node reaches itself at the address that it advertises.
    properties = quick_properties(nodes=1) | {
        "node.id": 0,
        "controller.quorum.voters": f"0@{LOOPBACK}:9093",
        "listeners": f"PLAINTEXT://:{port},CONTROLLER://{LOOPBACK}:9093",
        "advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{port}",
    }
    return {f"KAFKA_{name.upper().replace('.', '_')}": str(value) for name, value in properties.items()}
