"""The tasks give what `stitch` gives, whatever the batches, the partitions and the crashes."""

import random
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from lanestitch.errors import CheckpointError
from lanestitch.stream.corridor import task as corridor_task
from lanestitch.stream.records.public import Finish, ProgressMark
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage import calibration_checkpoint
from lanestitch.stream.stage.stage import Stage
from lanestitch.stream.wire.handoff import Report
from tests.stream.cluster import Cluster
from tests.stream.traffic import (
    END,
    START,
    TWO,
    accounted,
    chains,
    drive,
    exactly,
    simulated,
    stitch,
    trajectories,
    two_segments,
)

QUICK = Settings(max_gap=20, max_fragment_duration=30, window=30, horizon=40, max_trajectory_duration=90)


def jam():
    scene = {"traffic": "stop-and-go", "cut": "harsh", "length": 1500, "duration": 240, "lanes": 2}
    return simulated(seed=3, segments=3, directions=(1, -1), parked=True, rate=4, **scene)


@pytest.mark.parametrize(
    ("seed", "partitions", "settings"), [(0, 1, QUICK), (1, 2, QUICK), (2, 8, QUICK), (3, 3, Settings())]
)
def test_crashes_batches_and_partitions_change_nothing(seed, partitions, settings):
    records = [jam().roster, *jam().fragments]
    cluster = Cluster(settings, partitions, max_bytes=3000 if seed % 2 else 900_000)
    cluster.send([*records, END])
    results = cluster.stumble(random.Random(seed), batch=60, crashes=0.3)
    assert exactly(results) == exactly(stitch(records, settings))
    assert accounted(results) == sorted(jam().truth)


def test_a_restore_after_every_record_changes_nothing():
    habits = {"coasting": 2, "stubs": 0.05, "cabs": 1, "tiny": 0.05}
    scene = simulated(seed=5, cut="harsh", length=900, duration=50, lanes=2, segments=2, rate=4, **habits)
    records = [scene.roster]
    for fragment in scene.fragments:
        end = fragment.timestamp[-1]
        records += [fragment, ProgressMark(end, end - 8, 1, segment=fragment.segment)]
    cluster = Cluster()
    cluster.send([*records, END])
    for partition in cluster.everything:
        while cluster.read(partition, 1):
            cluster.commit(partition)
            partition.crash()
    assert exactly(cluster.results) == exactly(stitch(records))


