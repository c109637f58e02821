"""Faults that `simulate` put in are linked across, smoothed away and reported. A healthy site is left alone."""

import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import recordings
from lanestitch.lab.evaluation.evaluation import evaluate
from lanestitch.lab.simulation import Fault, Scene, simulate
from lanestitch.lab.truth.files import read_truth
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, ProgressMark, Trajectory
from lanestitch.stream.records.settings import Settings
from tests.stream.cluster import Cluster
from tests.stream.traffic import END, accounted, exactly, stitch

ROAD = Scene(length=2400, duration=200, lanes=2, rate=5, camera_names=False)
JAM = replace(ROAD, traffic="stop-and-go")
SCENES = {
    "every camera": replace(ROAD, seed=201, clock_spread=0.3, offset_spread=10, directions=(-1,)),
    "a clock": replace(JAM, seed=202, faults=(Fault(clock=1, begin=1600),)),
    "a clock far behind": replace(ROAD, seed=203, faults=(Fault(clock=-5, begin=1600),)),
    "a segment's clock": replace(JAM, seed=204, segments=3, faults=(Fault(clock=-2, end=700),)),
    "a knock": replace(JAM, seed=205, camera_names=True, faults=(Fault(along=-25, across=8, end=700, since=100),)),
    "a segment's knock": replace(
        ROAD, seed=206, segments=3, faults=(Fault(along=30, across=-6, begin=1700, since=90),)
    ),
    "a while": replace(ROAD, seed=207, faults=(Fault(clock=1.5, begin=800, end=1500, since=60, until=140),)),
    "metres": replace(JAM, seed=208, units="metres", directions=(-1,), faults=(Fault(along=20, across=6, begin=1600),)),
}
simulated = cache(simulate)


@cache
def stitched(scene):
    traffic, pipeline = simulated(scene), Pipeline(Settings(units=scene.units))
    results = [each for record in (traffic.roster, *traffic.fragments) for each in pipeline.accept(Arrival(record))]
    results += pipeline.finish()
    assert accounted(results) == sorted(traffic.truth)
    return [each for each in results if isinstance(each, Trajectory)], pipeline.findings()


@pytest.mark.parametrize("name", SCENES)
def test_vehicles_come_out_whole(name):
    score = evaluate(stitched(SCENES[name])[0], truth=simulated(SCENES[name]).truth).score
    assert score.whole >= (0.85 if name == "a while" else 0.9)  # Those in view at a sudden change may break.
    assert score.sure_right >= 0.998
    assert score.sure >= 0.85


@pytest.mark.parametrize("name", ["a clock", "a segment's clock", "a knock", "a while", "metres"])
def test_the_findings_are_the_faults(name):
    scene, (fault,) = SCENES[name], SCENES[name].faults
    foot = 0.3048 if scene.units == "metres" else 1.0
    found = [each for each in stitched(scene)[1] if each.is_fault]
    wanted = [each for each in simulated(scene).faults if abs(each.clock) > 0.5 or abs(each.along) > 12 * foot]
    assert wanted
    for finding in found:
        middle = (finding.begin + finding.end) / 2
        known = min(wanted, key=lambda each: abs((each.begin + each.end) / 2 - middle))
        assert known.begin < middle < known.end
        assert (finding.kind, finding.camera) == ("offset", known.camera if scene.camera_names else None)
        assert finding.since == pytest.approx(known.since, abs=3 if fault.since else 10)
        assert finding.until == (pytest.approx(known.until, abs=3) if fault.until < scene.duration else None)
        assert finding.across == pytest.approx(known.across, abs=foot)
        assert finding.clock == pytest.approx(known.clock, abs=0.1)
        assert finding.along == pytest.approx(known.along, abs=(3 if finding.separable else 8) * foot)
    assert all(any(known.begin < (each.begin + each.end) / 2 < known.end for each in found) for known in wanted)


@pytest.mark.parametrize(
    ("seed", "fault"),
    [
        (216, Fault(clock=2, begin=720, since=100)),
        (220, Fault(clock=-2, begin=760, since=60, over=150)),
        (219, Fault(along=-50, begin=410, since=60, over=200)),
    ],
    ids=["a jump", "a drift", "a creep"],
)
def test_an_error_of_one_headway_is_found_at_a_blind_stretch_in_a_jam(seed, fault):
    scene = replace(JAM, seed=seed, length=1300, lanes=3, duration=450, faults=(fault,))
    found, findings = stitched(scene)
    score = evaluate(found, truth=simulated(scene).truth).score
    assert score.whole >= 0.85
    assert score.sure_right >= (0.998 if fault.over else 0.99)  # Some links are final before a jump is found.
    first, *_, last = (each for each in findings if each.kind != "dark" and each.until is None)
    speed = 30  # Of those that cross. At one speed, a clock may be taken for a shift.
    ahead = last.along - first.along - speed * (last.clock - first.clock)
    assert ahead == pytest.approx(fault.along - speed * fault.clock, abs=15)


