"""What real roads and real cameras do, through real workers."""

import time
from collections import Counter
from dataclasses import replace

import numpy as np
from confluent_kafka import Producer

from lanestitch.edges.kafka.clients.routing import segment_key
from lanestitch.stream.records.public import Fragment, Reason, Roster
from lanestitch.stream.wire import encoding
from tests.edges.kafka.traffic import (
    assert_conserved,
    assert_same,
    digests,
    end_of,
    finish,
    fragments_in,
    reasons,
    recording,
    stitched,
)
from tests.support.workers import STEADY

YEAR = 365 * 86_400


def through_a_worker(deployment, records, *corridors):
    deployment.start_worker()
    deployment.publish([*records, finish(*corridors)])
    return deployment.results()


def open_fragments(deployment, names):
    return sum(progress.open_fragments for progress in deployment.progress(names).values())


def test_corridors_and_directions_never_mix_under_plain_key_hashing(deploy):
    """The same traffic, with the same ids, on two corridors that share partitions."""
    deployment, one = deploy(), recording(duration=150, corridor="one")
    both = [each for record in one for each in (record, replace(record, corridor="two"))]
    deployment.publish(both[:2])
    producer = Producer({"bootstrap.servers": deployment.config.kafka.servers, "partitioner": "murmur2"})
    for each in both[2:]:
        key = segment_key(each.corridor, each.direction, each.segment)
        producer.produce(deployment.names.fragments, encoding.encode(each), key)
    assert producer.flush(60) == 0
    trajectories, _ = through_a_worker(deployment, [], "one", "two")
    alone = stitched(one)[0]
    assert digests(each for each in trajectories if each.corridor == "one") == digests(alone)
    second = [each.fragment_ids for each in trajectories if each.corridor == "two"]
    assert sorted(second) == sorted(each.fragment_ids for each in alone)


def test_a_silent_segment_holds_nothing_back_and_may_come_back(deploy, records):
    deployment, third = deploy({"stitching.idle_timeout": 2}), len(records) // 3
    before, during, after = records[:third], records[third : 2 * third], records[2 * third :]
    during = [fragment for fragment in during if fragment.segment != "seg1"]
    deployment.publish(before + during)
    worker = deployment.start_worker()

    def is_all_out():
        trajectories, rejects = deployment.committed()
        return sum(len(each.fragment_ids) for each in trajectories) + len(rejects) == len(before + during) - 1

    deployment.wait_until(is_all_out)  # The last cars of the night, with no finish.
    deployment.wait_until(lambda: worker.metric("segment_idle", segment="seg1") == 2)
    worker.stop()
    deployment.start_worker({"stitching.idle_timeout": 3600})
    deployment.publish(after[:60])  # As on a live road, all are back before any has run far ahead.
    deployment.wait_until_drained()
    deployment.publish([*after[60:], finish()])
    results = deployment.results()
    assert_conserved(results, before + during + after)
    segments = {fragment.id: fragment.segment for fragment in fragments_in(records)}
    later = [each for each in results[0] if each.timestamp[0] > end_of(after[0])]
    whole = [each for each in later if len({segments[name] for name in each.fragment_ids}) == 3]
    assert len(whole) > len(later) / 2
    assert {reject.reason for reject in results[1]} <= {Reason.FALSE_POSITIVE}


def test_a_backlog_is_not_silence(deploy, records, expected):
    """An open upstream transaction hides the rest of the log, for far longer than the idle timeout."""
    deployment, half = deploy(STEADY | {"stitching.idle_timeout": 0.1, "kafka.partitions": 1}), len(records) // 2
    deployment.publish(records[:half])
    upstream = Producer(
        {
            "bootstrap.servers": deployment.config.kafka.servers,
            "transactional.id": deployment.names.prefix,
            "transaction.timeout.ms": 600_000,
        }
    )
    upstream.init_transactions(60)
    upstream.begin_transaction()
    upstream.produce(deployment.names.fragments, encoding.encode(records[half]), partition=0)
    assert upstream.flush(60) == 0
    deployment.publish([*records[half + 1 :], finish()])
    worker = deployment.start_worker()
    deployment.wait_until(lambda: worker.metric("fragments_total", stage="segment") == half - 1)
    deployment.wait_until(lambda: worker.metric("segment_silence_seconds", segment="seg0", direction="1") > 2)
    upstream.commit_transaction(60)
    assert_same(deployment.results(), expected)


