"""What real trackers make of a vehicle, case by case."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.recordings import read_records
from lanestitch.stream.records.settings import Settings
from tests.stream.traffic import START, TWO, chains, drive, rejects, stitch, trajectories

CAR, TRUCK, CAB = {"length": 15, "width": 6}, {"length": 70, "width": 8.5}, {"length": 16, "width": 8.5}


def moved(fragment, along):
    return replace(fragment, x_position=fragment.x_position + along)


def coasted(fragment, seconds, speed):
    """With a detector's noise, and then on at `speed`."""
    noise, ahead = (
        np.random.default_rng(1).normal(0, 0.5, (2, len(fragment.timestamp))),
        np.arange(1, seconds * 10) / 10,
    )
    t, x, y = fragment.timestamp, fragment.x_position + noise[0], fragment.y_position + noise[1]
    t, x, y = (np.append(seen, seen[-1] + rate * ahead) for seen, rate in ((t, 1), (x, speed), (y, 0)))
    return replace(fragment, timestamp=t, x_position=x, y_position=y)


def traffic(speed=90.0, y=6.0):
    """Vehicles that pass, one every three seconds, for a minute."""
    return [drive(f"t{at}", at, at + 12, entered=at, speed=speed, y=y, **CAR) for at in range(0, 60, 3)]


def in_order(*fragments):
    return sorted(fragments, key=lambda fragment: fragment.timestamp[-1])


@pytest.mark.parametrize("direction", [1, -1])
def test_a_successor_that_ends_while_its_predecessor_coasts_follows_it(direction):
    lost, brief, later = (
        coasted(drive("a", 0, 5, speed=20), 4, 35),
        drive("b", 6, 7, speed=20),
        drive("c", 9, 14, speed=20),
    )
    fragments = [
        replace(one, x_position=direction * one.x_position, direction=direction) for one in (brief, lost, later)
    ]
    (vehicle,) = trajectories(stitch(fragments))
    assert vehicle.fragment_ids == ("a", "b", "c")
    time = vehicle.timestamp - START
    assert direction * vehicle.x_position == pytest.approx(20 * time, abs=1.5)
    assert vehicle.imputed[(time > 7.3) & (time < 8.7)].all()


@pytest.mark.parametrize(
    ("speed", "trailer", "start", "end"), [(0, 70, 2, 8), (25, 54, 2, 8), (25, 70, 7, 12), (90, 54, 7, 12)]
)
def test_a_cab_joins_its_truck_and_moves_neither_its_rear_nor_its_length(speed, trailer, start, end):
    truck = drive("truck", 0, 10, speed=speed, length=trailer, width=8.5)
    (vehicle,) = trajectories(stitch(in_order(truck, moved(drive("cab", start, end, speed=speed, **CAB), 54))))
    assert (vehicle.fragment_ids, vehicle.length) == (("truck", "cab"), trailer)
    assert vehicle.x_position == pytest.approx(speed * (vehicle.timestamp - START), abs=0.1)


def test_a_long_ghost_does_not_take_a_passing_car_for_its_cab():
    car = [drive(name, start, start + 4, speed=85, **CAR) for name, start in (("a", 0), ("b", 3.8), ("c", 7.6))]
    ghost = drive("ghost", 5.0, 5.4, speed=50, length=28, width=6)
    ghost = moved(ghost, 85 * 5.2 - 30 - ghost.x_position.mean())
    assert ("a", "b", "c") in chains(stitch(in_order(*car, ghost)))


def test_the_car_that_stands_before_a_truck_is_not_its_cab():
    car = moved(drive("car", 2, 8, speed=0, **CAR), 75)
    assert chains(stitch([car, drive("truck", 0, 10, speed=0, **TRUCK)])) == [("car",), ("truck",)]


