"""`topics grow`, with workers and producers running."""

import itertools
from collections import defaultdict
from dataclasses import replace

import confluent_kafka
import pytest
from confluent_kafka.admin import NewPartitions

from lanestitch import Producer
from lanestitch.cli.main import main
from lanestitch.edges.kafka.clients.routing import segment_key, segment_partition
from lanestitch.edges.kafka.deployment import growing
from lanestitch.edges.kafka.deployment.placements import decode_placement, encode_placement
from lanestitch.edges.kafka.deployment.recordings import open_recordings
from lanestitch.edges.kafka.producing import router
from lanestitch.stream.records.public import Finish, Fragment, Roster
from lanestitch.stream.wire.encoding import decode_input, encode
from tests.edges.kafka.clients.topics import messages_in
from tests.edges.kafka.traffic import assert_conserved, assert_same, finish, recording, stitched

TWO = {"kafka.partitions": 2}
SEGMENTS = ("a", "b", "c", "d")


@pytest.fixture
def hurried(monkeypatch):
    """For tests with no worker. Producers look at the topics before every record."""
    monkeypatch.setattr(growing, "NOTICED_WITHIN", 0)
    monkeypatch.setattr(router, "NOTICED_WITHIN", 0)
    monkeypatch.setattr(router, "LOOK_EVERY", 0)


def grow(deployment, partitions, *flags):
    return main(["topics", "grow", *deployment.flags(), f"--partitions={partitions}", *flags])


def counts(deployment):
    topics = deployment.cluster.require(*deployment.names.topics)
    return {name.rpartition(".")[2]: topic.partitions for name, topic in topics.items()}


def stored(deployment, kind):
    """Each record of this kind on the fragments topic, with its partition."""
    messages = messages_in(deployment, deployment.names.fragments)
    return [(record, each.partition()) for each in messages if isinstance(record := decode_input(each.value()), kind)]


def homes(deployment, name):
    """Of the segments that have fragments with this id."""
    found = defaultdict(set)
    for fragment, number in stored(deployment, Fragment):
        if fragment.id == name:
            found[fragment.segment].add(number)
    return dict(found)


def send(producer, name, segments=SEGMENTS):
    for segment in segments:
        producer.send(Fragment(name, [1.0, 2.0], [0.0, 90.0], [6.0, 6.0], 1, segment=segment))
    producer.flush()


def test_a_live_road_grows_and_its_results_are_those_of_stitch(deploy, records, expected):
    deployment, third = deploy(TWO), len(records) // 3
    workers = [deployment.start_worker(), deployment.start_worker()]
    deployment.publish(records[:third])
    deployment.wait_until_drained()
    with deployment.started("topics", "grow", "--partitions=5") as command:
        deployment.publish(records[third : 2 * third])
        assert command.wait(120) == 0
    with Producer(config=deployment.config) as restarted:
        restarted.roster(records[0].segments)
        for fragment in records[2 * third :]:
            restarted.send(fragment)
    deployment.publish([finish()])  # By the producer that began with two partitions.
    assert_same(deployment.results(), expected)

    grown = {"fragments", "legs", "segment-checkpoints", "assembly-checkpoints"}
    assert counts(deployment) == {name: 5 if name in grown else 2 for name in counts(deployment)}
    assert all(deployment.cluster.ends((deployment.names.legs, number) for number in range(5)).values())
    assert sum(worker.metric("partitions") for worker in workers) == 5 + 2 + 5
    assert main(["status", "--check", *deployment.flags()]) == 0


def test_with_a_producer_that_hashes_keys_only_vehicles_in_a_moving_segment_break(deploy, records, expected):
    deployment, half = deploy(TWO), len(records) // 2
    topic, (roster, *fragments) = deployment.names.fragments, records
    client = confluent_kafka.Producer(
        {"bootstrap.servers": deployment.config.kafka.servers, "enable.idempotence": True}
    )

    def send_hashed(fragments, everywhere):
        count = len(client.list_topics(topic, 60).topics[topic].partitions)
        for each in fragments:
            client.produce(topic, encode(each), segment_key(each.corridor, each.direction, each.segment))
        for record, number in itertools.product(everywhere, range(count)):
            client.produce(topic, encode(record), partition=number)
        assert client.flush(60) == 0

    deployment.start_worker()
    send_hashed([], [roster])
    send_hashed(fragments[:half], [])
    deployment.wait_until_drained()
    assert grow(deployment, 5) == 0
    send_hashed(fragments[half:], [finish()])
    assert_conserved(results := deployment.results(), records)

    places = {each.id: (each.segment, number) for each, number in stored(deployment, Fragment)}
    visits = {each.fragment_ids: {places[name] for name in each.fragment_ids} for each in expected[0]}
    straddling = {chain for chain, own in visits.items() if len(own) > len({segment for segment, _ in own})}
    assert straddling
    changed = visits.keys() - {each.fragment_ids for each in results[0]}
    print(f"{len(changed)} of {len(visits)} vehicles changed; {len(straddling)} were in a segment as it moved")
    assert changed <= straddling
    assert not any(each.late for each in results[0])


def test_finishes_that_no_worker_has_read_pass_and_the_next_recording_uses_every_partition(deploy):
    deployment = deploy(TWO)
    first, second, third = (recording(duration=30, seed=seed) for seed in range(3))
    before, after = [*first, finish(), *second, finish()], [*third, finish()]
    deployment.publish(before)
    assert grow(deployment, 6) == 0
    deployment.publish(after)
    deployment.start_worker()
    assert_same(deployment.results(), stitched(before + after))
    assert {number for _, number in stored(deployment, Fragment)} == set(range(6))

    assert grow(deployment, 7) == 0  # The road has gone past the finish that the new partition gets.
    assert open_recordings(deployment.config) == {}
    last = [*recording(duration=30, seed=3), finish()]
    deployment.publish(last)
    assert_same(deployment.results(), stitched(before + after + last))


