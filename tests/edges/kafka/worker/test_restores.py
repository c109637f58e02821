"""What a worker finds when it takes over, and when it must refuse to."""

from contextlib import closing

import pytest
from confluent_kafka import Consumer, ConsumerGroupTopicPartitions, KafkaError, Producer, TopicPartition

from lanestitch.edges.kafka.clients.cluster import patiently
from lanestitch.edges.kafka.clients.reader import reading
from lanestitch.edges.kafka.deployment.checkpoint_log import COMMIT_KEY, Commit
from tests.edges.kafka.traffic import assert_conserved, assert_same, digests, finish
from tests.edges.kafka.worker import faulty_worker

ONE = {"kafka.partitions": 1}


def done(futures):
    return [future.result() for future in futures.values()]


def stored(deployment, topic):
    """The committed records of a topic of one partition."""
    places, cluster = [(topic, 0)], deployment.cluster
    with reading(cluster) as reader:
        return list(reader.between(cluster.starts(places), cluster.ends(places)))


def group_offset(deployment):
    return patiently(lambda: deployment.cluster.group_offsets([place := (deployment.names.fragments, 0)]).get(place))


def write(deployment, topic, key, value):
    producer = Producer({"bootstrap.servers": deployment.config.kafka.servers})
    producer.produce(topic, value, key, 0)
    assert producer.flush(60) == 0


def delete_records(deployment, topic):
    place = topic, 0
    done(deployment.cluster.admin.delete_records([TopicPartition(*place, deployment.cluster.ends([place])[place])]))


def make_again(deployment, *topics):
    done(deployment.cluster.admin.delete_topics(list(topics)))
    deployment.wait_until(lambda: not deployment.cluster.topics(topics))
    deployment.create_topics()


def forget_the_group(deployment):
    (deleted,) = deployment.cluster.admin.delete_consumer_groups([deployment.names.group]).values()
    assert not deleted.exception() or deleted.exception().args[0].code() == KafkaError.GROUP_ID_NOT_FOUND


