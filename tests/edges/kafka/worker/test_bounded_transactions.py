"""A finish releases far more than one transaction may hold."""

import subprocess

import pytest

from lanestitch.lab.broker.throwaway import class_path
from lanestitch.stream.wire import encoding
from tests.edges.kafka.traffic import assert_same, finish, stitched
from tests.stream.traffic import drive
from tests.support.workers import STEADY


def standing(count):
    """Each is 100 bytes on its way, and 200 kB once it is resampled."""
    return [drive(f"{number}", 0, 60, speed=1, y=20 * number, rate=1) for number in range(count)]


def test_it_is_released_in_steps(deploy):
    deployment, sent = deploy({"kafka.partitions": 1, "stitching.output_rate": 100}), standing(100)
    deployment.publish([*sent, finish()])
    deployment.start_worker(STEADY | {"kafka.commit_interval": 2})
    assert_same(deployment.results(), stitched(sent, output_rate=100))
    place = deployment.names.trajectories, 0
    markers = deployment.cluster.ends([place])[place] - len(sent)
    assert markers >= 5  # Of 20 MB, with 4 in the largest.


@pytest.mark.chaos
@pytest.mark.timeout(900)
def test_25_megabytes_pass_a_quota_of_200_kilobytes_a_second(deploy, prefix):
    deployment, sent = deploy({"kafka.partitions": 1, "stitching.output_rate": 100}), standing(130)
    expected = stitched(sent, output_rate=100)
    assert sum(len(encoding.encode(each)) for each in expected[0]) > 25e6
    quota = "--alter", "--add-config", "producer_byte_rate=200000", "--entity-type", "clients", "--entity-name", prefix
    servers = "--bootstrap-server", deployment.config.kafka.servers
    subprocess.run(["java", "-cp", class_path(), "kafka.admin.ConfigCommand", *servers, *quota], check=True)
    deployment.publish([*sent, finish()])
    worker = deployment.start_worker({"kafka.client.client.id": prefix, "kafka.session_timeout": 10})
    deployment.wait_until(lambda: worker.metric("trajectories_total") == len(sent), 600)
    assert_same(deployment.results(), expected)
    assert worker.metric("commit_seconds_sum", stage="assembly") > 100
    assert not worker.metric("aborts_total")
