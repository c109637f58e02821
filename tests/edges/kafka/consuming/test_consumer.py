from dataclasses import replace
from itertools import islice

import confluent_kafka
import numpy as np
import pytest
from confluent_kafka.admin import NewPartitions

from lanestitch import Consumer, LanestitchError
from lanestitch.edges.kafka.clients.delivery import Delivery
from lanestitch.edges.kafka.consuming import followers
from lanestitch.stream.wire.encoding import encode
from lanestitch.stream.wire.parts import split
from tests.stream.wire.examples import REJECT, TRAJECTORY, plain

SAMPLES = dict.fromkeys(("timestamp", "x_position", "y_position", "speed"), np.arange(300.0))
LONG = replace(TRAJECTORY, imputed=np.zeros(300, bool), **SAMPLES)


def whole(name):
    return encode(replace(TRAJECTORY, id=name))


def parts(name):
    return split(replace(LONG, id=name), 4000)


def send(deployment, payloads, partition=0, topic="trajectories"):
    delivery = Delivery(deployment.config.kafka, getattr(deployment.names, topic))
    for payload in payloads:
        delivery.send(partition, None, payload)
    delivery.flush()


def ids(deployment, count=None, **options):
    with Consumer(config=deployment.config, until="now", **options) as consumer:
        return [each.id for each in islice(consumer, count)]


def test_it_yields_what_is_committed_with_its_parts_joined(deploy, broker):
    deployment, rejects = deploy(), []
    aborting = confluent_kafka.Producer(
        {"bootstrap.servers": broker.servers, "transactional.id": deployment.names.legs}
    )
    aborting.init_transactions()
    aborting.begin_transaction()
    aborting.produce(deployment.names.trajectories, whole("aborted"), partition=0)
    aborting.flush()
    aborting.abort_transaction()
    send(deployment, parts("long"))
    send(deployment, [encode(REJECT)], topic="rejects")
    with Consumer(broker.servers, prefix=deployment.names.prefix, until="now", on_reject=rejects.append) as consumer:
        assert list(map(plain, consumer)) == [plain(replace(LONG, id="long"))]
    assert len(parts("long")) > 1
    assert rejects == [REJECT]
    assert list(consumer) == []


def test_a_group_resumes_after_what_was_dealt_with_and_never_inside_a_result(deploy, prefix):
    deployment, (first, *rest) = deploy(), parts("around")
    send(deployment, [*parts("cut by retention")[1:], whole("a"), whole("b"), first, whole("inside"), *rest])
    assert ids(deployment, 1, group=prefix) == ["a"]
    with pytest.raises(KeyError, match="b"), Consumer(config=deployment.config, group=prefix) as consumer:
        raise KeyError(next(consumer).id)
    assert ids(deployment, 2, group=prefix) == ["b", "inside"]
    assert ids(deployment, group=prefix) == ["inside", "around"]
    assert ids(deployment, group=prefix) == []
    assert ids(deployment) == ["a", "b", "inside", "around"]


def test_it_follows_into_new_partitions(deploy, monkeypatch):
    monkeypatch.setattr(followers, "_LOOK_EVERY", 0.1)
    deployment = deploy()
    topic, count = deployment.names.trajectories, deployment.config.kafka.partitions
    send(deployment, [whole("before")])
    with Consumer(config=deployment.config) as consumer:
        assert next(consumer).id == "before"
        deployment.cluster.admin.create_partitions([NewPartitions(topic, count + 1)])[topic].result()
        deployment.wait_until(lambda: deployment.cluster.topics([topic])[topic].partitions > count)
        send(deployment, [whole("after")], partition=count)
        assert next(consumer).id == "after"


def test_it_names_what_is_wrong(deploy, broker):
    deployment = deploy()
    with pytest.raises(LanestitchError, match=r"nowhere\.trajectories does not exist"):
        Consumer(broker.servers, prefix="nowhere")
    with pytest.raises(ValueError, match="workers do not use"):
        Consumer(config=deployment.config, group=deployment.names.group)
    with pytest.raises(ValueError, match="until must be"):
        Consumer(config=deployment.config, until="tomorrow")
