"""Fixtures for tests on real Kafka. A test that uses one gets the `kafka` mark."""

import os
import uuid
from contextlib import ExitStack, suppress

import pytest

from lanestitch.lab.broker.throwaway import NoBroker, local_kafka, throwaway_kafka


def unavailable(reason):
    """Skip the test for want of a tool, except in CI, where every test must run."""
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"{reason} (with CI=true this is a failure, not a skip)", pytrace=False)
    pytest.skip(reason)


def started(stack, kafka):
    """Enter `throwaway_kafka()` or `local_kafka(...)` on an ExitStack, for a fixture of any scope."""
    try:
        return stack.enter_context(kafka)
    except NoBroker as error:
        return unavailable(str(error))


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """When the tests run in several processes, start one broker for all of them."""
    if session.config.pluginmanager.has_plugin("dsession"):
        stack = ExitStack()
        session.config.add_cleanup(stack.close)
        with suppress(NoBroker):  # Each process then finds that out for itself, and says so.
            os.environ["LANESTITCH_TEST_KAFKA"] = stack.enter_context(throwaway_kafka()).servers


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests on Kafka are long, so they go first and singly. Any other file stays in one process, the longest next."""
    for item in items:
        if {"broker", "private_kafka"} & set(item.fixturenames):
            item.add_marker(pytest.mark.kafka)
        if not item.get_closest_marker("kafka") or _shares_a_fixture_with_its_file(item):
            item.add_marker(pytest.mark.xdist_group(item.module.__name__))
    items.sort(key=lambda item: (not item.get_closest_marker("kafka"), not item.nodeid.startswith("tests/stream")))


def _shares_a_fixture_with_its_file(item):
    return any(each.scope == "module" for kind in item._fixtureinfo.name2fixturedefs.values() for each in kind)


@pytest.fixture(scope="session")
def broker():
    """One node that all tests share, at `.servers`. Keep to your own `prefix`."""
    with ExitStack() as stack:
        yield started(stack, throwaway_kafka())


@pytest.fixture
def prefix():
    """A topic prefix that no other test has."""
    return f"test-{uuid.uuid4().hex[:10]}"


@pytest.fixture
def private_kafka():
    """Starts clusters for this test alone. Takes the arguments of `local_kafka`."""
    with ExitStack() as stack:
        yield lambda *args, **options: started(stack, local_kafka(*args, **options))