def test_a_drift_of_one_headway_is_found_between_two_segments():
    fault = Fault(clock=-2.2, end=1050, since=60, over=300)
    scene = replace(JAM, seed=5407, duration=480, lanes=4, segments=3, cut="harsh", faults=(fault,))
    found, findings = stitched(scene)
    assert evaluate(found, truth=simulated(scene).truth).score.sure_right >= 0.998
    clocks = [each.clock for each in findings if each.kind != "dark" and each.until is None]
    assert clocks[0] - clocks[-1] == pytest.approx(fault.clock, abs=0.4)


def test_lanes_are_lined_up_across_a_dead_pole():
    scene = replace(
        ROAD, seed=214, lanes=3, faults=(Fault(dark=True, begin=900, end=1500), Fault(across=6, begin=1200))
    )
    found, findings = stitched(scene)
    assert evaluate(found, truth=simulated(scene).truth).score.whole >= 0.95
    across = [each.across for each in findings if each.kind != "dark"]
    assert across[-1] - across[0] == pytest.approx(6, abs=1.5)


def test_one_speed_cannot_tell_a_clock_from_a_shift():
    scene = replace(ROAD, lanes=1, demand=2200, duration=100, seed=209, faults=(Fault(clock=0.5, begin=1600),))
    found = [each for each in stitched(scene)[1] if each.is_fault]
    assert found
    assert not any(each.separable for each in found)


@pytest.mark.parametrize("name", ["a clock far behind", "a segment's clock", "a knock"])
def test_motion_is_in_the_frame_that_most_cameras_share(name):
    traffic, errors = simulated(SCENES[name]), []
    for trajectory in stitched(SCENES[name])[0]:
        if truth := traffic.motion.get(traffic.truth[trajectory.fragment_ids[0]].vehicle_id):
            true_x = np.interp(trajectory.timestamp, truth.timestamp, truth.x_position)
            errors.append(abs(trajectory.x_position - true_x)[~trajectory.imputed].max())
    assert np.quantile(errors, 0.9) < 10


def test_raw_samples_are_never_corrected():
    traffic = simulated(SCENES["a clock far behind"])
    times = {fragment.id: fragment.timestamp for fragment in traffic.fragments}
    for result in stitch([traffic.roster, *traffic.fragments], Settings(smooth=False)):
        if isinstance(result, Trajectory):
            reported = np.sort(np.concatenate([times[name] for name in result.fragment_ids]))
            assert result.timestamp == pytest.approx(reported, abs=1e-5, rel=0)


def test_a_fault_beyond_reach_is_reported_and_its_links_are_not_sure():
    scene = replace(ROAD, seed=210, lanes=3, faults=(Fault(clock=25, begin=1600),))
    found, findings = stitched(scene)
    (mismatch,) = [each for each in findings if each.kind == "mismatch"]
    assert mismatch.begin == pytest.approx(min(each.begin for each in simulated(scene).faults if each.clock), abs=20)
    assert "offset" not in {each.kind for each in findings}
    assert evaluate(found, truth=simulated(scene).truth).score.sure_right >= 0.998


@pytest.mark.parametrize(
    "scene",
    [
        replace(ROAD, seed=211, ramps=True),
        replace(JAM, seed=212, segments=2, cut="patchy"),
        replace(ROAD, seed=5008, lanes=4, segments=2, cut="harsh", camera_names=True),
    ],
)
def test_a_healthy_site_has_no_findings(scene):
    assert {each.kind for each in stitched(scene)[1]} == {"healthy"}


@pytest.mark.parametrize("marks", [False, True])
def test_crashes_change_nothing_of_what_is_learned(marks):
    faults = Fault(clock=1, begin=1100), Fault(along=25, across=8, begin=400, end=800, since=60)
    traffic = simulated(replace(ROAD, seed=213, length=1600, duration=120, segments=2, faults=faults))
    records = [traffic.roster]
    for fragment in traffic.fragments:
        end = fragment.timestamp[-1]
        records += [fragment, *[ProgressMark(end, end - 10, 1, segment=fragment.segment)] * marks]
    cluster = Cluster(partitions=2)
    cluster.send([*records, END])
    assert exactly(cluster.stumble(random.Random(marks), batch=40, crashes=0.5)) == exactly(stitch(records))


@pytest.mark.parametrize(
    ("name", "floor"), [("us101-uncalibrated", 0.95), ("lane-clock", 0.95), ("jam-clock", 0.93), ("jam-knocked", 0.93)]
)
def test_benchmark_faults(shared, name, floor):
    found = recordings.stitched(recordings.read_records(shared / f"bench/faults/{name}.fragments.jsonl.gz"))
    score = evaluate(found, truth=read_truth(shared / f"bench/faults/{name}.truth.csv")).score
    assert score.whole >= floor
    assert score.sure_right >= 0.998
