from dataclasses import replace

import numpy as np
import pytest

from lanestitch.lab.simulation import Fault, Scene, simulate

CLEAN = Scene(cut="clean", duration=40, length=1400, lanes=2)


@pytest.fixture(scope="module")
def healthy():
    return simulate(CLEAN)


def misses(simulation, fragment, clock=0.0):
    motion = simulation.motion[simulation.truth[fragment.id].vehicle_id]
    time = fragment.timestamp - clock
    x, y = (np.interp(time, motion.timestamp, true) for true in (motion.x_position, motion.y_position))
    return fragment.x_position - x, fragment.y_position - y


def added(healthy, **habit):
    simulation = simulate(replace(CLEAN, **habit))
    new = [fragment for fragment in simulation.fragments if fragment.id not in healthy.truth]
    assert new
    return simulation, new


@pytest.mark.parametrize("road", [{}, {"directions": (-1,), "units": "metres", "origin": (500, -20)}], ids=str)
def test_the_known_faults_are_exactly_what_separates_fragments_from_the_truth(road):
    faults = (Fault(clock=-2, begin=700, since=10, until=30), Fault(along=25, across=8, end=1000, since=20))
    simulation = simulate(replace(CLEAN, clock_spread=0.3, offset_spread=10, faults=faults, **road))
    assert len({known.clock for known in simulation.faults}) == 6
    for fragment in simulation.fragments:
        assert any(
            known.since - 0.01 <= fragment.timestamp[0] - known.clock
            and fragment.timestamp[-1] - known.clock <= known.until + 0.01
            and abs(np.transpose(misses(simulation, fragment, known.clock)) - (known.along, known.across)).max() < 0.3
            for known in simulation.faults
            if known.camera == fragment.camera
        )


def test_a_drifting_clock_breaks_no_track(healthy):
    drifting = {f.id: f for f in simulate(replace(CLEAN, faults=(Fault(clock=2, over=20),))).fragments}
    assert drifting.keys() == healthy.truth.keys()
    for fragment in healthy.fragments:
        expected = np.minimum((fragment.timestamp - CLEAN.start) / 10, 2)
        np.testing.assert_allclose(drifting[fragment.id].timestamp - fragment.timestamp, expected, atol=0.002)


def test_nothing_is_seen_in_the_dark_and_all_else_is(healthy):
    def counts(simulation):
        time, x = (np.concatenate([getattr(f, n) for f in simulation.fragments]) for n in ("timestamp", "x_position"))
        dark = (x >= 400) & (x < 1000) & ((time - CLEAN.start - 5) % 20 < 8)
        return dark.sum(), (~dark).sum()

    ill = simulate(replace(CLEAN, faults=(Fault(dark=True, begin=400, end=1000, since=5, until=13, every=20),)))
    assert counts(ill)[0] == 0 < counts(healthy)[0]
    assert counts(ill)[1] == pytest.approx(counts(healthy)[1], rel=0.01)


def test_fragments_stay_in_order_with_unique_ids_under_every_fault():
    habits = {"coasting": 3, "stubs": 0.3, "cabs": 1, "frozen": 0.1, "tiny": 0.1, "clock_spread": 1}
    faults = (Fault(clock=-150, begin=400, since=120), Fault(dark=True, until=3, every=30))
    simulation = simulate(Scene(duration=180, length=800, lanes=1, rate=2, faults=faults, **habits))
    order = [(fragment.timestamp[-1], fragment.id) for fragment in simulation.fragments]
    assert order == sorted(order)
    assert len(simulation.truth) == len(order)
    assert all(len(f.timestamp) > 1 and (np.diff(f.timestamp) > 0).all() for f in simulation.fragments)


def test_a_coasting_tracker_adds_a_straight_tail(healthy):
    coasting = {f.id: f for f in simulate(replace(CLEAN, coasting=2)).fragments}
    for fragment in healthy.fragments:
        x = coasting[fragment.id].x_position
        assert np.array_equal(x[:-20], fragment.x_position)
        assert abs(np.diff(x[-21:], 2)).max() < 0.03
        assert x[-1] - x[-2] == pytest.approx(x[-21] - x[-22], abs=0.5)


def test_a_cab_is_the_front_of_its_truck(healthy):
    simulation, cabs = added(healthy, cabs=1)
    for cab in cabs:
        truck = simulation.motion[simulation.truth[cab.id].vehicle_id]
        assert misses(simulation, cab)[0] + cab.length == pytest.approx(truck.length, abs=0.2)


def test_stubs_are_brief_and_poor(healthy):
    simulation, _ = added(healthy, stubs=1)
    stubs = [fragment for fragment in simulation.fragments if np.ptp(fragment.timestamp) < 1.5]
    assert len(stubs) > len(healthy.fragments)
    assert 1 < np.std([misses(simulation, stub)[0].mean() for stub in stubs]) < 4


def test_frozen_and_tiny_boxes_are_ghosts(healthy):
    simulation, boxes = added(healthy, frozen=0.3, tiny=0.3)
    assert {simulation.truth[box.id].vehicle_id for box in boxes} == {""}
    speeds = [np.ptp(box.x_position) / np.ptp(box.timestamp) for box in boxes if box.length > 2]
    assert 0 < len(speeds) < len(boxes)
    assert min(speeds) < 1 < max(speeds) < 70