def test_a_restore_brings_back_the_flow_and_the_potentials():
    cluster = Cluster(partitions=1)
    cluster.send(jam().fragments[: len(jam().fragments) // 2])
    cluster.drain()
    (partition,) = cluster.segments
    before = partition.task
    partition.crash()
    for key, segment in before.segments.items():
        old, new = segment.stage.window, partition.task.segments[key].stage.window
        assert (old.first, old.end) == (new.first, new.end)
        numbers = np.arange(old.first, old.end)
        for field in "choice", "taker", "price", "degree", "head_live", "tail_live":
            assert (old.nodes[field][numbers % len(old.nodes)] == new.nodes[field][numbers % len(new.nodes)]).all()
    assert any(segment.stage.window.nodes["price"].any() for segment in before.segments.values())
    assert not list(partition.task.checkpoint.changes())


def test_a_restore_unpacks_no_node_unless_another_release_described_it(monkeypatch):
    records = [jam().roster, *jam().fragments]
    cluster, half = Cluster(QUICK), len(records) * 2 // 3
    cluster.send(records[:half])
    cluster.drain()
    with mock.patch.object(Stage, "describe", autospec=True, side_effect=Stage.describe) as describe:
        for layout in calibration_checkpoint._LAYOUT, 0:
            monkeypatch.setattr(calibration_checkpoint, "_LAYOUT", layout)
            for partition in *cluster.segments, cluster.corridor:
                describe.reset_mock()
                partition.crash()
                assert describe.called == (layout == 0)
    cluster.send([*records[half:], END])
    assert exactly(cluster.drain()) == exactly(stitch(records, QUICK))


def test_the_checkpoint_follows_the_window_and_is_emptied_by_a_finish():
    cluster, sizes = Cluster(QUICK, partitions=1), []
    cluster.send([TWO])
    for hour in range(3):
        cluster.send(two_segments(*range(hour * 600, (hour + 1) * 600, 3)))
        cluster.drain()
        sizes.append(sum(len(value) for p in cluster.everything for value in p.entries.values()))
    assert sizes[2] < 1.3 * sizes[0]
    cluster.send([END])
    cluster.drain()
    assert sum(len(partition.entries) for partition in cluster.everything) == 4


def test_a_segment_an_hour_ahead_changes_nothing_and_is_not_held_in_memory():
    records = [TWO, *two_segments(*range(0, 3600, 10))]
    cluster, held = Cluster(), 0
    cluster.send([*records, END])
    for partition in cluster.segments:
        cluster.read(partition)
        cluster.commit(partition)
    while cluster.read(cluster.corridor, 100):
        cluster.commit(cluster.corridor)
        feeds = [feed for road in cluster.corridor.task.roads.values() for feed in road.feeds.all.values()]
        held = max(held, *(len(feed.queue) for feed in feeds), 0)
        if len(cluster.assemblies[0].log) % 3 == 0:
            cluster.corridor.crash()
    assert held == corridor_task.MAX_LEAD
    assert len(cluster.drain()) == 360
    assert exactly(cluster.results) == exactly(stitch(records))


def test_a_second_recording_starts_afresh_even_when_it_overtakes_the_first():
    records = [TWO, *two_segments(0, 10, 20)]
    cluster = Cluster()
    cluster.send([*records, END, END, *records, Finish("again", ("default",))])
    assert exactly(cluster.drain()) == exactly(stitch(records) * 2)
    assert cluster.corridor.task.finishes == 4


def test_the_last_cars_of_the_night_come_out_and_traffic_may_come_back():
    cluster = Cluster()
    cluster.send([TWO, *two_segments(0, 10)])
    assert cluster.wait(59) == []
    assert chains(cluster.wait(2)) == [("a0", "b0"), ("a10", "b10")]
    for fragment in two_segments(80, 5000):
        cluster.send([fragment])
        cluster.wait(5)
    assert chains(cluster.wait(61))[2:] == [("a5000", "b5000"), ("a80", "b80")]


def test_a_backlog_after_an_outage_of_every_segment_is_stitched_whole():
    cluster = Cluster()
    cluster.send([TWO, *two_segments(0)])
    cluster.wait(61)
    backlog = list(two_segments(*range(100, 2000, 20)))
    cluster.send(backlog[::2])
    cluster.wait(30)
    cluster.corridor.crash()
    cluster.wait(29)
    cluster.send([*backlog[1::2], END])
    assert exactly(cluster.drain()) == exactly(stitch([TWO, *two_segments(0), *backlog]))


def test_a_segment_that_stays_idle_in_the_morning_is_waited_for_only_so_long():
    cluster = Cluster()
    cluster.send([TWO, *two_segments(0)])
    cluster.wait(61)
    for time in 1000, 2000:
        assert len(cluster.results) == 1
        cluster.send([drive(f"a{time}", time, time + 6, entered=time, segment="a")])
        cluster.wait(31)
    assert chains(cluster.results)[1:] == [("a1000",)]


def test_no_piece_breaks_the_bounds_that_earlier_reports_gave():
    cluster, bounds, pieces = Cluster(QUICK, partitions=1), {}, 0
    cluster.send([jam().roster, *jam().fragments, END])
    cluster.read(cluster.segments[0])
    for handoff in cluster.segments[0].pending:
        if isinstance(report := handoff.body, Report) and report.earliest_end is not None:
            end, start = bounds.get(handoff[:5], (0, 0))
            assert all(piece.end >= end for piece in report.pieces)
            assert all(piece.chain[0].start >= start for piece in report.pieces if piece.predecessor is None)
            bounds[handoff[:5]] = report.earliest_end, report.earliest_start
            pieces += len(report.pieces)
    assert pieces > 500


def test_silence_is_counted_afresh_after_a_restore():
    cluster = Cluster(partitions=1)
    cluster.send([drive("only", 0, 6)])
    cluster.wait(50)
    cluster.segments[0].crash()
    assert cluster.wait(50) == []
    assert chains(cluster.wait(11)) == [("only",)]


def test_a_silent_segment_holds_the_road_back_only_until_it_is_idle():
    cluster = Cluster()
    cluster.send([TWO, *two_segments(0)])
    for time in range(100, 1000, 20):
        cluster.send([drive(f"a{time}", time, time + 6, entered=time, segment="a")])
        if time == 160:
            assert cluster.results == []
        cluster.wait(20)
    assert ("a0", "b0") in chains(cluster.results)
    assert len(cluster.results) > 20


def test_a_segment_of_the_roster_that_never_sends_is_waited_for_only_so_long():
    cluster = Cluster(Settings(roster={"default": {1: ("a", "b", "dead")}}))
    cluster.send(two_segments(0))
    cluster.drain()
    assert cluster.corridor.task.status()[0].waits_for == "segment dead"
    assert chains(cluster.wait(61)) == [("a0", "b0")]


def test_changed_settings_apply_after_a_restore_and_lose_nothing():
    cluster, half = Cluster(), len(jam().fragments) // 2
    cluster.send([jam().roster, *jam().fragments[:half]])
    cluster.drain()
    cluster.settings = replace(QUICK, smooth=False, lateness=0)
    for partition in cluster.everything:
        partition.crash()
    cluster.send([*jam().fragments[half:], END])
    assert accounted(cluster.drain()) == sorted(jam().truth)
    assert all(trajectory.timestamp[0] >= START for trajectory in trajectories(cluster.results))


@pytest.fixture
def stopped():
    cluster = Cluster(partitions=1)
    cluster.send([TWO, *two_segments(*range(0, 400, 10))])
    cluster.drain()
    return cluster


def test_other_units_are_refused_while_traffic_is_open(stopped):
    stopped.settings = Settings(units="metres")
    with pytest.raises(CheckpointError, match="open traffic in feet"):
        stopped.segments[0].crash()


def test_any_flipped_bit_is_refused(stopped):
    rng = random.Random(0)
    for partition in stopped.segments[0], stopped.corridor:
        for key, value in list(partition.entries.items()):
            damaged = bytearray(value)
            damaged[rng.randrange(len(value))] ^= 1 << rng.randrange(8)
            partition.entries[key] = bytes(damaged)
            with pytest.raises(CheckpointError, match=r"corrupt|newer"):
                partition.crash()
            partition.entries[key] = value


def test_a_graph_with_a_part_missing_is_refused(stopped):
    """Vehicles that only wait to be published are not in the graph. The commit's digest covers those."""
    graphs = [(stopped.segments[0], ("nodes", "items", "places")), (stopped.corridor, ("nodes", "places"))]
    for partition, kinds in graphs:
        keys = [key for key in partition.entries if key.split("/")[1] in kinds]
        assert len(keys) >= len(kinds)
        for key in keys:
            value = partition.entries.pop(key)
            with pytest.raises(CheckpointError, match="corrupt"):
                partition.crash()
            partition.entries[key] = value
