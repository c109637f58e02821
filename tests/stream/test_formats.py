"""What format version 1 stored must open in every later release. Never write the golden file again."""

import json
from pathlib import Path

import pytest

from lanestitch.errors import CheckpointError
from lanestitch.stream.wire.avro import schema
from lanestitch.stream.wire.handoff import open_envelope
from tests.stream.cluster import Cluster
from tests.stream.traffic import END, chains, two_segments

GOLDEN = json.loads((Path(__file__).parent / "golden/version-1.json").read_text("utf-8"))
"""A cluster that has had a vehicle every 40 s until 400 s, with the corridor stage a little behind."""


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


def test_a_newer_version_is_refused():
    datum = schema("handoff").decode(bytes.fromhex(GOLDEN["unread pieces"][0]))
    with pytest.raises(CheckpointError, match="version 99, from a newer release"):
        open_envelope(schema("handoff").encode(datum | {"version": 99}))
