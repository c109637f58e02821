"""A real broker with the limits of a hosted one, which also makes any topic that a client asks about."""

import contextlib
import itertools
import shutil
import subprocess
from pathlib import Path
from unittest import mock

import pytest
from confluent_kafka import KafkaException, Uuid
from confluent_kafka.admin import NewTopic

from lanestitch.cli.main import main
from lanestitch.edges.kafka.clients.cluster import Topic
from lanestitch.edges.kafka.clients.delivery import Delivery
from lanestitch.edges.kafka.deployment.topics import create_topics
from lanestitch.errors import LanestitchError
from lanestitch.lab.broker import java
from tests.edges.kafka.traffic import assert_same, finish, recording, stitched
from tests.support.kafka import started, unavailable
from tests.support.workers import Deployment

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("kafka")]


@pytest.fixture(scope="module")
def hosted(tmp_path_factory):
    if not shutil.which("javac"):
        unavailable("a Java compiler (javac) is not installed")
    folder, source = tmp_path_factory.mktemp("policy"), Path(__file__).with_name("Hosted.java")
    try:
        jars = java.class_path()
    except java.NoBroker as error:
        unavailable(str(error))
    subprocess.run(["javac", "-J-XX:TieredStopAtLevel=1", "-proc:none", "-cp", jars, "-d", folder, source], check=True)
    properties = {"create.topic.policy.class.name": "Hosted", "auto.create.topics.enable": "true"}
    with contextlib.ExitStack() as stack:
        with mock.patch.object(java, "class_path", return_value=f"{folder}:{jars}"):
            kafka = started(stack, java.local_kafka(properties=properties))
        yield kafka


def made(deployment):
    return deployment.cluster.topics(deployment.names.topics)


def test_the_defaults_work_and_say_what_the_broker_refused(hosted, prefix, tmp_path, capfd):
    assert main(["topics", "create", "--kafka", hosted.servers, "--prefix", prefix]) == 0
    warnings = capfd.readouterr().err.splitlines()
    refused = ["max.message.bytes=16065536 and takes 8388608", "min.insync", "segment.bytes", "delete.retention.ms"]
    assert [sum(text in line for line in warnings) for text in refused] == [1] * len(warnings)
    configs = {
        topic.name: topic.config for topic in create_topics(Deployment(hosted.servers, prefix, tmp_path).cluster)
    }
    assert configs[f"{prefix}.fragments"]["max.message.bytes"] == "8388608"
    assert configs[f"{prefix}.fragments"]["message.timestamp.type"] == "LogAppendTime"
    assert configs[f"{prefix}.segment-checkpoints"]["cleanup.policy"] == "compact"


@pytest.mark.parametrize(
    ("start", "settings", "named"),
    [
        ("", {"kafka.max_record_bytes": 9_000_000}, "change kafka.max_record_bytes"),
        ("", {"kafka.max_message_bytes": 9_000_000}, "change kafka.max_message_bytes"),
        ("", {"kafka.partitions": 21}, "check kafka.partitions"),
        ("", {"kafka.replication": 2}, "check kafka.replication"),
        ("no-retention.ms", {"kafka.retention_days": 30}, "change kafka.retention_days"),
        ("no-cleanup.policy", {}, "cleanup.policy=delete, which lanestitch needs"),
    ],
)
def test_a_refusal_names_our_setting_and_nothing_is_made(hosted, prefix, tmp_path, start, settings, named):
    deployment = Deployment(hosted.servers, start + prefix, tmp_path, settings)
    with pytest.raises(LanestitchError, match=named):
        deployment.create_topics()
    assert made(deployment) == {}


@pytest.mark.parametrize("left", ["pieces", "rejects"])
def test_a_retry_keeps_the_number_of_partitions(hosted, prefix, tmp_path, left):
    deployment = Deployment(hosted.servers, prefix, tmp_path)
    deployment.cluster.admin.create_topics([NewTopic(f"{prefix}.{left}", 2)])[f"{prefix}.{left}"].result()
    deployment.wait_until(lambda: made(deployment))
    assert main(["topics", "create", "--kafka", hosted.servers, "--prefix", prefix]) == 0
    assert {topic.partitions for topic in made(deployment).values()} == {2}


def test_no_client_of_ours_makes_a_topic(hosted, prefix, tmp_path):
    impatient = {"kafka.client.message.timeout.ms": 500}
    deployment = Deployment(hosted.servers, prefix, tmp_path, impatient)
    delivery = Delivery(deployment.config.kafka, deployment.names.fragments)
    delivery.send(0, None, b"record")
    with pytest.raises(LanestitchError, match="did not reach"):
        delivery.flush()
    with contextlib.suppress(KafkaException):
        deployment.cluster.ends([(deployment.names.pieces, 0)])
    assert made(deployment) == {}


def test_the_least_message_size_mends_topics_with_a_small_limit(deploy, caplog):
    least = {"kafka.partitions": 1, "kafka.max_message_bytes": 1000, "kafka.commit_interval": 0}
    deployment = deploy(least)
    for topic in deployment.names.topics:
        deployment.configure(topic, {"max.message.bytes": 10_000 if topic == deployment.names.fragments else 1500})
    create_topics(Deployment(deployment.config.kafka.servers, deployment.names.prefix, ".").cluster)
    assert "has max.message.bytes=1500: set kafka.max_message_bytes to 1000 or less" in caplog.text
    records = recording(duration=60)
    deployment.publish([*records, finish()])
    deployment.start_worker()
    assert_same(deployment.results(), stitched(records))


def test_the_greatest_values_of_the_settings_work(deploy):
    most = {"max_message_bytes": 10**8, "max_record_bytes": 10**9, "retention_days": 36_500}
    most |= {"session_timeout": 300, "connect_timeout": 3600, "partitions": 1}
    deployment, records = deploy({f"kafka.{name}": value for name, value in most.items()}), recording(duration=30)
    deployment.publish([*records, finish()])
    deployment.start_worker()
    assert_same(deployment.results(), stitched(records))


def test_an_id_that_becomes_known_is_not_another_topic():
    unknown, one, other = "A" * 22, "Lt2N4vdpTDWGjLd5aegpZQ", "GEVzwsPNRFqYJWwIKJc6aQ"
    assert str(Uuid(0, 0)) == unknown
    pairs = [(one, one), (one, unknown), (unknown, one), (one, other)]
    assert [Topic(now, 1, 1).is_another_than(before) for now, before in pairs] == [False, False, False, True]


def test_a_broker_that_has_not_heard_of_new_topics_stops_no_command(deploy, monkeypatch):
    cluster = deploy().cluster
    known, ask, answers = cluster.topics(cluster.names.topics), cluster.topics, itertools.cycle((True, True, False))
    monkeypatch.setattr(cluster, "topics", lambda names: ask(names) if next(answers) else {})
    assert {each.name for each in create_topics(cluster)} == set(known)
    monkeypatch.setattr(cluster, "brokers", 3)
    for _ in range(3):
        assert cluster.require(*known) == known
