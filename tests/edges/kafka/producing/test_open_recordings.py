"""`replay` and `finish` on topics where others have begun a recording."""

from collections import Counter
from dataclasses import replace

import pytest

from lanestitch.cli.main import main
from lanestitch.edges.files import open_writer
from lanestitch.edges.kafka.deployment.recordings import open_recordings
from lanestitch.edges.kafka.producing.publisher import Publisher
from lanestitch.stream.records.public import Finish, Fragment, Reason, Roster
from lanestitch.stream.wire.encoding import decode_input, encode
from tests.edges.kafka.clients.topics import messages_in
from tests.edges.kafka.traffic import digests, finish, recording, stitched
from tests.stream.wire.examples import container, plain, version_of, written

ROSTER = Roster("default", {1: ("a", "b", "c")})


def fragment(segment, corridor="default"):
    return Fragment(segment, [1.0, 2.0], [0.0, 90.0], [6.0, 6.0], 1, corridor, segment)


def run(deployment, *arguments):
    return main([*map(str, arguments), *deployment.flags()])


@pytest.fixture
def file_of(tmp_path):
    def write(records):
        with open_writer(tmp_path / "old.jsonl", "fragments") as writer:
            for record in records:
                writer.write(record)
        return tmp_path / "old.jsonl"

    return write


def put(deployment, *placed):
    """As a producer with a rule of its own."""
    publisher = Publisher(deployment.config)
    for record, partition in placed:
        publisher._delivery.send(partition, None, encode(record))
    publisher.flush()


def stored(deployment, kind):
    found = [
        (decode_input(each.value()), each.partition()) for each in messages_in(deployment, deployment.names.fragments)
    ]
    return [(record, partition) for record, partition in found if isinstance(record, kind)]


def test_a_replay_into_live_topics_publishes_nothing_twice(deploy, file_of):
    deployment, records = deploy({"kafka.max_message_bytes": 1000}), recording(duration=120, directions=(1,))
    roster = replace(records[0], segments={1: (*records[0].segments[1], *(f"unbuilt-{n:04}" for n in range(100)))})
    half, last = len(records) // 2, records[0].segments[1][-1]
    deployment.start_worker()
    deployment.publish([roster, *records[1:half]])
    deployment.wait_until_drained()  # From here on, only the checkpoints say what is open: in parts, for this roster.
    assert tuple(open_recordings(deployment.config)["default"].roster[1]) == roster.segments[1]
    deployment.publish(records[:1])
    old = [each for each in records[1:half] if each.segment == last]
    assert run(deployment, "replay", file_of([*old, finish()])) == 0
    deployment.publish(records[half:])
    assert run(deployment, "finish") == 0
    trajectories, rejects = deployment.results()
    assert digests(trajectories) == digests(stitched(records)[0])
    assert Counter(each.fragment_id for each in rejects if each.reason is Reason.DUPLICATE) == {
        each.id: 1 for each in old
    }
    assert old
    assert open_recordings(deployment.config) == {}


def test_a_replay_follows_the_producers_own_routing_or_refuses(deploy, file_of, capfd):
    deployment = deploy()
    put(deployment, *((ROSTER, number) for number in range(3)), (fragment("a"), 2), (fragment("b"), 2))
    assert run(deployment, "replay", file_of([fragment("a"), fragment("b"), fragment("a", "new")])) == 0
    assert [number for each, number in stored(deployment, Fragment) if each.corridor == "default"] == [2] * 4
    assert Counter(each.corridor for each, _ in stored(deployment, Roster)) == {"default": 3, "new": 3}

    put(deployment, (fragment("b"), 0))
    for segment, cause in ("c", "route by a rule of their own"), ("b", "is on partitions [0, 2]"):
        assert run(deployment, "replay", file_of([fragment("a"), fragment(segment)])) == 1
        assert cause in capfd.readouterr().err
    assert len(stored(deployment, Fragment)) == 6


def test_a_silent_segments_backlog_goes_where_its_node_will_send(deploy, file_of):
    deployment = deploy()
    deployment.publish([ROSTER, fragment("a")])
    assert run(deployment, "replay", file_of([fragment("c")])) == 0
    deployment.publish([fragment("c")])
    replayed, live = [number for each, number in stored(deployment, Fragment) if each.segment == "c"]
    assert replayed == live


def test_finish_ends_the_corridors_that_are_named_or_all_that_are_open(deploy, capfd):
    deployment = deploy()
    deployment.publish([fragment("a", corridor) for corridor in ("one", "two", "three")])
    assert run(deployment, "finish", "--corridor", "one", "--corridor", "typo") == 0
    assert "'typo' has no recording open" in capfd.readouterr().err
    assert run(deployment, "finish") == 0
    assert run(deployment, "finish", "--corridor", "long" * 1000) == 2
    finishes = sorted((number, each.corridors) for each, number in stored(deployment, Finish))
    assert finishes == [(number, names) for number in range(3) for names in [("one", "typo"), ("three", "two")]]


def test_finish_completes_one_that_was_cut_short_and_an_odd_schema_stops_nobody(deploy):
    deployment = deploy()
    inner = {"type": "record", "name": "Fragment", "namespace": "", "fields": [{"name": "n", "type": "int"}]}
    floats = version_of("fragment", x_position={"type": "array", "items": "float"})
    odd = floats | {"fields": [{"name": "raw", "type": inner}, *floats["fields"]]}
    deployment.publish([container(odd, b"\x02" + written(floats, plain(fragment("a")) | {"version": 1}))])
    ((_, home),) = stored(deployment, Fragment)
    put(deployment, (Finish("cut short", ("default",)), (home + 1) % 3))
    assert run(deployment, "finish") == 0
    deployment.start_worker()
    trajectories, rejects = deployment.results()
    assert [each.fragment_ids for each in trajectories] + [(each.fragment_id,) for each in rejects] == [("a",)]
    assert {each.reason for each in rejects} <= {Reason.FALSE_POSITIVE}
    assert {each.finishes for each in deployment.progress(deployment.names.segment).values()} == {2}
