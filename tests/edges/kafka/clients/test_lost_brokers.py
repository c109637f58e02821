"""Every client that has lost its brokers for good is replaced, and nothing is lost or repeated."""

import sys

import pytest
from confluent_kafka.admin import AdminClient

from lanestitch.edges.kafka.clients import librdkafka
from lanestitch.edges.kafka.clients.cluster import patiently, places_of
from lanestitch.edges.kafka.clients.reader import reading
from lanestitch.edges.kafka.producing.publisher import Publisher
from tests.edges.kafka.clients import losing_brokers
from tests.edges.kafka.traffic import assert_conserved, assert_same, finish


@pytest.fixture
def address():
    with losing_brokers.nowhere() as address:
        yield address


def stored(cluster):
    """The fragments topic, partition by partition."""
    places = places_of(cluster.require(cluster.names.fragments))
    with reading(cluster) as reader:
        messages = list(reader.between(cluster.starts(places), cluster.ends(places)))
    return [[(each.key(), each.value()) for each in messages if each.partition() == number] for _, number in places]


def test_the_admin_client(deploy, address):
    cluster = deploy().cluster
    cluster.admin = AdminClient(address | {"log_level": 0})
    assert patiently(lambda: cluster.topics([cluster.names.fragments]))


def test_a_reader_goes_on_from_its_position(deploy, address, records, monkeypatch):
    deployment = deploy()
    deployment.publish(records[:100])
    cluster, place = deployment.cluster, (deployment.names.fragments, 0)
    monkeypatch.setattr(librdkafka, "Consumer", losing_brokers.cutting_off(librdkafka.Consumer, address))
    ends = cluster.ends([place])
    with reading(cluster) as reader:
        offsets = [each.offset() for each in reader.between({place: 3}, ends)]
    assert offsets == list(range(3, ends[place]))
    assert offsets


def test_a_publisher_hands_its_records_on_in_order(deploy, address, records, monkeypatch, caplog):
    deployment = deploy()
    deployment.publish(records)
    once = stored(deployment.cluster)
    monkeypatch.setattr(librdkafka, "Producer", losing_brokers.cutting_off(librdkafka.Producer, address))
    publisher = Publisher(deployment.config)
    for record in records:
        publisher.send(record, publisher.encode(record))
    publisher.flush()
    assert "has lost the brokers" in caplog.text
    assert stored(deployment.cluster) == [2 * partition for partition in once]


def test_a_workers_consumers_and_producers(deploy, records, expected):
    deployment = deploy()
    worker = deployment.start_worker(program=(sys.executable, losing_brokers.__file__))
    deployment.publish([*records, finish()])
    results = deployment.results()
    assert_same(results, expected)
    assert_conserved(results, records)
    assert worker.log().count("joins again with new ones") >= 3
    assert "the brokers did not take the offsets" in worker.log()
    worker.stop()