def test_a_clock_a_year_ahead_costs_only_that_cameras_fragments(deploy, records):
    camera, middle = records[len(records) // 2].camera, end_of(records[len(records) // 2])
    wrong = {each.id for each in fragments_in(records) if each.camera == camera and end_of(each) >= middle}
    jump = time.time() + YEAR - middle
    sent = [replace(each, timestamp=each.timestamp + jump) if each.id in wrong else each for each in records[1:]]
    trajectories, rejects = through_a_worker(deploy(), [records[0], *sent])
    assert {reject.fragment_id for reject in rejects if reject.reason is Reason.FUTURE} == wrong != set()
    without = stitched([records[0], *(each for each in records[1:] if each.id not in wrong)])
    assert_same((trajectories, [each for each in rejects if each.reason is not Reason.FUTURE]), without)


def test_records_beyond_the_lateness_are_flagged_and_beyond_the_horizon_rejected(deploy, records):
    lasting = [each for each in records[1:] if len(each.timestamp) > 30]
    ancient, late = lasting[10], lasting[len(lasting) * 9 // 10]
    sent = [each for each in records if each is not ancient and each is not late] + [late, ancient]
    results = through_a_worker(deploy({"stitching.horizon": 200}), sent)
    assert_same(results, stitched(sent, horizon=200))
    assert [late.id in each.fragment_ids for each in results[0] if each.late] == [True]
    assert reasons(results[1])["too_late", ancient.id] == 1


def test_a_second_recording_starts_afresh_and_a_repeated_finish_changes_nothing(deploy):
    first, second, end = recording(duration=150), recording(duration=100, start=1_600_000_000.0, seed=4), finish()
    deployment = deploy()
    results = through_a_worker(deployment, [*first, end, *second[:50], end, *second[50:], finish(), *first])
    parts = stitched(first), stitched(second), stitched(first)
    assert_same(results, tuple([each for part in parts for each in part[kind]] for kind in (0, 1)))


def test_what_is_too_large_for_one_message_travels_in_parts(deploy, records, expected):
    limit, half = 2000, len(records) // 2
    deployment = deploy({"kafka.max_message_bytes": limit})
    for topic in deployment.names.topics[1:]:
        deployment.configure(topic, {"max.message.bytes": 2 * limit})
    first = deployment.start_worker({"kafka.client.batch.size": limit})
    deployment.publish([*records[:half], bytes(5 * limit)])
    deployment.wait_until_drained()
    first.stop()
    deployment.start_worker({"kafka.client.batch.size": limit})
    deployment.publish([*records[half:], finish()])
    trajectories, rejects = deployment.results()
    assert max(len(encoding.encode(each)) for each in trajectories) > 3 * limit
    assert [each.payload for each in rejects if each.reason is Reason.UNDECODABLE] == [bytes(5 * limit)]
    assert_same((trajectories, [each for each in rejects if each.fragment_id]), expected)


def test_a_message_that_the_broker_will_never_take_stops_the_worker(deploy, records):
    deployment = deploy(STEADY | {"kafka.partitions": 1})
    deployment.configure(deployment.names.trajectories, {"max.message.bytes": 500})
    deployment.publish([*records, finish()])
    worker = deployment.start_worker()
    assert "lower kafka.max_message_bytes" in worker.last_words()
    assert "goes back to its last commit" not in worker.log()
    assert deployment.committed()[0] == []


def test_bad_records_are_rejected_with_their_bytes_and_the_worker_carries_on(deploy, records, expected):
    good, deployment = records[1], deploy({"kafka.max_record_bytes": 100_000, "stitching.max_samples": 2000})
    header = encoding.encode(Fragment("x", [], [], [], 1))
    long = {
        name: np.linspace(0, 1, 3000) + getattr(good, name)[0] for name in ("timestamp", "x_position", "y_position")
    }
    bad = {
        b"not avro": Reason.UNDECODABLE,
        b"": Reason.UNDECODABLE,
        encoding.encode(good)[:-40]: Reason.UNDECODABLE,
        header[: header.index(b"\x02x") + 2] + bytes.fromhex("80a8d6b907"): Reason.UNDECODABLE,  # A billion samples.
        bytes(200_000): Reason.OVER_LIMIT,
        encoding.encode(replace(good, id="long", **long)): Reason.OVER_LIMIT,
        encoding.encode(replace(good, id="unequal", x_position=good.x_position[1:])): Reason.INVALID,
        encoding.encode(replace(good, id="infinite", x_position=good.x_position + np.inf)): Reason.INVALID,
        encoding.encode(good): Reason.DUPLICATE,
    }
    trajectories, rejects = through_a_worker(deployment, [*records[:2], *bad, *records[2:]])
    refused = [each for each in rejects if each.reason is not Reason.FALSE_POSITIVE]
    assert Counter((each.payload, each.reason) for each in refused) == Counter(bad.items())
    assert all(each.source.startswith(f"{deployment.names.fragments}/") for each in refused)
    assert_same((trajectories, [each for each in rejects if each not in refused]), expected)


def test_a_segment_an_hour_ahead_changes_nothing_and_is_not_held_in_memory(deploy):
    records = recording(duration=3900, segments=2, length=900, lanes=1, directions=(1,), demand=400)
    ahead, behind = ([each for each in records[1:] if each.segment == name] for name in ("seg0", "seg1"))
    deployment = deploy()
    first = deployment.start_worker()
    deployment.publish([records[0], *ahead])
    deployment.wait_until_drained()
    assert 0 < open_fragments(deployment, deployment.names.corridor) < len(ahead) / 4
    deployment.wait_until(lambda: first.metric("consumer_lag_records", stage="corridor") > 100)
    deployment.publish(behind[: len(behind) // 2])
    deployment.wait_until_drained()
    first.kill()
    assert_same(through_a_worker(deployment, behind[len(behind) // 2 :]), stitched(records))


def test_a_vehicle_parked_for_hours_neither_piles_up_nor_holds_back_the_traffic(deploy):
    scene = recording(duration=7200, segments=1, length=600, lanes=1, directions=(1,), demand=150, rate=2)
    start, deployment = scene[1].timestamp[0], deploy({"stitching.max_trajectory_duration": 600})
    times = [start + np.arange(at, at + 20, 0.5) for at in range(0, 7200, 20)]
    parked = [Fragment(f"parked-{n}", t, t * 0 + 300, t * 0 + 60, 1, segment="seg0") for n, t in enumerate(times)]
    records = [Roster("default", {1: ("seg0",)}), *sorted(scene[1:] + parked, key=end_of)]
    deployment.start_worker()
    deployment.publish(records)
    deployment.wait_until_drained()
    assert sum(open_fragments(deployment, names) for names in deployment.names.stages) < len(parked) / 3
    out = {name for each in deployment.committed()[0] for name in each.fragment_ids}
    expected = stitched(records, max_trajectory_duration=600)
    passed = [each for each in expected[0] if each.timestamp[-1] < start + 7200 - 600]
    assert all(out.issuperset(each.fragment_ids) for each in passed)
    assert sum(each.continues is not None for each in passed) >= 8
    deployment.publish([finish()])
    assert_same(deployment.results(), expected)
