"""Each case must end with the results that `stitch` gives. `Storm` checks that as its block ends."""

import random
from collections import Counter

import pytest

from tests.edges.kafka.traffic import assert_same, finish, recording, stitched
from tests.edges.kafka.worker.faults import INPUT_FAULTS, WORKER_FAULTS, Storm, partitions_in
from tests.support.workers import STEADY


@pytest.mark.parametrize(
    "faults",
    [
        ("kill_before_offsets", "kill_in_restore", "kill_before_commit", "kill_after_commit"),
        ("freeze_in_transaction",),
        ("scale_out", "scale_in", *INPUT_FAULTS),
    ],
    ids=["killed", "frozen", "scaled-with-untidy-input"],
)
def test_workers_survive(deploy, faults):
    with Storm(deploy(), seed=len(faults)) as storm:
        for fault in faults:
            storm.inject(fault)


def test_the_broker_restarts(private_kafka, deploy_on):
    cluster = private_kafka()
    with Storm(deploy_on(cluster), seed=6, cluster=cluster) as storm:
        storm.inject("restart_broker")


def test_the_leader_of_three_nodes_is_killed(private_kafka, deploy_on):
    """Each commit is work for three brokers, so the storm on them is left to `make chaos`."""
    cluster, records = private_kafka(nodes=3), recording(duration=60)
    deployment = deploy_on(cluster, STEADY | {"kafka.commit_interval": 0.5, "kafka.partitions": 1})
    assert {topic.replicas for topic in deployment.cluster.require(*deployment.names.topics).values()} == {3}
    worker, half, topic = deployment.start_worker(), len(records) // 2, deployment.names.segment.checkpoints
    deployment.publish(records[:half])
    deployment.wait_until(lambda: worker.metric("fragments_total") and worker.metric("commit_seconds_count"))
    deployment.wait_until(lambda: all(len(each.isrs) == 3 for each in partitions_in(deployment.cluster.admin)))
    deployment.publish(records[half:-1])
    cluster.kill(deployment.cluster.admin.list_topics(topic, timeout=60).topics[topic].partitions[0].leader)
    deployment.publish([records[-1], finish()])
    assert_same(deployment.results(), stitched(records))


@pytest.fixture(scope="module")
def tally(request):
    """The faults of the storms that ended well."""
    injected = Counter()
    yield injected
    kinds = ", ".join(f"{count} {fault}" for fault, count in sorted(injected.items()))
    with request.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print(f"\n{injected.total()} faults injected with nothing lost, repeated or changed: {kinds}")


def _mixed(seed, faults):
    return random.Random(seed).sample(faults, len(faults))


@pytest.mark.chaos
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(
    ("seed", "settings", "scene"),
    [
        (11, {}, {}),
        (12, {"kafka.max_message_bytes": 2000, "kafka.partitions": 4}, {"traffic": "stop-and-go", "demand": None}),
        (13, {"kafka.commit_interval": 0}, {"cut": "harsh", "ramps": True}),
        (14, {"kafka.commit_interval": 0.5, "kafka.partitions": 5}, {"traffic": "queue", "parked": True}),
    ],
)
def test_a_long_storm_of_worker_faults(deploy, tally, seed, settings, scene):
    faults = (*WORKER_FAULTS, *INPUT_FAULTS, "grow")
    alone, together = _mixed(seed, faults), _mixed(-seed - 1, faults)
    with Storm(deploy(settings), seed, **scene) as storm:
        for fault in (*alone, "scale_out", *together, "scale_in"):
            storm.inject(fault)
    tally += storm.injected


@pytest.mark.chaos
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(("nodes", "broker_fault"), [(1, "restart_broker"), (3, "kill_leader")])
def test_a_long_storm_of_broker_faults(private_kafka, deploy_on, tally, nodes, broker_fault):
    cluster = private_kafka(nodes=nodes)
    with Storm(deploy_on(cluster), seed=20 + nodes, cluster=cluster) as storm:
        for fault in _mixed(nodes, (*WORKER_FAULTS, "grow", *[broker_fault] * 5)):
            storm.inject(fault)
    tally += storm.injected