def test_open_segments_stay_and_added_ones_take_the_new_partitions(deploy, hurried):
    deployment = deploy(TWO)
    running = Producer(config=deployment.config)
    running.roster([*SEGMENTS, "silent"])
    send(running, "before", [*SEGMENTS, "unlisted"])
    assert grow(deployment, 4) == 0
    assert sorted(number for _, number in stored(deployment, Roster)) == [0, 1, 2, 3]

    everything = (*SEGMENTS, "silent", "new", "newer")
    for producer in running, Producer(config=deployment.config):
        producer.roster(everything)
        send(producer, "after", [*everything, "unlisted"])
    silent = segment_partition("default", 1, "silent", {1: everything}, 2)
    assert homes(deployment, "after") == homes(deployment, "before") | {"silent": {silent}, "new": {2}, "newer": {3}}

    Producer(config=deployment.config).finish()
    assert sorted(number for _, number in stored(deployment, Finish)) == [0, 1, 2, 3]
    running.roster(SEGMENTS)
    send(running, "next")
    assert sorted(number for (number,) in homes(deployment, "next").values()) == [0, 1, 2, 3]


def test_a_running_producer_follows_a_move(deploy, hurried, capfd):
    deployment = deploy(TWO)
    running = Producer(config=deployment.config)
    running.roster(SEGMENTS)
    send(running, "before")
    assert grow(deployment, 4, "--move") == 0
    assert "open segments: 4 move, 4 stay" in capfd.readouterr().out
    wanted = {name: {segment_partition("default", 1, name, {1: SEGMENTS}, 4)} for name in SEGMENTS}
    names = map(str, range(1000))
    deployment.wait_until(lambda: send(running, name := next(names)) or homes(deployment, name) == wanted)
    assert grow(deployment, 4) == 0
    send(Producer(config=deployment.config), "restarted")
    assert homes(deployment, "restarted") == wanted


@pytest.mark.parametrize("steps", range(7))
def test_it_can_be_interrupted_after_any_step_and_run_again(deploy, hurried, monkeypatch, steps):
    deployment, left = deploy(TWO), iter(range(steps))
    roster = Roster("default", {1: SEGMENTS})
    deployment.publish([Finish("earliest", ("default",)), Finish("earlier", ("default",)), roster])
    send(configured := Producer(config=with_roster(deployment)), "before")

    def counted(step):
        def run(*arguments, **options):
            result = step(*arguments, **options)
            if next(left, None) is None:
                raise KeyboardInterrupt
            return result

        return run

    with monkeypatch.context() as patch:
        for owner, name in (growing, "create_placements"), (growing, "add_partitions"), (growing._Growth, "place"):
            patch.setattr(owner, name, counted(getattr(owner, name)))
        with pytest.raises(KeyboardInterrupt):
            growing.grow(deployment.config, deployment.cluster, 4)
    now = counts(deployment)
    assert now["segment-checkpoints"] >= now["fragments"]
    assert now["assembly-checkpoints"] >= now["legs"]
    send(Producer(config=with_roster(deployment)), "between")
    assert grow(deployment, 4) == 0
    send(configured, "after")
    assert homes(deployment, "before") == homes(deployment, "between") == homes(deployment, "after")
    for kind, each in (Finish, 2), (Roster, 1):
        assert sorted(number for _, number in stored(deployment, kind)) == sorted([0, 1, 2, 3] * each)


def with_roster(deployment):
    config = deployment.config
    return replace(config, stitching=replace(config.stitching, roster={"default": {1: SEGMENTS}}))


def test_partitions_added_by_hand_stop_the_workers_until_it_is_run(deploy, records, expected):
    deployment = deploy({"kafka.partitions": 1})
    worker, names = deployment.start_worker(), deployment.names
    deployment.publish(records[:200])
    deployment.wait_until_drained()
    deployment.cluster.admin.create_partitions([NewPartitions(names.fragments, 2)])[names.fragments].result()
    assert "run `lanestitch topics grow --partitions 2`" in worker.last_words()
    assert grow(deployment, 2) == 0
    worker = deployment.start_worker()
    deployment.publish([*records[200:], finish()])
    assert_same(deployment.results(), expected)

    deployment.cluster.admin.create_partitions([NewPartitions(names.pieces, 2)])[names.pieces].result()
    assert "moves roads away from their state" in worker.last_words()


def test_wrong_uses_change_nothing(deploy, capfd):
    deployment = deploy(TWO)
    assert grow(deployment, 1) == 1
    assert main(["topics", "grow", *deployment.flags()]) == 2
    assert main(["topics", "create", "--move", *deployment.flags()]) == 2
    assert grow(deployment, 4, f"--prefix={deployment.names.prefix}-typo") == 1
    causes = "cannot take any away", "needs --partitions", "goes with `topics grow`", "check --prefix"
    assert all(cause in line for cause, line in zip(causes, capfd.readouterr().err.splitlines(), strict=True))
    assert set(counts(deployment).values()) == {2}
    assert not deployment.cluster.topics([deployment.names.placements])


def test_the_bytes_of_a_placement():
    golden, placement = bytes.fromhex("c301f11540e852fbf3d50204696404010262000202610600"), {(1, "a"): 3, (-1, "b"): 0}
    assert encode_placement("id", placement) == golden
    assert decode_placement(golden) == ("id", placement)
