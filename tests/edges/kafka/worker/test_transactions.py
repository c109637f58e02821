from contextlib import closing

import pytest
from confluent_kafka import KafkaException, TopicPartition

from lanestitch.edges.kafka.clients import librdkafka
from lanestitch.edges.kafka.clients.librdkafka import error_of, new_consumer, stop_if_permanent
from lanestitch.edges.kafka.worker.transactions import Share, Transactions
from lanestitch.errors import LanestitchError


def commit(deployment, transactions, outputs=()):
    names = deployment.names
    board, offset = [(b"status@0", b"")], TopicPartition(names.fragments, 0, 0)
    share = Share((names.segment.checkpoints, 0), [], board, (b"key", b"value"), list(outputs), offset)
    with closing(new_consumer(deployment.config.kafka, names.group)) as member:
        transactions.commit([share], member.consumer_group_metadata())


def fenced_off(deployment):
    transactions = Transactions(deployment.config.kafka, deployment.names.transactional_id("worker", "one"))
    transactions.fence()
    return transactions


def test_being_fenced_is_a_kafka_failure_though_reports_are_still_due(deploy):
    deployment = deploy({"kafka.partitions": 1})
    commit(deployment, old := fenced_off(deployment))
    fenced_off(deployment)
    with pytest.raises(KafkaException, match="fenced"):
        commit(deployment, old)


def test_a_transaction_that_the_broker_has_ended_is_named_as_timed_out(deploy, monkeypatch):
    deployment = deploy({"kafka.partitions": 1, "kafka.client.transaction.timeout.ms": 4000})
    cluster, places = deployment.cluster, [(deployment.names.segment.checkpoints, 0)]

    class Slow(librdkafka.Producer):
        def commit_transaction(self, timeout):
            deployment.wait_until(lambda: cluster.stable_ends(places) == cluster.ends(places))
            super().commit_transaction(60)

    monkeypatch.setattr(librdkafka, "Producer", Slow)
    with pytest.raises(KafkaException, match="the transaction timed out") as failure:
        commit(deployment, fenced_off(deployment))
    assert "fenced" not in str(failure.value)


class Held(librdkafka.Producer):
    """It sends nothing until the `moment`, and so hears the broker's answer just then."""

    moment = None

    def __init__(self, properties):
        super().__init__(properties | {"linger.ms": 50_000})

    def produce(self, *arguments, **options):
        super().produce(*arguments, **options)
        if self.moment == "between-two-sends":
            self.flush(60)


@pytest.mark.parametrize("moment", ["between-two-sends", "before-the-offsets"])
def test_a_refused_message_is_named_whenever_the_refusal_is_heard(deploy, monkeypatch, moment):
    deployment = deploy({"kafka.partitions": 1, "kafka.session_timeout": 30, "kafka.max_message_bytes": 2000})
    names = deployment.names
    deployment.configure(names.trajectories, {"max.message.bytes": 500})
    monkeypatch.setattr(librdkafka, "Producer", Held)
    monkeypatch.setattr(Held, "moment", moment)
    outputs = [((names.trajectories, 0), (None, bytes(1000)))] * 3000
    with pytest.raises(LanestitchError, match="max_message_bytes"):
        as_a_worker_does(lambda: commit(deployment, fenced_off(deployment), outputs))


def as_a_worker_does(work):
    """It retries after any failure that is not named as permanent."""
    try:
        work()
    except KafkaException as failure:
        stop_if_permanent(error_of(failure), "commit")
        raise
