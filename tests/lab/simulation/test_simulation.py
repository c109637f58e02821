import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from lanestitch.errors import SettingsError
from lanestitch.lab.simulation import CUTS, Scene, sightings, simulate
from lanestitch.lab.simulation.recorder import LONGEST_TRACK

BUSY = Scene(traffic="stop-and-go", duration=200, segments=3, ramps=True, seed=3)


@pytest.fixture(scope="module")
def busy():
    return simulate(BUSY)


def content(fragments):
    return [(f.id, f.timestamp.tobytes(), f.x_position.tobytes(), f.y_position.tobytes(), f.length) for f in fragments]


def speed(motion):
    return abs(np.diff(motion.x_position)) / np.diff(motion.timestamp)


def errors(simulation):
    """Each real fragment, with its errors along the road."""
    for fragment in simulation.fragments:
        if vehicle := simulation.truth[fragment.id].vehicle_id:
            motion = simulation.motion[vehicle]
            yield fragment, fragment.x_position - np.interp(fragment.timestamp, motion.timestamp, motion.x_position)


def test_the_seed_decides_everything():
    scene = Scene(duration=20)
    assert content(simulate(scene).fragments) == content(sighting.fragment for sighting in sightings(scene))
    assert not set(content(simulate(scene).fragments)) & set(content(simulate(replace(scene, seed=1)).fragments))


def test_fragments_come_in_order_with_unique_ids():
    simulation = simulate(Scene(duration=LONGEST_TRACK + 30, length=1000, directions=(1, -1), cut="harsh"))
    order = [(fragment.timestamp[-1], fragment.id) for fragment in simulation.fragments]
    assert order == sorted(order)
    assert list(simulation.truth) == [fragment.id for fragment in simulation.fragments]
    assert {fragment.direction for fragment in simulation.fragments} == {1, -1}


def test_an_endless_scene_streams():
    first = list(itertools.islice(sightings(Scene(duration=math.inf)), 50))
    assert first[-1].fragment.timestamp[-1] < Scene().start + 30


def test_clean_fragments_lie_on_the_true_motion_and_cover_it():
    simulation = simulate(Scene(cut="clean", duration=40, directions=(-1,), empty_ends=True))
    assert max(abs(error).max() for _, error in errors(simulation)) < 0.1
    assert set(Counter(label.vehicle_id for label in simulation.truth.values()).values()) == {6}
    for motion in simulation.motion.values():
        assert motion.x_position[0] >= 2000
        assert motion.x_position[-1] <= 0


@pytest.mark.parametrize("name", ["field", "patchy", "harsh"])
def test_each_cut_has_its_errors(name):
    cut, simulation = CUTS[name], simulate(Scene(cut=name, length=6000, duration=60))
    by_camera = {}
    for fragment, error in errors(simulation):
        by_camera.setdefault(fragment.camera, []).append(error)
    offsets = [np.concatenate(each).mean() for each in by_camera.values()]
    assert np.std(offsets) == pytest.approx(cut.offset, rel=0.4)
    noise = np.concatenate([np.concatenate(each) - np.concatenate(each).mean() for each in by_camera.values()])
    assert np.median(abs(noise)) / 0.674 == pytest.approx(cut.noise, rel=0.15)
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] > 0.7

    vehicles = [label.vehicle_id for label in simulation.truth.values()]
    assert vehicles.count("") / len(vehicles) == pytest.approx(cut.ghosts, rel=0.5)
    sizes = [f.length / simulation.motion[v].length for f, v in zip(simulation.fragments, vehicles, strict=True) if v]
    assert np.log(sizes).std() == pytest.approx(cut.size_error, rel=0.15)
    seen = np.sort(np.concatenate([fragment.x_position for fragment, _ in errors(simulation)]))
    assert np.diff(seen).max() == pytest.approx(cut.blind_stretch, rel=0.15)