def work_through(deployment, records, slices=1):
    """Leave a checkpoint, and no worker."""
    worker, size = deployment.start_worker(), -(-len(records) // slices)
    for start in range(0, len(records), size):
        deployment.publish(records[start : start + size])
        deployment.wait_until_drained()
    worker.stop()


def assert_resumes(deployment, records, cut, expected):
    worker = deployment.start_worker()
    deployment.publish([*records[cut:], finish()])
    assert_same(deployment.results(), expected)
    assert ("segment", 0, cut) in worker.resumed()


@pytest.fixture
def halfway(deploy, records):
    """Stopped by SIGTERM, with traffic open in both stages."""
    deployment = deploy(ONE)
    work_through(deployment, records[: len(records) // 2])
    return deployment


def test_a_checkpoint_that_has_been_compacted(deploy, records, expected):
    deployment, cut, slices = deploy(ONE), len(records) * 3 // 4, 12
    topics = [names.checkpoints for names in deployment.names.stages[:2]]
    for topic in topics:
        deployment.configure(topic, {"segment.ms": 50, "min.cleanable.dirty.ratio": 0.01, "delete.retention.ms": 0})
    work_through(deployment, records[:cut], slices)

    def is_compacted(topic):
        return sum(message.key() == COMMIT_KEY for message in stored(deployment, topic)) <= 3

    for topic in topics:
        deployment.wait_until(lambda topic=topic: is_compacted(topic))
        offsets = [message.offset() for message in stored(deployment, topic)]
        assert offsets[-1] + 1 - len(offsets) > 2 * slices  # More is missing than the transactions' markers.
    assert_resumes(deployment, records, cut, expected)


def test_a_checkpoint_behind_a_dead_workers_open_transaction(halfway, records, expected):
    cut, places = len(records) // 2, [(names.checkpoints, 0) for names in halfway.names.stages]
    patient = {"kafka.client.transaction.timeout.ms": 900_000}
    doomed = halfway.start_worker(patient, faulty_worker.program("before-commit"))
    doomed.expected_to_end = True
    halfway.wait_until(lambda: not doomed.running)
    assert halfway.cluster.stable_ends(places) != halfway.cluster.ends(places)
    assert halfway.progress(halfway.names.segment)[0].position == cut
    halfway.start_worker()
    halfway.publish([*records[cut:], finish()])
    assert_same(halfway.results(), expected)


def test_the_checkpoints_offset_outranks_the_groups_and_older_records_are_not_read(deploy, records, expected):
    deployment, cut = deploy(ONE), len(records) * 3 // 4
    names = deployment.names
    write(deployment, names.segment.checkpoints, b"long dead#0", b"and never read")
    work_through(deployment, records[:cut], 2)
    assert Commit.decode(stored(deployment, names.segment.checkpoints)[-1].value()).oldest > 0
    assert group_offset(deployment) == cut
    rewound = ConsumerGroupTopicPartitions(names.group, [TopicPartition(each.source, 0, 0) for each in names.stages])
    done(deployment.cluster.admin.alter_consumer_group_offsets([rewound]))
    assert group_offset(deployment) == 0
    assert_resumes(deployment, records, cut, expected)


def test_an_offset_that_stays_pending_holds_no_first_start_up(deploy, records, expected):
    deployment = deploy()
    names, servers = deployment.names, {"bootstrap.servers": deployment.config.kafka.servers}
    stranger = Producer(servers | {"transactional.id": f"{names.prefix}.stranger", "transaction.timeout.ms": 600_000})
    stranger.init_transactions(120)
    stranger.begin_transaction()
    with closing(Consumer(servers | {"group.id": names.group})) as consumer:
        pending = [TopicPartition(names.fragments, 0, 1)]
        stranger.send_offsets_to_transaction(pending, consumer.consumer_group_metadata(), 120)
    deployment.start_worker()
    deployment.publish([*records, finish()])
    assert_same(deployment.results(), expected)
    stranger.abort_transaction(120)


def test_changed_settings_apply_from_the_restart_and_lose_nothing(halfway, records):
    refusal = halfway.start_worker({"stitching.units": "metres"}).last_words()
    assert "open traffic in feet" in refusal
    before = digests(halfway.committed()[0])
    changed = {"max_gap": 20, "window": 40, "lateness": 1, "max_fragment_duration": 30, "output_rate": 2}
    halfway.start_worker({f"stitching.{key}": value for key, value in changed.items()})
    halfway.publish([*records[len(records) // 2 :], finish()])
    results = halfway.results()
    assert_conserved(results, records)
    later = [each for each in results[0] if not digests([each]).keys() <= before.keys()]
    assert later
    assert all(each.timestamp[1] - each.timestamp[0] == pytest.approx(0.5) for each in later if len(each.speed) > 1)


def test_a_damaged_checkpoint_stops_the_worker_until_it_is_mended(halfway, records, expected):
    topic = halfway.names.segment.checkpoints
    messages = stored(halfway, topic)
    commit = messages[-1]
    entry = next(message for message in reversed(messages) if message.value() and b"#" in message.key())
    flipped = entry.value()[:-1] + bytes([entry.value()[-1] ^ 1])
    newer = commit.value()[:10] + b"\x04" + commit.value()[11:]
    for original, damaged, cause in [
        (entry, flipped, "corrupt: its checksum is wrong"),
        (entry, None, "corrupt: it has"),
        (commit, b"rubbish", "corrupt"),
        (commit, newer, "version 2, from a newer release"),
    ]:
        write(halfway, topic, original.key(), damaged)
        words = halfway.start_worker().last_words()
        assert f"{topic} partition 0" in words
        assert cause in words
        assert "to start over" in words
        write(halfway, topic, original.key(), original.value())
    assert_resumes(halfway, records, len(records) // 2, expected)


def test_a_checkpoint_that_is_gone_is_no_fresh_start_until_the_operator_says_so(halfway, records, expected):
    names = halfway.names
    for stage in reversed(names.stages):
        make_again(halfway, stage.checkpoints)
        forget_the_group(halfway)
        words = halfway.start_worker().last_words()
        assert f"{stage.checkpoints} partition 0: it is gone" in words
        assert names.how_to_start_over in words

    make_again(halfway, *names.internal)
    forget_the_group(halfway)
    before = digests(halfway.committed()[0])
    halfway.start_worker()
    halfway.publish([*records[len(records) // 2 :], finish()])
    assert digests(halfway.results()[0]) == before + digests(expected[0])


def test_an_offset_lost_to_retention_stops_the_worker(halfway, records):
    cut = len(records) // 2
    halfway.publish(records[cut:])
    delete_records(halfway, halfway.names.fragments)
    words = halfway.start_worker().last_words()
    assert f"offset {cut} of {halfway.names.fragments} partition 0 is gone" in words
    assert "retention" in words
    assert halfway.progress(halfway.names.segment)[0].position == cut


def test_an_input_topic_that_was_made_again_is_not_read_from_the_old_offset(halfway, records):
    make_again(halfway, halfway.names.fragments)
    for record in records[:3]:
        write(halfway, halfway.names.fragments, None, repr(record).encode())
    assert "deleted and made again" in halfway.start_worker().last_words()


def test_a_missing_topic_stops_a_worker_whether_running_or_starting(deploy):
    deployment = deploy(ONE)
    worker = deployment.start_worker()
    deployment.wait_until(worker.ready)
    done(deployment.cluster.admin.delete_topics([deployment.names.rejects]))
    for stopped in worker, deployment.start_worker():
        words = stopped.last_words()
        assert f"{deployment.names.rejects} does not exist" in words
        assert "lanestitch topics create" in words
