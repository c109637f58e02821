from pathlib import Path

import pytest

from lanestitch.edges.files import InputOptions, read_trajectories
from lanestitch.lab.viewer import files, vehicles
from lanestitch.stream.records.settings import Settings


def filled(store, *paths):
    with files.opened(store, list(map(str, paths)), InputOptions(), Settings()) as fill:
        fill()
    return store.outline()


@pytest.mark.parametrize("given", [["fragments"], ["trajectories"], ["trajectories", "fragments"]], ids="+".join)
def test_it_shows_what_stitch_gives_from_any_of_the_files(store, recording, given):
    outline = filled(store, *(getattr(recording, kind) for kind in given))
    assert ([len(road["lanes"]) for road in outline["roads"]], outline["notices"]) == ([2, 2], [])
    expected = list(read_trajectories(recording.trajectories))
    assert sum(road["counts"]["trajectory"] for road in outline["roads"]) == len(expected)
    for trajectory in expected[::10]:
        (match,) = vehicles.find(store, trajectory.fragment_ids[-1])
        vehicle = vehicles.vehicle(store, match["track"])
        assert (vehicle["id"], *(each["id"] for each in vehicle["fragments"])) == (
            trajectory.id,
            *trajectory.fragment_ids,
        )
        assert {"track" in each for each in vehicle["fragments"]} == {"fragments" in given}
        assert [link["confidence"] for link in vehicle["links"]] == [link.confidence for link in trajectory.links]


def test_a_file_of_rejects_gives_their_reasons(store, recording, lanestitch):
    lines = Path(recording.fragments).read_text().splitlines()
    Path("in.jsonl").write_text("\n".join([*lines[:50], lines[49], "{not json"]))
    lanestitch("stitch", "in.jsonl", "-o", "out.jsonl", "--rejects", "rejects.jsonl")
    tallies = {each["reason"]: (each["count"], each["undrawn"]) for each in filled(store, "rejects.jsonl")["rejects"]}
    assert (tallies["duplicate"], tallies["undecodable"]) == ((1, 0), (1, 1))


def test_it_finds_the_four_lanes_in_the_snow(store, shared):
    roads = filled(store, shared / "bench/i24-snow.fragments.jsonl.gz")["roads"]
    assert [len(road["lanes"]) for road in roads] == [4, 4]
