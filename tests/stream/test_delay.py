"""Results wait only for what could still change them, and coming sooner makes them no worse."""

import functools
import random
import statistics
from dataclasses import replace

import pytest

from lanestitch.lab.evaluation.evaluation import evaluate
from lanestitch.lab.simulation import Scene
from lanestitch.lab.simulation.faults import Fault
from lanestitch.lab.simulation.live import with_marks
from lanestitch.stream.corridor.frontier import Frontier
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, ProgressMark
from lanestitch.stream.records.settings import Settings
from tests.stream.cluster import Cluster
from tests.stream.traffic import END, START, drive, exactly, simulated, stitch, trajectories

RAW = Settings(smooth=False)
FREE = {"seed": 7, "length": 8000, "segments": 4, "lanes": 2, "rate": 3, "duration": 300}


@functools.cache
def recording(stalled=None, since=0, **scene):
    """Each record with its time. From `since` on, the marks of a `stalled` segment say that one track stays open."""
    simulation = simulated(**scene)
    timed = [(START, simulation.roster)]
    for time, record in with_marks(Scene(**scene), simulation.fragments):
        is_stalled = isinstance(record, ProgressMark) and record.segment == stalled
        timed.append(
            (time, replace(record, oldest_open=min(record.oldest_open, START + since)) if is_stalled else record)
        )
    return timed


def delays(timed, since=0, until=240):
    """Of the trajectories that end between these times."""
    pipeline = Pipeline(RAW)
    out = [(time, each) for time, record in timed for each in trajectories(pipeline.accept(Arrival(record)))]
    out += [(float("inf"), each) for each in trajectories(pipeline.finish())]
    return [time - each.timestamp[-1] for time, each in out if since <= each.timestamp[-1] - START <= until]


def marked(fragments, until):
    """Sorted fragments of one segment among its marks."""
    timed = [(fragment.timestamp[-1], fragment) for fragment in fragments]
    for now in range(int(START), int(START + until)):
        oldest = min((each.timestamp[0] for each in fragments if each.timestamp[-1] >= now), default=now)
        timed.append((now, ProgressMark(now, min(oldest, now), 1)))
    return sorted(timed, key=lambda each: each[0])


def test_four_segments_in_free_flow_take_little_longer_than_one():
    assert statistics.median(delays(recording(**FREE), since=120)) < 30


def test_a_vehicle_does_not_wait_for_a_segment_that_stalls_behind_it():
    assert statistics.median(delays(recording("seg0", 170, **FREE), since=180, until=205)) < 30


@pytest.mark.parametrize(("speed", "waits"), [(90, False), (15, True)])
def test_a_standing_stub_is_waited_for_only_in_slow_traffic(speed, waits):
    traffic = [drive(f"car{time}", time, time + 400 / speed, entered=time, speed=speed) for time in range(0, 90, 3)]
    stub = drive("stub", 40, 41, entered=-2000, speed=0.1, y=30)
    pipeline = Pipeline(RAW)
    rejected = [
        time - START
        for time, record in marked([*traffic, stub], 200)
        for result in pipeline.accept(Arrival(record))
        if getattr(result, "fragment_id", None) == "stub"
    ]
    assert len(rejected) == 1
    assert (rejected[0] > 41 + RAW.max_gap) == waits


@pytest.mark.parametrize(
    "fault",
    [
        Fault(clock=1.5, begin=6000, since=220),
        Fault(dark=True, begin=5600, end=6400, since=220),
        Fault(dark=True, begin=6100, since=220, until=234),
    ],
    ids=["a clock jumps", "a seam goes dark", "the last segment is dark for a while"],
)
def test_a_fault_ahead_of_the_slowest_segment_breaks_no_more_vehicles(monkeypatch, fault):
    def whole():
        results = stitch([record for _, record in recording("seg0", **FREE, faults=(fault,))], RAW)
        return evaluate(trajectories(results), truth=simulated(**FREE, faults=(fault,)).truth).score.whole

    ahead, move_to = whole(), Frontier.move_to
    monkeypatch.setattr(Frontier, "move_to", lambda frontier, _: move_to(frontier, {}))
    assert ahead >= whole() - 0.005


def test_crashes_change_nothing_while_segments_run_ahead():
    records = [
        record for _, record in recording("seg0", 170, **FREE, faults=(Fault(clock=1.5, begin=6000, since=220),))
    ]
    cluster = Cluster(RAW, partitions=3)
    cluster.send([*records, END])
    assert exactly(cluster.stumble(random.Random(1), 300, 0.3)) == exactly(stitch(records, RAW))
