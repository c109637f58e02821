import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from lanestitch.lab.broker import docker
from lanestitch.lab.broker.throwaway import NoBroker, local_kafka, throwaway_kafka
from tests.support.kafka import started, unavailable


def listens(server):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(server.partition(":")[2]))) == 0


@pytest.fixture
def bare_machine(monkeypatch, tmp_path):
    for name in "LANESTITCH_TEST_KAFKA", "DOCKER_HOST", "CI":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(docker, "_ENGINE_SOCKET", tmp_path / "absent.sock")
    return tmp_path


def test_an_address_in_the_environment_comes_first(bare_machine, monkeypatch):
    monkeypatch.setenv("LANESTITCH_TEST_KAFKA", "127.0.0.1:1")
    with throwaway_kafka() as broker:
        assert broker.servers == "127.0.0.1:1"


def test_with_no_source_every_reason_is_given(bare_machine):
    with pytest.raises(NoBroker, match=r"not set; there is no Docker engine; .* `java` is not"), throwaway_kafka():
        pass


def test_an_engine_that_does_not_answer_is_passed_over(bare_machine, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{bare_machine}/absent.sock")
    with pytest.raises(NoBroker, match=r"Docker could not run Kafka .* `java` is not"), throwaway_kafka():
        pass


def test_a_failed_fetch_leaves_nothing_in_the_cache(bare_machine):
    for name in "java", "mvn":
        (bare_machine / name).write_text("#!/bin/sh\necho '[ERROR] no route'; exit 1\n")
        (bare_machine / name).chmod(0o755)
    with pytest.raises(NoBroker, match=r"Maven could not fetch Kafka's jars: \[ERROR] no route"), local_kafka():
        pass
    assert list((bare_machine / "lanestitch").iterdir()) == []


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_a_missing_broker_is_a_skip_except_in_ci(bare_machine, monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as raised, ExitStack() as stack:
        started(stack, throwaway_kafka())
    assert raised.type is outcome


@pytest.mark.kafka
def test_a_broker_dies_with_a_parent_that_is_killed(tmp_path):
    code = "from lanestitch.lab.broker.throwaway import local_kafka\n"
    code += "with local_kafka() as kafka: input(kafka.servers + '\\n')"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environ = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", code], env=environ, text=True, **pipes) as parent:
        server = parent.stdout.readline().strip()
        if not server:
            unavailable(parent.stderr.read().splitlines()[-1])
        assert listens(server)
        parent.kill()
    deadline = time.monotonic() + 60
    while listens(server):
        assert time.monotonic() < deadline
        time.sleep(0.1)
