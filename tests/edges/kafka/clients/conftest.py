import pytest

from tests.edges.kafka.clients.registry_server import LocalRegistry


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def registry():
    with LocalRegistry() as server:
        yield server
