import json
import logging
import sys

import pytest

from lanestitch.edges.config.sections import load_config
from lanestitch.edges.telemetry.logs import configure_logs

log = logging.getLogger("lanestitch.test")
client_log = logging.getLogger("librdkafka")

SECRET = 'pa"ss\\wörd'


@pytest.fixture
def lines(capsys):
    configure()
    yield lambda: capsys.readouterr().err.splitlines()
    configure()


def configure(flags=None):
    configure_logs(load_config(None, {"kafka.username": "u", "kafka.password": SECRET, **(flags or {})}, {}))


def test_logs_are_json_away_from_a_terminal(lines):
    log.info("restored %s", "a\nb", extra={"partition": 3, "seconds": float("nan"), "level": "forged"})
    (line,) = lines()
    fields = json.loads(line, parse_constant=pytest.fail)
    assert fields.pop("time").endswith("+00:00")
    assert fields == {"level": "info", "logger": log.name, "message": "restored a\nb", "partition": 3, "seconds": "nan"}


def test_on_a_terminal_a_name_cannot_forge_a_line_or_steer_it(lines, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    configure()
    log.warning("segment %s is idle", "é\n12:00:00 error\x1b[2J\u2028")
    (line,) = lines()
    assert line[9:] == "warning segment é\\n12:00:00 error\\x1b[2J\\u2028 is idle"


@pytest.mark.parametrize("layout", ["text", "json"])
def test_a_secret_is_hidden_wherever_it_stands(lines, layout):
    configure({"log.format": layout})
    try:
        raise ValueError({"sasl.password": SECRET})
    except ValueError:
        log.exception("cannot sign in with %s", SECRET, extra={"tried": [SECRET]})
    written = "\n".join(lines())
    assert "ValueError" in written
    assert written.count("<hidden>") >= 2
    assert 'pa"ss' not in written.replace("\\", "")


def test_debug_is_ours_alone(lines):
    configure({"log.level": "debug"})
    log.debug("ours")
    logging.getLogger("numba.core").info("a compiler pass")
    assert [json.loads(line)["message"] for line in lines()] == ["ours"]


def test_many_clients_report_one_outage_once(lines):
    for client in range(3):
        client_log.error("FAIL [c#%d] [thrd:b:1/1]: b:1/1: Connection refused (after %dms in state UP)", client, client)
    client_log.error("FAIL [c#0] [thrd:b:2/2]: b:2/2: Connection refused")
    client_log.warning("CONFWARN [c#0]: linger.ms is a producer property and will be ignored by this consumer instance")
    client_log.warning("GETPID [p#0] [thrd:main]: Failed to acquire PID: Coordinator load in progress: retrying")
    assert ["b:1/1" in line for line in lines()] == [True, False]