@pytest.mark.parametrize(("units", "foot"), [("feet", 1.0), ("metres", 0.3048)])
def test_a_speck_is_no_vehicle_and_a_motorcycle_is(units, foot):
    sizes = {"car": (15, 6), "motorcycle": (7, 2.5), "speck": (0.8, 0.5)}
    fragments = [
        drive(name, 0, 5, y=12 * lane, length=length * foot, width=width * foot)
        for lane, (name, (length, width)) in enumerate(sizes.items())
    ]
    results = stitch(fragments, Settings(units=units))
    assert chains(results) == [("car",), ("motorcycle",)]
    assert [reject.fragment_id for reject in rejects(results)] == ["speck"]


def test_where_every_box_is_a_speck_the_sizes_are_at_fault():
    fragments = [replace(fragment, length=1.0, width=1.0) for fragment in traffic()]
    assert len(chains(stitch(fragments))) >= len(fragments) - 1


def test_a_box_that_stands_in_flowing_traffic_is_rejected_but_a_vehicle_on_the_shoulder_is_not():
    frozen, stopped = (
        moved(drive(name, 50, 54, speed=0, y=y, **CAR), 900) for name, y in (("frozen", 6), ("stop", 18))
    )
    assert [reject.fragment_id for reject in rejects(stitch(in_order(*traffic(), frozen, stopped)))] == ["frozen"]


def test_a_lone_stub_that_keeps_with_the_traffic_is_a_vehicle():
    stub, stray = (
        drive("stub", 50, 51.2, entered=40.5, speed=90, **CAR),
        drive("ghost", 52, 53.2, entered=30, speed=40, y=13),
    )
    assert [reject.fragment_id for reject in rejects(stitch(in_order(*traffic(), stub, stray)))] == ["ghost"]


@pytest.mark.parametrize("gap", [0.1, 0.5, 0.95])
@pytest.mark.parametrize("speed", [20.0, 100.0])
def test_no_vehicle_changes_lane_within_a_second(gap, speed):
    # Long after the recording began and far from the road's ends, where a break is dearest.
    whole = drive("whole", 0, 200, speed=speed, y=42)
    lost, found = drive("a", 100, 105, speed=speed), drive("b", 105 + gap, 110, speed=speed, y=18)
    first, last = drive("first", 0, 5, speed=speed, y=30), moved(drive("last", 0, 5, speed=speed, y=54), 200 * speed)
    assert len(chains(stitch(in_order(whole, first, last, lost, found)))) == 5


def test_a_standing_vehicle_does_not_change_lane_however_long_it_is_hidden():
    assert len(chains(stitch([drive("a", 0, 5, speed=0), drive("b", 25, 30, speed=0, y=18)]))) == 2


def test_a_poor_link_at_home_does_not_beat_a_hand_over():
    leaving, arriving = drive("a", 0, 8, speed=20, segment="a"), drive("b", 8.1, 30, speed=20, segment="b")
    follower = drive("follower", 11, 14, entered=1.5, speed=20, segment="a")
    assert chains(stitch([leaving, follower])) == [("a", "follower")]
    assert chains(stitch([TWO, leaving, follower, arriving])) == [("a", "b"), ("follower",)]


def test_an_open_link_with_no_rival_is_made_after_all():
    fragments = [drive("a", 0, 8, speed=20, segment="a"), drive("later", 11, 14, entered=1.5, speed=20, segment="a")]
    (alone,), (beside,) = trajectories(stitch(fragments)), trajectories(stitch([TWO, *fragments]))
    assert beside.fragment_ids == ("a", "later")
    assert beside.links[0].confidence <= alone.links[0].confidence < 1


@pytest.mark.parametrize(
    ("name", "expected"),
    [("stray-first-sample-0", [(0, 1)]), ("stray-first-sample-1", [(0, 1)]), ("handover-stolen", [(0, 2), (1,)])],
)
def test_cases_from_third_party_trackers(shared, name, expected):
    records = read_records(shared / f"bench/trackers/cases/{name}.jsonl")
    ids = [record.id for record in records if hasattr(record, "id")]
    assert chains(stitch(records)) == sorted(tuple(ids[line] for line in chain) for chain in expected)
