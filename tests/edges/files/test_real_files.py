"""Real files, as their owners have them."""

import json
from pathlib import Path

import numpy as np
import pytest

from lanestitch.edges.files import read_trajectories
from tests.edges.files.support import faults, fragments


@pytest.mark.parametrize(
    ("name", "count"),
    [("i24-raw.json", 114), ("i24-tracker.csv", 24), ("ngsim-export.csv", 80), ("ngsim-saved-by-excel.csv", 1)],
)
def test_every_fragment_is_accounted_for(shared, stitch, name, count):
    path = shared / "samples" / name
    assert stitch(path, "-o", "out.jsonl", "--rejects", "rejects.jsonl")[0] == 0
    rejects = list(map(json.loads, Path("rejects.jsonl").read_bytes().splitlines()))
    assert {each["reason"] for each in rejects} <= {"false_positive"}
    found = [each["fragment_id"] for each in rejects]
    found += [name for each in read_trajectories("out.jsonl") for name in each.fragment_ids]
    assert len(found) == count
    assert sorted(found) == sorted(each.id for each in fragments(path))


def test_a_nan_in_the_raw_export_costs_only_its_sample(shared, stitch):
    path = shared / "samples/i24-raw.json"
    tracks = json.loads(path.read_bytes())
    spoilt = [each for each in tracks if np.isnan([each["x_position"], each["y_position"]]).any()]
    read = {each.id: each for each in fragments(path)}
    stitch(path, "-o", "out.jsonl", "--set", "stitching.smooth=false")
    holders = {name: each for each in read_trajectories("out.jsonl") for name in each.fragment_ids}
    assert sum(track["_id"]["$oid"] in holders for track in spoilt) >= 2  # A short one may be taken for a ghost.
    for track in spoilt:
        name, known = track["_id"]["$oid"], np.isfinite(np.add(track["x_position"], track["y_position"])).sum()
        assert np.isfinite(read[name].x_position + read[name].y_position).sum() == known
        if trajectory := holders.get(name):
            assert np.isfinite([trajectory.x_position, trajectory.y_position]).all()
            assert len(trajectory.timestamp) >= known


def test_the_trackers_table_gives_the_rear_of_each_object(shared):
    found = {each.id: each for each in fragments(shared / "samples/i24-tracker.csv")}
    first = found["0"]
    assert (first.timestamp[0], first.x_position[0], first.y_position[0]) == (1623877088.7700002, 800.5506, 76.350105)
    assert (first.direction, first.camera, first.vehicle_class) == (-1, "p1c1", "midsize")
    assert sum(len(each.timestamp) for each in found.values()) == 799


def test_the_ngsim_export_is_read_along_the_road_at_10_hz(shared):
    path = shared / "samples/ngsim-export.csv"
    found = fragments(path)
    assert not faults(path)
    assert sum(len(each.timestamp) for each in found) == 1000
    steps = np.concatenate([np.diff(each.timestamp) for each in found])
    assert steps.min() == pytest.approx(0.1) == np.median(steps)
    assert [each.timestamp[0] for each in found if each.id == "1311"] == [1163754.3, 1163825.0]
    # The one id and time that comes twice is two vehicles, of two recording periods: each has it once.
    twice = [each for each in found if each.id == "70"]
    assert [(each.length, list(each.timestamp).count(1163070.1)) for each in twice] == [(17.5, 1), (16.5, 1)]
    [south] = (each for each in found if each.id == "352")
    # Its front is at Local_Y 0, and it is 15 ft long.
    assert (south.direction, south.x_position[-1], south.y_position[-1]) == (-1, 15, -5.359)


def test_times_that_a_spreadsheet_rounded_come_from_the_frames(shared, caplog):
    [found] = fragments(shared / "samples/ngsim-saved-by-excel.csv")
    assert np.diff(found.timestamp) == pytest.approx([0.1] * 1036)
    assert "rounded every Global_Time to the likes of 1.11894E+12, so times are taken from Frame_ID" in caplog.text
