"""The properties that our clients are given."""

import time
from collections import Counter
from contextlib import closing

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from lanestitch.edges.config.sections import KafkaSettings
from lanestitch.edges.kafka.clients.librdkafka import new_fetcher

PARTITIONS, EACH = 16, 12


def test_no_partition_of_a_backlog_waits_for_the_others_to_end(broker, prefix):
    address = {"bootstrap.servers": broker.servers}
    admin, producer = AdminClient(address), Producer(address)
    admin.create_topics([NewTopic(prefix, PARTITIONS)])[prefix].result()
    for number in range(PARTITIONS * EACH):
        producer.produce(prefix, bytes(500_000), partition=number % PARTITIONS)
    producer.flush()
    read = Counter()
    with closing(new_fetcher(KafkaSettings(servers=broker.servers), prefix)) as fetcher:
        fetcher.assign([TopicPartition(prefix, number, 0) for number in range(PARTITIONS)])
        while EACH not in read.values():
            time.sleep(0.01)  # As in a worker, the queue is full.
            if (message := fetcher.poll(1)) is not None and not message.error():
                read[message.partition()] += 1
    admin.delete_topics([prefix])[prefix].result()
    assert len(read) == PARTITIONS


@pytest.mark.parametrize("limit", [{"receive.message.max.bytes": "20000000"}, {"message.max.bytes": "90000000"}])
def test_a_users_own_limit_is_not_at_odds_with_ours(broker, prefix, limit):
    with closing(new_fetcher(KafkaSettings(servers=broker.servers, client=limit), prefix)) as fetcher:
        assert fetcher.list_topics(timeout=60).brokers
