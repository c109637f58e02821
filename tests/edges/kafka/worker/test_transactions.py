from contextlib import closing

import pytest
from confluent_kafka import KafkaException, TopicPartition

from lanestitch.edges.kafka.clients import librdkafka
from lanestitch.edges.kafka.clients.librdkafka import error_of, new_consumer, serving_callbacks, stop_if_permanent
from lanestitch.edges.kafka.worker.transactions import Transactions
from lanestitch.errors import LanestitchError


def test_being_fenced_is_a_kafka_failure_though_reports_are_still_due(deploy):
    deployment = deploy()
    topic, name = deployment.names.segment.checkpoints, deployment.names.transactional_id("segment", 0)
    old, new = (Transactions(deployment.config.kafka, name) for _ in range(2))
    old.fence(lambda: None)
    delivered = old.send_last(topic, 0, b"key", b"value")
    deployment.wait_until(lambda: old.poll() or delivered)
    new.fence(lambda: None)
    for _ in range(3):
        old.send_last(topic, 0, b"key", b"value")
    with pytest.raises(KafkaException, match="fenced"), serving_callbacks():
        old._producer.flush(60)


class Held(librdkafka.Producer):
    """It sends nothing until the `moment`, and so hears the broker's answer just then."""

    moment = None

    def __init__(self, properties):
        super().__init__(properties | {"linger.ms": 50_000})

    def produce(self, *arguments, **options):
        super().produce(*arguments, **options)
        if self.moment == "between-two-sends":
            self.flush(60)

    def send_offsets_to_transaction(self, *arguments):
        if self.moment == "before-the-offsets":
            self.flush(60)
        if self.moment == "with-the-offsets":
            self.flush(0)
        super().send_offsets_to_transaction(*arguments)
        if self.moment == "after-the-offsets":
            self.flush(60)

    def commit_transaction(self, timeout):
        if self.moment == "between-two-tries-to-commit":
            self.moment = None
            try:
                return super().commit_transaction(0.001)  # As on a busy machine, it runs out of time.
            finally:
                self.flush(60)
        return super().commit_transaction(60)


@pytest.mark.parametrize(
    "moment",
    [
        *("between-two-sends", "before-the-offsets", "with-the-offsets", "after-the-offsets"),
        *("in-the-commit", "between-two-tries-to-commit"),
    ],
)
def test_a_refused_message_is_named_whenever_the_refusal_is_heard(deploy, monkeypatch, moment):
    deployment = deploy({"kafka.partitions": 1, "kafka.session_timeout": 30})
    names, kafka = deployment.names, deployment.config.kafka
    deployment.configure(names.trajectories, {"max.message.bytes": 500})
    monkeypatch.setattr(librdkafka, "Producer", Held)
    monkeypatch.setattr(Held, "moment", moment)
    transactions = Transactions(kafka, names.transactional_id("segment", 0))
    transactions.fence(lambda: None)

    def work():
        for _ in range(3):
            transactions.send(names.trajectories, 0, None, bytes(1000))
        transactions.send_last(names.segment.checkpoints, 0, b"key", b"value")
        transactions.commit(TopicPartition(names.fragments, 0, 0), member.consumer_group_metadata())

    with closing(new_consumer(kafka, names.group)) as member, pytest.raises(LanestitchError, match="max_message_bytes"):
        as_a_worker_does(work)


def as_a_worker_does(work):
    """It retries after any failure that is not named as permanent."""
    try:
        work()
    except KafkaException as failure:
        stop_if_permanent(error_of(failure), "commit")
        raise
