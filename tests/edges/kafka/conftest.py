from contextlib import ExitStack

import pytest

from tests.edges.kafka.traffic import recording, stitched
from tests.support.workers import Deployment


@pytest.fixture
def deploy_on(prefix, tmp_path):
    """Makes a deployment, with its topics, on the given brokers."""
    with ExitStack() as stack:
        yield lambda cluster, settings=None: stack.enter_context(
            Deployment(cluster.servers, prefix, tmp_path, settings)
        ).create_topics()


@pytest.fixture
def deploy(broker, deploy_on):
    """Makes a deployment on the shared broker."""
    return lambda settings=None: deploy_on(broker, settings)


@pytest.fixture(scope="session")
def records():
    """A roster, then both directions of three segments for long enough that most vehicles leave before the end."""
    return recording()


@pytest.fixture(scope="session")
def expected(records):
    return stitched(records)
