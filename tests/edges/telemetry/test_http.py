import socket

import pytest

from lanestitch.edges.config.sections import HttpSettings
from lanestitch.edges.telemetry import http
from lanestitch.edges.telemetry.http import Health, serve
from lanestitch.edges.telemetry.metrics import Metrics
from lanestitch.errors import LanestitchError
from tests.edges.telemetry.scrape import request, total


@pytest.fixture
def port():
    with serve(HttpSettings(port=0), Metrics(), Health(60)) as port:
        yield port


def test_a_long_restore_is_healthy_but_not_ready_and_a_stuck_loop_is_neither():
    now = 0
    health = Health(60, lambda: now)
    with serve(HttpSettings(port=0), Metrics(), health) as port:

        def probes():
            ready = total(request(port, "/metrics")[1], "lanestitch_ready")
            return request(port, "/healthz")[0], request(port, "/readyz"), ready

        health.waiting_for = "a restore"
        now = 3600
        health.beat()
        assert probes() == (200, (503, "waiting for a restore\n"), 0)
        health.waiting_for = None
        assert probes() == (200, (200, "ok\n"), 1)
        now += 61
        assert probes() == (503, (503, "the poll loop has been stuck for 61 s\n"), 0)


def test_it_only_answers_reads_of_its_three_paths(port):
    assert request(port, "/healthz?verbose", "HEAD") == (200, "")
    assert {request(port, "/metrics", method)[0] for method in ("POST", "PUT", "DELETE")} == {501}
    assert request(port, "/<script>") == (404, "try /metrics, /healthz or /readyz\n")


def test_a_client_that_sends_nothing_does_not_hold_up_the_probes(port):
    with socket.create_connection(("127.0.0.1", port)):
        assert request(port, "/healthz")[0] == 200


def test_a_chosen_port_that_is_taken_is_an_error(port):
    taken = serve(HttpSettings(port=port), Metrics(), Health(60))
    with pytest.raises(LanestitchError, match=f"port {port}: Address already in use; change .* --http-port"), taken:
        pass


def test_a_second_worker_on_one_machine_finds_a_port(port, monkeypatch):
    monkeypatch.setattr(http, "DEFAULT_PORT", port)
    with serve(HttpSettings(), Metrics(), Health(60)) as other:
        assert other != port
        assert request(other, "/healthz")[0] == 200
