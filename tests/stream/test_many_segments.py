"""Work follows the traffic, and not the segments times the ticks. It is counted here, never timed."""

import cProfile
import pstats

import pytest

from lanestitch.stream.records.public import Roster
from lanestitch.stream.segment import stitching
from lanestitch.stream.stage.stage import Stage
from tests.stream.traffic import accounted, chains, drive, exactly, stitch


def one_vehicle(segments, speed=60.0):
    """It is seen once by each segment, every six seconds."""
    names = tuple(f"s{number}" for number in range(segments))
    seen = [drive(name, 6 * at, 6 * at + 5, speed=speed, rate=2, segment=name) for at, name in enumerate(names)]
    return [Roster("default", {1: names}), *seen]


def calls(records, **options):
    """Of Python's functions and built-ins."""
    profile = cProfile.Profile()
    results = profile.runcall(stitch, records, **options)
    assert accounted(results) == sorted(record.id for record in records[1:])
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("in_order", [True, False])
def test_four_times_the_segments_are_four_times_the_work(in_order):
    stitch(one_vehicle(50), in_order=in_order)  # Loading a kernel is work too.
    assert calls(one_vehicle(240), in_order=in_order) < 4.4 * calls(one_vehicle(60), in_order=in_order)


def test_a_segment_runs_few_of_the_hundred_ticks_for_which_it_holds_one_fragment(monkeypatch):
    ticks, run = [], Stage.stitch
    monkeypatch.setattr(Stage, "stitch", lambda stage, *due: ticks.append(stage.status.segment) or run(stage, *due))
    stitch(one_vehicle(20), in_order=True)
    assert 0 < ticks.count("s10") <= 22


@pytest.mark.parametrize("speed", [20.0, 60.0])
def test_the_ticks_that_are_skipped_change_no_result(monkeypatch, speed):
    records = one_vehicle(30, speed)
    results = stitch(records)
    assert len(chains(results)) == 1
    assert exactly(stitch(records, in_order=True)) == exactly(results)
    monkeypatch.setattr(stitching, "_FEW", 0)
    assert exactly(stitch(records, in_order=True)) == exactly(results)
