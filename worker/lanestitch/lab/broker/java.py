"""A Kafka cluster on the local Java, whose nodes can be killed and started again."""

import secrets
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from lanestitch.lab.broker.common import LOOPBACK, START_SECONDS, free_ports, quick_properties
from lanestitch.lab.broker.jars import NoBroker, class_path

_JVM_OPTIONS = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Djava.net.preferIPv4Stack=true")
_CLUSTER_ID = "bGFuZXN0aXRjaC1rYWZrYQ"
_STARTED = "Kafka Server started"
_LOGGING = {
    "appender.console.type": "Console",
    "appender.console.name": "console",
    "appender.console.layout.type": "PatternLayout",
    "appender.console.layout.pattern": "%d %p %m%n",
    "rootLogger.level": "WARN",
    "rootLogger.appenderRef.console.ref": "console",
    "logger.start.name": "kafka.server.KafkaRaftServer",
    "logger.start.level": "INFO",
}
# Runs a command beside a watcher that ends their process group when standard input closes. The pipe closes however
# its owner dies, SIGKILL included, so the command never outlives the process that started it.
# Start it in a session of its own.
TETHERED = ("sh", "-c", 'exec 3<&0; (read -r _ <&3; kill -9 0) & exec "$@"', "sh")


class LocalCluster:
    """Made by `local_kafka`. Nodes are numbered from 0, and the numbers are their broker ids."""

    servers: str
    """Bootstrap servers in plain text. With the authorizer on, whoever connects here may do anything."""
    secure_servers: str
    """Bootstrap servers for SCRAM-SHA-512 over TLS, open only if the cluster has users."""
    ca_file: Path
    """The certificate that clients of `secure_servers` must trust."""

    def __init__(self, folder: Path, nodes: int) -> None:
        self._folder = folder
        self._nodes = range(nodes)
        self._running: dict[int, subprocess.Popen[bytes]] = {}
        logging = f"-Dlog4j2.configurationFile={folder / 'log4j2.properties'}"
        self._java = [_tool("java"), *_JVM_OPTIONS, logging, "-cp", class_path()]
        addresses = [f"{LOOPBACK}:{port}" for port in free_ports(3 * nodes)]
        self._plain, self._secure, self._controller = addresses[0::3], addresses[1::3], addresses[2::3]
        self.servers, self.secure_servers = ",".join(self._plain), ",".join(self._secure)
        self.ca_file = folder / "ca.pem"

    def start(self, *nodes: int) -> None:
        """Start the nodes with the data that they had, and wait until they serve. That takes a majority running."""
        for node in nodes:
            if node in self._running:
                raise ValueError(f"node {node} is already running")
            command = [*TETHERED, *self._java, "kafka.Kafka", str(self._file(node, "properties"))]
            with self._file(node, "log").open("wb") as log:
                self._running[node] = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
                )
        deadline = time.monotonic() + START_SECONDS
        for node in nodes:
            while _STARTED not in self.log(node):
                if self._running[node].poll() is not None or time.monotonic() > deadline:
                    raise NoBroker(f"Kafka node {node} did not start: {_cause(self.log(node))}")
                time.sleep(0.05)

    def stop(self, node: int) -> None:
        """Shut a node down in good order."""
        self._running[node].terminate()
        self._running[node].wait(START_SECONDS)
        self.kill(node)

    def kill(self, node: int) -> None:
        """End a node at once, as a crash would."""
        process = self._running.pop(node)
        process.kill()
        process.communicate()

    def log(self, node: int) -> str:
        """The warnings and errors of a node since it last started."""
        return self._file(node, "log").read_text(errors="replace")

    def _close(self) -> None:
        for node in list(self._running):
            self.kill(node)

    def _file(self, node: int, kind: str) -> Path:
        return self._folder / f"node{node}.{kind}"

    def _format(self, properties: Mapping[str, object], users: Mapping[str, str]) -> None:
        _write_properties(self._folder / "log4j2.properties", _LOGGING)
        common = quick_properties(len(self._nodes)) | (self._scram_over_tls() if users else {})
        common["controller.quorum.voters"] = ",".join(f"{node}@{self._controller[node]}" for node in self._nodes)
        accounts = [f"--add-scram=SCRAM-SHA-512=[name={name},password={word}]" for name, word in users.items()]
        for node in self._nodes:
            listeners = f"PLAINTEXT://{self._plain[node]}" + (f",SASL_SSL://{self._secure[node]}" if users else "")
            own = {
                "node.id": node,
                "listeners": f"{listeners},CONTROLLER://{self._controller[node]}",
                "advertised.listeners": listeners,
                "log.dirs": self._file(node, "data"),
            }
            file = self._file(node, "properties")
            _write_properties(file, {**common, **own, **properties})
            _run(*self._java, "kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", str(file), *accounts)

    def _scram_over_tls(self) -> dict[str, object]:
        store, password = self._folder / "keys.p12", secrets.token_hex(8)
        keytool = (_tool("keytool"), "-keystore", str(store), "-storepass", password, "-alias", "broker")
        _run(*keytool, "-genkeypair", "-keyalg", "EC", "-dname", "CN=throwaway", "-ext", f"san=ip:{LOOPBACK}")
        _run(*keytool, "-exportcert", "-rfc", "-file", str(self.ca_file))
        login = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        return {
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": login,
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.location": store,
            "ssl.keystore.password": password,
        }


@contextmanager
def local_kafka(
    nodes: int = 1,
    *,
    properties: Mapping[str, object] | None = None,
    users: Mapping[str, str] | None = None,
    authorizer: bool = False,
) -> Iterator[LocalCluster]:
    """Run a cluster on loopback, then remove every trace of it. Raises NoBroker where that cannot be done.

    `properties` override the brokers' own. `users` (name to password) opens a listener for SCRAM over TLS, and
    `authorizer` denies those users whatever no ACL allows.
    """
    acls = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    with tempfile.TemporaryDirectory(prefix="lanestitch-kafka-") as folder:
        cluster = LocalCluster(Path(folder), nodes)
        try:
            cluster._format({**(acls if authorizer else {}), **(properties or {})}, users or {})
            cluster.start(*range(nodes))
            yield cluster
        finally:
            cluster._close()


def _tool(name: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise NoBroker(f"Kafka needs Java 17 or later, and `{name}` is not installed")
    return path


def _run(*command: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise NoBroker(f"Kafka could not be set up: {_cause(done.stdout + done.stderr)}")


def _cause(output: str) -> str:
    """The last line of Java's output that is not part of a stack trace."""
    lines = [line for line in output.splitlines() if line and not line.startswith(("\tat ", "\t..."))]
    if "UnsupportedClassVersionError" in output:
        return "it needs Java 17 or later"
    return lines[-1].strip() if lines else "it gave no reason"


def _write_properties(file: Path, properties: Mapping[str, object]) -> None:
    file.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
