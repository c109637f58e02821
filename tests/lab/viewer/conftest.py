from contextlib import ExitStack, closing

import pytest

from benchmarks.viewing import NoBrowser, chromium
from lanestitch.lab.viewer.store import Store
from tests.support.kafka import unavailable


@pytest.fixture(scope="module")
def browser():
    with ExitStack() as stack:
        try:
            session = stack.enter_context(chromium(1100, 700))
        except NoBrowser as error:
            unavailable(str(error))
        # A live page then draws once a second, and leaves the processor to the rest.
        calm = [{"name": "prefers-reduced-motion", "value": "reduce"}]
        session.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": calm})
        yield session


@pytest.fixture
def store():
    with closing(Store("test", "feet")) as store:
        yield store
