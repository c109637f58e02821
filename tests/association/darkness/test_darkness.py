"""Dark stretches are found where they are and nowhere else, and vehicles cross them whole."""

import math
import random

import pytest

from benchmarks.recordings import read_records, stitched
from lanestitch.association.darkness.bridge import LONGEST_CROSSING
from lanestitch.association.darkness.stretches import Darkness
from lanestitch.lab.evaluation.evaluation import evaluate
from lanestitch.lab.simulation import Fault
from lanestitch.lab.truth.files import read_truth
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, ProgressMark
from lanestitch.stream.records.settings import Settings
from tests.stream.cluster import Cluster
from tests.stream.traffic import END, START, accounted, drive, exactly, simulated, stitch, trajectories

RAW = Settings(smooth=False)
JAM = {"traffic": "stop-and-go", "length": 1800, "duration": 240, "lanes": 2, "rate": 4, "empty_ends": True}
FREE = {"length": 3000, "duration": 120, "rate": 4, "empty_ends": True}


def dark(**where):
    return (Fault(dark=True, **where),)


@pytest.fixture
def found(monkeypatch):
    """Gives what every window of the test has reported, with times counted from the start."""
    lookouts, create = [], Darkness.__init__
    monkeypatch.setattr(Darkness, "__init__", lambda self: lookouts.append(self) or create(self))
    return lambda: [
        (one.begin, one.end, one.since - START, one.until - START) for each in lookouts for one in each.stretches()
    ]


def score(scene):
    simulation = simulated(**scene)
    results = stitch([simulation.roster, *simulation.fragments], RAW)
    assert accounted(results) == sorted(simulation.truth)
    return evaluate(trajectories(results), truth=simulation.truth).score


@pytest.mark.parametrize(
    ("floor", "scene", "fault"),
    [
        (0.92, JAM, {"begin": 500, "end": 1300}),
        (0.92, JAM | {"segments": 2}, {"begin": 600, "end": 1200, "since": 90}),
        (0.92, JAM | {"segments": 3}, {"begin": 550, "end": 1250, "since": 100, "until": 220}),
        (0.92, JAM, {"begin": 0, "end": 1800, "since": 200, "until": 280}),
        (0.92, JAM, {"begin": 1300, "end": 1800, "since": 150, "until": 250}),
        (0.92, FREE, {"begin": 500, "end": 2500}),
    ],
    ids=["inside", "at an edge", "a whole segment", "the whole road", "the last pole", "free flow"],
)
def test_a_dark_stretch_is_found_and_crossed(found, floor, scene, fault):
    measured = score(scene | {"seed": 21, "faults": dark(**fault)})
    assert measured.whole >= floor
    assert measured.sure_right >= 0.998
    assert measured.sure >= 0.85
    place = pytest.approx((fault["begin"], fault["end"]), abs=40)
    time = pytest.approx((fault.get("since", 5), fault.get("until", math.inf)), abs=10)
    assert any(stretch[:2] == place and stretch[2:] == time for stretch in found()), found()


@pytest.mark.parametrize("scene", [{"demand": 150, "duration": 900}, {"traffic": "stop-and-go", "cut": "harsh"}])
def test_ramps_a_short_overpass_and_the_end_of_a_recording_are_no_darkness(found, scene):
    score({"seed": 22, "ramps": True, "segments": 2, "duration": 150, "rate": 4} | scene)
    assert found() == []


def test_dropouts_beside_an_overpass_are_no_darkness(found):
    road = {"seed": 503, "length": 3000, "duration": 450, "lanes": 2, "rate": 5, "segments": 2}
    score(road | {"ramps": True, "cut": "patchy", "camera_names": False})
    assert found() == []


def test_restores_and_batches_change_nothing():
    faults = dark(begin=200, end=600, since=20) + dark(begin=900, end=1800, since=100, until=115)
    simulation = simulated(**JAM | {"seed": 23, "segments": 2, "duration": 130, "faults": faults})
    records = [simulation.roster, *simulation.fragments]
    cluster = Cluster(RAW)
    cluster.send([*records, END])
    assert exactly(cluster.stumble(random.Random(0), batch=30, crashes=0.5)) == exactly(stitch(records, RAW))


def test_a_users_cost_can_forbid_a_link_across_the_dark():
    simulation = simulated(**FREE | {"seed": 21, "faults": dark(begin=500, end=2500)})

    def leaps(link_cost):
        results = stitch(simulation.fragments, RAW, link_cost=link_cost)
        return sum(link.gap > 15 for trajectory in trajectories(results) for link in trajectory.links)

    assert leaps(lambda a, b, cost: cost) > 100
    assert leaps(lambda a, b, cost: math.inf if b.x_position[0] - a.x_position[-1] > 1500 else cost) == 0


def test_a_vehicle_that_never_comes_out_is_given_up():
    """Traffic passes a dark stretch, and then a last car creeps into it at a foot in ten seconds."""
    fragments = [drive("last", 200, 300, entered=-4700, speed=0.1)]
    for time in range(0, 60, 3):
        fragments += [
            drive(f"{side}{time}", time + lag, time + lag + 8, entered=time) for side, lag in (("a", 0), ("b", 20))
        ]
    records = sorted(fragments, key=lambda fragment: fragment.timestamp[-1])
    records += [ProgressMark(START + time, START + time, 1) for time in range(302, 1200, 2)]
    pipeline, released = Pipeline(RAW), {}
    for record in records:
        for trajectory in trajectories(pipeline.accept(Arrival(record))):
            released[trajectory.fragment_ids] = getattr(record, "time", START) - START
    assert ("a30", "b30") in released
    assert LONGEST_CROSSING <= released["last",] - 300 <= LONGEST_CROSSING + 60


@pytest.mark.parametrize(
    ("name", "floor"), [("jam-drops", 0.96), ("jam-dead-pole", 0.9), ("lane-dead-pole", 0.97), ("jam-dead-node", 0.75)]
)
def test_benchmark_vehicles_cross_the_dark(shared, name, floor):
    results = stitched(read_records(shared / f"bench/faults/{name}.fragments.jsonl.gz"))
    measured = evaluate(results, truth=read_truth(shared / f"bench/faults/{name}.truth.csv")).score
    assert measured.whole >= floor
    assert measured.sure_right >= 0.998
    assert measured.sure >= 0.85
