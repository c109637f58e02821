from dataclasses import astuple, replace

import numpy as np
import pytest

from lanestitch.errors import LanestitchError
from lanestitch.lab.evaluation.evaluation import evaluate
from lanestitch.lab.evaluation.report import table
from lanestitch.lab.simulation import Scene, simulate
from lanestitch.lab.truth.known import Label, Motion
from lanestitch.stream.records.public import Link, Trajectory


def drive(name, enters, x_from=0, x_to=2000, y=6.0, direction=1, **others):
    """A vehicle at 50 ft/s, seen from `x_from` to `x_to` of its way."""
    x = np.arange(x_from, x_to + 1, 5.0)
    arrays = enters + x / 50, x * direction, np.full(len(x), y), np.full(len(x), 50.0), np.zeros(len(x), bool)
    return replace(Trajectory(name, "road", direction, (name,), *arrays), **others)


def flow(direction=1):
    return [drive(f"v{n}", 1000 + 10 * n, direction=direction) for n in range(8)]


@pytest.mark.parametrize("direction", [1, -1])
def test_sound_traffic_has_no_findings(direction):
    found = evaluate(flow(direction)).plausibility
    assert (found.span_road, found.reverse, found.accelerate_implausibly, found.collide) == (1, 0, 0, 0)
    assert (found.plausible_accelerations, found.places) == (1, [])


def test_true_motion_is_plausible():
    simulation = simulate(Scene(traffic="stop-and-go", duration=200, directions=(-1,), length=1200))
    trajectories = [
        Trajectory(name, "road", -1, (), time, x, y, x * 0, x * 0 > 0, length=length, width=width)
        for name, time, x, y, length, width in simulation.motion.values()
    ]
    found = evaluate(trajectories).plausibility
    assert (found.span_road, found.reverse, found.collide, found.places) == (1, 0, 0, [])


def test_breaks_point_at_the_place_and_the_camera():
    broken = [drive(f"{n}{x}", 1015 + 10 * n, x, x + 1020, y=18) for n in range(2) for x in (0, 1050)]
    broken = [replace(each, x_position=each.x_position.clip(max=2000)) for each in broken]
    evaluation = evaluate(flow() + broken, cameras={each.id: "pole 7" for each in broken})
    [place] = evaluation.plausibility.places
    assert (place.x_from, place.x_to, place.ended, place.began, place.camera) == (1000, 1100, 2, 2, "pole 7")
    assert evaluation.plausibility.span_road == 8 / 12
    assert "1,000 to 1,100" in table(evaluation)


def test_the_ends_of_the_recording_and_continuations_are_no_breaks():
    cut_by_the_start, cut_by_the_end = drive("early", 980, x_from=1000, y=18), drive("late", 1090, x_to=1000, y=18)
    parts = drive("first", 1025, x_to=900, y=30), drive("second", 1025, x_from=905, y=30, continues="first")
    found = evaluate([*flow(), cut_by_the_start, cut_by_the_end, *parts[::-1]]).plausibility
    assert (found.span_road, found.places) == (1, [])


def test_reversing_and_harsh_acceleration_are_counted():
    trajectories = flow()
    trajectories[0].x_position[100] -= 7
    trajectories[1].x_position[100] += 0.4
    trajectories[2].x_position[100] += 0.15  # Hard, at 30 ft/s², but tyres can do it.
    found = evaluate(trajectories).plausibility
    assert (found.reverse, found.accelerate_implausibly) == (1 / 8, 2 / 8)
    assert found.plausible_accelerations == 1 - 6 / (8 * 399)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_collision_needs_shared_ground(direction):
    def collide(**behind):
        lorry = drive("lorry", 1001, direction=direction, **behind)
        return evaluate(
            [*flow(direction), drive("beside", 1000.5, y=30, direction=direction), lorry]
        ).plausibility.collide

    assert collide(length=70) == 2 / 10
    assert collide(length=40) == 0
    assert collide(length=70, y=18) == 0
    assert collide(length=70, corridor="other") == 0


def test_metres_have_the_same_limits():
    wobbly = drive("v", 1000)
    wobbly.x_position[100] += 0.1
    assert evaluate([wobbly], "feet").plausibility.accelerate_implausibly == 0
    assert evaluate([wobbly], "metres").plausibility.accelerate_implausibly == 1


def test_position_error_covers_whole_vehicles_and_their_gaps():
    whole, broken = flow()[:2]
    motion = {name: Motion(name, t.timestamp, t.x_position, t.y_position) for name, t in (("a", whole), ("b", broken))}
    truth = {"v0": Label("a"), "v1": Label("b"), "dropped": Label("b")}
    imputed = np.arange(401) < 100
    whole = replace(whole, x_position=whole.x_position + 4 * imputed, y_position=whole.y_position + 1, imputed=imputed)
    broken = replace(broken, x_position=broken.x_position + 50)
    error = evaluate([whole, broken], truth=truth, motion=motion).position_error
    assert (error.vehicles, error.along, error.across, error.along_imputed) == pytest.approx(
        (1, 4 * (100 / 401) ** 0.5, 1, 4)
    )
    with pytest.raises(LanestitchError, match="'a' has no true motion"):
        evaluate([whole], truth=truth, motion={})


def test_an_empty_result_and_a_single_sample_can_be_judged():
    assert "No trajectory has samples" in table(evaluate([]))
    assert evaluate([drive("dot", 1000, x_to=0)]).plausibility.trajectories == 1


def test_names_cannot_steer_the_terminal():
    trajectories = [replace(each, corridor="a\x1b[2J\nb") for each in [*flow(), drive("lost", 1015, x_to=900, y=18)]]
    assert r"a\x1b[2J\nb" in table(evaluate(trajectories))


def hota(trajectories, vehicles):
    motion = {each.id: Motion(each.id, each.timestamp, each.x_position, each.y_position) for each in vehicles}
    return astuple(evaluate(trajectories, motion=motion).hota)


@pytest.mark.parametrize("direction", [1, -1])
def test_hota_tells_detection_from_association(direction):
    def car(*way, **others):
        return drive("car", 1000, *way, direction=direction, **others)

    truth = [car(0, 995)]
    assert hota(truth, truth) == pytest.approx((1, 1, 1))
    assert hota([car(0, 495), car(500, 995)], truth) == pytest.approx((0.5**0.5, 1, 0.5))
    assert hota([car(0, 995), car(0, 995, y=7)], truth) == pytest.approx((0.5**0.5, 0.5, 1))
    assert hota([car(0, 995, y=8)], truth) == pytest.approx((10 / 19,) * 3)  # An overlap of a half.
    assert hota([car(0, 995, y=30)], truth) == (0, 0, 0)


def test_hota_bears_a_wild_clock_and_a_parked_vehicle():
    parked = drive("parked", 1000, y=30, direction=-1, x_position=np.zeros(401))
    truth = [*flow(-1), parked]
    assert hota(truth, truth) == pytest.approx((1, 1, 1))
    assert hota([*truth, replace(parked, timestamp=np.linspace(0, 8e9, 401))], truth)[1] < 1e-6


def test_sure_links_are_counted_between_real_fragments():
    truth = {name: Label(vehicle) for name, vehicle in zip("abcde", ["1", "1", "1", "2", ""], strict=True)}
    links = Link("a", "b", 0, 1.0), Link("b", "c", 0, 0.9), Link("c", "d", 0, 0.99), Link("d", "e", 0, 1.0)
    score = evaluate([drive("v", 0, fragment_ids=tuple("abcde"), links=links)], truth=truth).score
    assert (score.sure, score.sure_right) == (2 / 3, 1 / 2)
