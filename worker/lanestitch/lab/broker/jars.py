"""Apache Kafka's jars, fetched once by Maven and kept in the user's cache folder."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from lanestitch.errors import LanestitchError

KAFKA_VERSION = "4.2.2"
"""4.3.0 to 4.4.0 can leave a transaction half ended when a partition has no leader (KAFKA-20734)."""

_BROKER = (
    "org.slf4j:slf4j-api:2.0.17",
    f"org.apache.kafka:kafka_2.13:{KAFKA_VERSION}",
    "org.apache.logging.log4j:log4j-core:2.26.1",
    "org.apache.logging.log4j:log4j-slf4j2-impl:2.26.1",
)
_FETCH_SECONDS = 600


class NoBroker(LanestitchError):
    """This machine lacks what it takes to run a throwaway Kafka."""


def class_path(*also: str) -> str:
    """The Java class path of the broker, its clients and the Maven artifacts `also` ("group:name:version")."""
    artifacts = (*_BROKER, *also)
    digest = hashlib.sha256(" ".join(artifacts).encode()).hexdigest()[:8]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "lanestitch" / f"kafka-{KAFKA_VERSION}-{digest}"
    if not folder.is_dir():
        try:
            _fetch(artifacts, folder)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise NoBroker(f"cannot fetch Kafka's jars into {folder}: {error}") from error
    return str(folder / "*")


def _fetch(artifacts: tuple[str, ...], folder: Path) -> None:
    maven = shutil.which("mvn")
    if maven is None:
        raise NoBroker("Maven (mvn) is needed once, to fetch Kafka's jars, and is not installed")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="partial-", dir=folder.parent) as scratch:
        pom, jars = Path(scratch, "pom.xml"), Path(scratch, "jars")
        pom.write_text(_pom(artifacts))
        command = [maven, "-q", "-B", "-f", str(pom), "dependency:copy-dependencies", f"-DoutputDirectory={jars}"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_FETCH_SECONDS)
        if done.returncode:
            first_line = (done.stdout + done.stderr).strip().partition("\n")[0]
            raise NoBroker(f"Maven could not fetch Kafka's jars: {first_line}")
        try:
            jars.rename(folder)
        except OSError:
            if not folder.is_dir():  # Otherwise another process was quicker.
                raise


def _pom(artifacts: tuple[str, ...]) -> str:
    coordinates = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
    needs = "".join(f"<dependency>{coordinates.format(*name.split(':'))}</dependency>" for name in artifacts)
    itself = coordinates.format("lanestitch", "broker", "1")
    return f"<project><modelVersion>4.0.0</modelVersion>{itself}<dependencies>{needs}</dependencies></project>"
