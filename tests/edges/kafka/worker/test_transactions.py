import pytest
from confluent_kafka import KafkaException

from lanestitch.edges.kafka.clients.librdkafka import serving_callbacks
from lanestitch.edges.kafka.worker.transactions import Transactions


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