def test_waves_bring_vehicles_to_a_standstill(busy):
    longest = []
    for motion in busy.motion.values():
        runs = [len(list(run)) for standing, run in itertools.groupby(speed(motion) < 1) if standing]
        longest.append(max(runs, default=0) / 4)
    assert 20 <= np.quantile(longest, 0.6) <= 40
    assert max(speed(motion).max() for motion in busy.motion.values()) > 40


def test_a_queue_grows_upstream():
    scene = Scene(traffic="queue", length=3000, duration=180, lanes=2)
    motion = simulate(scene).motion.values()
    time, x = (np.concatenate([each[field][1:] for each in motion]) for field in (1, 2))
    slow = np.concatenate([speed(each) for each in motion]) < 30
    tails = [x[slow & (time < scene.start + until)].min(initial=3000) for until in (10, 100, 180)]
    assert tails[0] - 400 > tails[1] > tails[2] + 400


def test_vehicles_neither_reverse_nor_jerk(busy):
    for motion in busy.motion.values():
        assert (np.diff(motion.x_position) >= 0).all()
    accelerations = np.concatenate([np.diff(speed(motion)) * 4 for motion in busy.motion.values()])
    assert (abs(accelerations) <= 10).mean() > 0.999


def test_vehicles_change_lanes_and_use_the_ramps(busy):
    inside = [m for m in busy.motion.values() if BUSY.start < m.timestamp[0] < m.timestamp[-1] < BUSY.start + 199]
    assert any(motion.x_position[0] > 500 for motion in inside)
    assert any(motion.x_position[-1] < 1500 for motion in inside)
    assert sum(np.ptp(motion.y_position) > 9 for motion in busy.motion.values()) > 10


def test_segments_follow_x_in_both_directions():
    simulation = simulate(Scene(segments=3, duration=20, directions=(1, -1), corridor="ring"))
    assert simulation.roster.corridor == "ring"
    for direction, names in simulation.roster.segments.items():
        own = [fragment for fragment in simulation.fragments if fragment.direction == direction]
        middles = [np.mean([fragment.x_position.mean() for fragment in own if fragment.segment == n]) for n in names]
        assert len(middles) == 3
        assert middles == sorted(middles)


def test_a_parked_vehicle_is_reported_at_intervals():
    simulation = simulate(Scene(parked=True, cut="clean", duration=250, length=600, lanes=1))
    parked = [fragment for fragment in simulation.fragments if np.ptp(fragment.x_position) == 0]
    assert [round(np.ptp(fragment.timestamp)) for fragment in parked] == [LONGEST_TRACK, LONGEST_TRACK, 50]
    assert len({simulation.truth[fragment.id].vehicle_id for fragment in parked}) == 1


def test_units_and_origin_only_move_the_numbers():
    scene = Scene(duration=15)
    moved = simulate(replace(scene, units="metres", origin=(-5000, 40), sizes=False, classes=False)).fragments
    for feet, metres in zip(simulate(scene).fragments, moved, strict=True):
        np.testing.assert_allclose(metres.x_position, feet.x_position * 0.3048 - 5000, atol=0.005)
        np.testing.assert_allclose(metres.y_position, feet.y_position * 0.3048 + 40, atol=0.005)
        assert (metres.length, metres.vehicle_class) == (None, None)


@pytest.mark.parametrize("rate", [2, 25, 30])
def test_samples_come_at_the_rate(rate):
    fragments = simulate(Scene(duration=10, rate=rate)).fragments
    np.testing.assert_allclose(np.concatenate([np.diff(each.timestamp) for each in fragments]), 1 / rate, atol=0.0011)


@pytest.mark.parametrize(
    "wrong",
    [
        {"seed": -1},
        {"traffic": "jam"},
        {"cut": "rough"},
        {"length": 500, "segments": 2},
        {"length": math.nan},
        {"duration": 0},
        {"lanes": 0},
        {"directions": (1, 1)},
        {"rate": 60},
        {"demand": 0},
    ],
    ids=str,
)
def test_an_impossible_scene_is_refused_by_name(wrong):
    with pytest.raises(SettingsError, match=f"^{next(iter(wrong))} must be"):
        Scene(**wrong)
