"""What a release stored must open in every later one. Never write a released golden file again."""

import json
from pathlib import Path

import pytest

from lanestitch.edges.kafka.deployment.board import _board
from lanestitch.errors import CheckpointError
from lanestitch.stream.wire.avro import SCHEMAS, schema
from lanestitch.stream.wire.handoff import open_envelope
from tests.stream.cluster import Cluster
from tests.stream.golden.capture import STAGES, traffic
from tests.stream.traffic import END, chains, two_segments

TEXTS = [(Path(__file__).parent / f"golden/version-{version}.json").read_text("utf-8") for version in (1, 2)]
GOLDEN, SECOND = map(json.loads, TEXTS)
"""The first is a cluster that has had a vehicle every 40 s until 400 s, with the corridor stage a little behind."""

TESTED_ELSEWHERE = {"placement", "fragment", "progress_mark", "roster", "finish", "trajectory", "reject", "commit"}


@pytest.fixture
def cluster():
    cluster = Cluster(partitions=1)
    for partition, name in (cluster.segments[0], "segment"), (cluster.corridor, "corridor"):
        partition.adopt({key: bytes.fromhex(value) for key, value in GOLDEN[name].items()}, 0)
    cluster.corridor.log = list(map(bytes.fromhex, GOLDEN["unread pieces"]))
    cluster.corridor.log[:0] = [None] * GOLDEN["pieces read"]
    cluster.corridor.adopt(cluster.corridor.entries, GOLDEN["pieces read"])
    return cluster


def test_stored_state_resumes_with_every_open_vehicle_whole(cluster):
    cluster.send([*two_segments(400, 440), END])
    times = range(GOLDEN["first open vehicle"], 480, 40)
    assert chains(cluster.drain()) == sorted((f"a{time}", f"b{time}") for time in times)


def test_version_2_resumes_in_every_stage():
    cluster = Cluster(partitions=1)
    for partition, stored in zip(cluster.everything, map(SECOND.get, STAGES), strict=True):
        partition.log = [None] * stored["read"] + list(map(bytes.fromhex, stored["unread"]))
        partition.adopt({key: bytes.fromhex(value) for key, value in stored["entries"].items()}, stored["read"])
    cluster.send([*traffic(840, 880), END])
    times = range(0, 880, 40)
    vehicles = [*((f"a{time}", f"b{time}") for time in times), tuple(f"slow{time}" for time in times), ("other",)]
    assert chains(cluster.drain()) == sorted(each for each in vehicles if each[0] not in SECOND["published"])


def test_a_stored_status_is_read():
    settings, (road,) = _board(bytes.fromhex(SECOND["status"]))
    assert (settings, road.corridor, road.direction) == ({"units": "feet"}, "default", 1)
    assert [feed.segment for feed in road.feeds] == ["a", "b"]


@pytest.mark.parametrize("name", sorted({path.stem for path in SCHEMAS.glob("*.avsc")} - TESTED_ELSEWHERE))
def test_each_format_has_golden_bytes_as_it_is_written_today(name):
    """If the format is not yet released, run `python -m tests.stream.golden.capture`."""
    assert schema(name).header.hex() in TEXTS[-1]


def test_a_newer_version_is_refused():
    datum = schema("handoff").decode(bytes.fromhex(GOLDEN["unread pieces"][0]))
    with pytest.raises(CheckpointError, match="version 99, from a newer release"):
        open_envelope(schema("handoff").encode(datum | {"version": 99}))
