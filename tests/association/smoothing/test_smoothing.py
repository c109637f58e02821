import csv
import gzip
import json
from collections import defaultdict

import numpy as np
import pytest
from scipy.optimize import nnls

from lanestitch.association.smoothing.limits import within_limits
from lanestitch.association.smoothing.motion import raw_motion, reconstruct
from lanestitch.association.smoothing.system import lay_out, solve
from lanestitch.lab.simulation import Scene, simulate

START = 1_700_000_000.0
METRE = 1 / 0.3048


def cruise(t):
    return 310_000 + 60 * t + 20 * np.sin(t / 3)


def stop_and_go(t):
    """Brakes from 40 ft/s to stand from 20 s to 40 s, and is back at 40 ft/s after 50 s."""
    braking, leaving = np.clip(t - 10, 0, 10), np.clip(t - 40, 0, 10)
    return 40 * np.minimum(t, 20) - 2 * braking**2 + 2 * leaving**2 + 40 * np.maximum(t - 50, 0)


def emergency(braking):
    """From 100 ft/s to a standstill, after 10 s."""
    return lambda t: 100 * np.minimum(t, 10 + 100 / braking) - braking / 2 * np.clip(t - 10, 0, 100 / braking) ** 2


def seen(motion, begin, end, rate=10, offset=0.0, noise=0.0, seed=0):
    """One camera's fragment, with its times cut to the millisecond."""
    t = begin + np.arange(round((end - begin) * rate) + 1) / rate
    errors = np.random.default_rng(seed).normal(0, noise, (2, len(t)))
    return [(START + t).round(3), motion(t) + offset + errors[0], 6 + errors[1] / 3]


def joined(fragments):
    fragments = sorted(fragments, key=lambda fragment: fragment[0][0])
    columns = (np.concatenate(column, dtype=float) for column in zip(*fragments, strict=True))
    return *columns, np.array([len(fragment[0]) for fragment in fragments])


def rebuilt(*fragments, step=None, unit=1.0, hardest=10, reverses=False):
    """Reconstruct, and check what is promised of every trajectory."""
    t, x, y, speed, imputed = motion = reconstruct(*joined(fragments), step, unit)
    assert len(t) == len(x) == len(y) == len(speed) == len(imputed) > 0
    assert np.isfinite(motion).all()
    assert reverses or ((np.diff(x) >= 0).all() and (speed >= 0).all())
    if len(t) > 2:
        steps = np.diff(t)
        assert steps.min() > 0
        assert np.ptp(steps) < 3e-6
        for speeds in (np.diff(x) / steps, np.diff(y) / steps, speed[1:]):
            assert abs(np.diff(speeds) / steps[1:]).max() * unit <= hardest
    return t - START, x, y, speed, imputed


@pytest.mark.parametrize("rate", [2, 7.5, 10, 25, 30])
def test_the_grid_has_the_inputs_rate_and_span(rate):
    t, x, y, speed, imputed = rebuilt(seen(cruise, 0, 20, rate))
    assert t == pytest.approx(np.arange(20 * rate + 1) / rate, abs=1e-6)
    assert x == pytest.approx(cruise(t), abs=0.1)
    assert y == pytest.approx(6)
    assert speed == pytest.approx(60 + 20 / 3 * np.cos(t / 3), abs=0.4)
    assert not imputed.any()


def test_jitter_and_missed_frames_do_not_change_the_rate():
    rng = np.random.default_rng(1)
    t = (np.arange(600) / 30 + rng.uniform(-0.003, 0.003, 600))[rng.random(600) > 0.2]
    assert np.diff(rebuilt([START + t, cruise(t), 0 * t])[0]) == pytest.approx(1 / 30, abs=2e-6)


@pytest.mark.parametrize("step", [0.01, 0.04, 1, 10])
def test_a_set_rate_samples_the_same_motion(step):
    t, x, _, _, imputed = rebuilt(seen(cruise, 0, 10), seen(cruise, 13, 20), step=step)
    assert t == pytest.approx(np.arange(20 / step + 1) * step, abs=1e-6)
    assert x == pytest.approx(cruise(t), abs=0.3)
    assert imputed[(t > 10.1) & (t < 12.9)].all()
    assert not imputed[(t <= 10) | (t >= 13)].any()


def test_exactly_the_unseen_samples_are_imputed():
    holed = [np.delete(column, range(20, 25)) for column in seen(cruise, 0, 5)]
    imputed = rebuilt(holed, seen(cruise, 8, 12))[4]
    assert np.flatnonzero(imputed).tolist() == [*range(20, 25), *range(51, 80)]


def test_a_slower_camera_still_counts_as_seeing():
    t, *_, imputed = rebuilt(seen(cruise, 0, 10, rate=30), seen(cruise, 9.01, 20.01, rate=5))
    assert len(t) == 601
    assert not imputed.any()


def test_overlapping_cameras_are_fused_without_a_jump_in_speed():
    t, x, _, speed, _ = rebuilt(seen(cruise, 0, 8, offset=4), seen(cruise, 7, 15, offset=-4))
    assert x == pytest.approx(cruise(t), abs=0.5)
    assert speed == pytest.approx(60 + 20 / 3 * np.cos(t / 3), abs=0.7)


def test_a_contained_duplicate_leaves_no_bump():
    t, x, *_ = rebuilt(seen(cruise, 0, 20), seen(cruise, 8, 11, offset=4))
    assert np.ptp(x - cruise(t)) < 0.3


def test_noise_is_reduced():
    t, x, y, speed, _ = rebuilt(seen(cruise, 0, 60, noise=1.5))
    assert np.std(x - cruise(t)) < 0.5
    assert np.std(y) < 0.2
    assert np.std(speed - 20 / 3 * np.cos(t / 3)) < 0.6


@pytest.mark.parametrize("rate", [2, 10, 30])
@pytest.mark.parametrize("size", [15, -200, 1e8])
@pytest.mark.parametrize("when", ["first", "last", "scattered", "burst"])
def test_outliers_are_ignored(rate, size, when):
    fragment = seen(cruise, 0, 20, rate, noise=0.3)
    clean = rebuilt(fragment)
    places = {"first": 0, "last": -1, "scattered": slice(5, None, 12), "burst": slice(8 * rate, 9 * rate)}[when]
    fragment[1][places] += size
    fragment[2][places] += size
    _, x, y, *_ = rebuilt(fragment)
    assert x == pytest.approx(clean[1], abs=1.5)
    assert y == pytest.approx(clean[2], abs=0.5)


def test_an_outlier_in_a_brief_fragment_is_ignored():
    fragment = seen(cruise, 0, 0.8)
    fragment[1][3] += 80
    t, x, *_ = rebuilt(fragment)
    assert x == pytest.approx(cruise(t), abs=0.3)


@pytest.mark.parametrize("rate", [2, 10, 30])
def test_a_stop_hidden_in_a_long_gap_is_imputed_as_a_stop(rate):
    before, after = seen(stop_and_go, 0, 10, rate, noise=0.5), seen(stop_and_go, 50, 60, rate, noise=0.5, seed=1)
    t, x, _, speed, imputed = rebuilt(before, after)
    assert x == pytest.approx(stop_and_go(t), abs=20)
    assert speed[(t > 26) & (t < 34)].max() < 0.1
    assert imputed.sum() == 40 * rate - 1


def test_a_lane_change_is_kept():
    t, x, _ = seen(cruise, 0, 20)
    y = 12 / (1 + np.exp(-1.5 * (t - START - 10)))
    assert rebuilt([t, x, y])[2] == pytest.approx(y, abs=0.4)


def test_a_vehicle_parked_for_an_hour_stays_put():
    views = [seen(lambda t: 0 * t + 500, at, at + 99, noise=0.8, seed=at) for at in range(0, 3600, 100)]
    _, x, _, speed, _ = rebuilt(*views)
    assert x == pytest.approx(500, abs=0.5)
    assert np.median(speed) == 0


@pytest.mark.parametrize("unit", [1, METRE])
@pytest.mark.parametrize("step", [0.01, 1 / 30, 0.04, 0.1, 0.5])
def test_rounding_keeps_the_hardest_braking_within_the_limit(step, unit):
    t, x, _, speed, _ = rebuilt(seen(emergency(50), 0, 30), step=step, unit=unit, hardest=32)
    assert (np.diff(speed) / np.diff(t)).min() * unit < -31
    assert x[-1] * unit == pytest.approx(1100, abs=1)


@pytest.mark.parametrize(("rate", "noise"), [(2, 0), (10, 0.8), (30, 0.3)])
@pytest.mark.parametrize(("braking", "most"), [(12, 2.5), (20, 2), (30, 3.5)])
@pytest.mark.parametrize("views", [[(0, 30)], [(0, 11.5), (11, 30)], [(0, 11), (12, 30)], [(0, 13)], [(10.5, 30)]])
def test_braking_that_the_samples_show_survives(views, braking, rate, noise, most):
    fragments = [seen(emergency(braking), *view, rate, noise=noise, seed=seed) for seed, view in enumerate(views)]
    t, x, *_ = rebuilt(*fragments, hardest=32)
    assert x == pytest.approx(emergency(braking)(t), abs=most)


def test_a_spike_does_not_spoil_a_hard_stop():
    fragment = seen(emergency(25), 0, 30, noise=0.3)
    fragment[1][[30, 120]] += 60
    t, x, *_ = rebuilt(fragment, hardest=32)
    assert x == pytest.approx(emergency(25)(t), abs=2)


@pytest.mark.parametrize("speed", [0, 60])
@pytest.mark.parametrize("jump", [-25, 25])
@pytest.mark.parametrize("when", [0.05, 0.55, 5, 5.2, 9.95])
def test_a_track_that_jumps_to_a_neighbour_neither_reverses_nor_brakes_hard(speed, jump, when):
    rebuilt(seen(lambda t: speed * t + jump * (t > when), 0, 10, noise=0.3))


def test_cameras_that_disagree_feign_no_manoeuvre():
    rebuilt(seen(stop_and_go, 0, 30), seen(stop_and_go, 29, 60, offset=-30))
    rebuilt(seen(lambda t: 40 * t, 0, 10), seen(lambda t: 280 + 0 * t, 8, 20))


@pytest.mark.parametrize(("rate", "unit", "decimals"), [(2, 1, 2), (10, 1, 3), (30, 1, 4), (10, METRE, 4)])
def test_numbers_are_short(rate, unit, decimals):
    _, x, y, speed, _ = reconstruct(*joined([seen(cruise, 0, 20, rate, noise=1)]), None, unit)
    assert max(len(repr(value).partition(".")[2]) for value in np.concatenate((x, y, speed)).tolist()) == decimals


def test_one_sample_stands_as_it_is():
    assert [column.tolist() for column in rebuilt([[START], [12.5], [-3]])] == [[0], [12.5], [-3], [0], [False]]


def test_two_samples_give_their_speed():
    _, x, _, speed, _ = rebuilt([[START, START + 0.04], [0, 4], [0, 0]])
    assert x == pytest.approx([0, 4], abs=0.01)
    assert speed == pytest.approx(100, abs=0.1)


def test_fragments_of_one_sample_are_joined():
    t, x, _, speed, imputed = rebuilt(*([[START + at], [50 * at], [0]] for at in range(4)))
    assert x == pytest.approx(50 * t, abs=0.01)
    assert speed == pytest.approx(50, abs=0.01)
    assert np.flatnonzero(~imputed).tolist() == [0, 10, 20, 30]


def test_a_box_that_drifts_back_a_little_stands():
    _, x, _, speed, _ = rebuilt(seen(lambda t: 100 - t, 0, 4))
    assert x == pytest.approx(98, abs=0.1)
    assert speed.max() < 0.01


@pytest.mark.parametrize("rate", [2, 10, 30])
@pytest.mark.parametrize(
    ("speed", "views"),
    [
        (90, [(0, 3)]),
        (90, [(0, 0.5)]),
        (90, [(0, 3), (5, 9)]),
        (2, [(0, 30)]),
        (3, [(0, 1), (2, 3), (4, 5), (6, 7)]),
        (50, [(0, 0), (1, 1), (2, 2)]),
    ],
)
def test_a_vehicle_that_goes_against_its_direction_keeps_its_motion(speed, views, rate):
    t, x, _, speeds, _ = rebuilt(*(seen(lambda t: -speed * t, *view, rate) for view in views), reverses=True)
    assert x == pytest.approx(-speed * t, abs=0.1)
    assert speeds == pytest.approx(-speed, abs=0.1)


def test_a_vehicle_backs_up_only_while_it_is_seen_to():
    def missed_exit(t):
        return stop_and_go(t) - 20 * (1 - np.cos(np.clip(t - 25, 0, 10) * np.pi / 10))

    t, x, _, speed, _ = rebuilt(seen(missed_exit, 0, 60, noise=0.8), reverses=True)
    assert x == pytest.approx(missed_exit(t), abs=1.5)
    assert speed[t < 18].min() > 0


@pytest.mark.parametrize("rate", [10, 30])
def test_uneven_frames_are_not_imputed(rate):
    steps = np.random.default_rng(3).choice(
        [0.03, 0.033, 0.04, 0.07, 0.1] if rate == 30 else [0.07, 0.1, 0.1, 0.16], 300
    )
    assert not rebuilt([START + steps.cumsum(), cruise(steps.cumsum()), 0 * steps])[4].any()


def test_a_few_samples_a_day_apart_do_not_swell():
    t, x, *_ = rebuilt([START + np.array([0, 1e-6, 2e-6, 86_400]), [0, 0, 0, 1000], [0, 0, 0, 0]])
    assert len(t) < 21_000
    assert x[[0, -1]] == pytest.approx([0, 1000], abs=1)


def test_a_thousand_copies_of_a_fragment_give_its_motion():
    t, x, *_ = rebuilt(*[seen(cruise, 0, 5)] * 1000)
    assert x == pytest.approx(cruise(t), abs=0.05)


def test_the_promises_hold_for_any_input():
    rng = np.random.default_rng(2)
    for _ in range(300):
        fragments = []
        pace, reach, wildness = 10 ** rng.uniform((-5, -1, -2), (2, 3, 7))
        for _ in range(rng.integers(1, 8)):
            t = np.unique((rng.uniform(0, reach) + rng.exponential(pace, rng.integers(1, 60)).cumsum()).round(6))
            x, y = rng.normal(0, wildness, (2, len(t))) * (rng.random(len(t)) < rng.random())
            fragments.append([START + t, x + rng.normal(0, wildness) + rng.uniform(-20, 100) * t, y])
        step = rng.choice([None, 0.01, 0.1, 10])
        assert len(rebuilt(*fragments, step=step, hardest=32, reverses=True)[0]) < 70_000


def test_the_input_is_left_alone_and_the_result_repeats():
    samples = joined([seen(stop_and_go, 0, 25, noise=1), seen(stop_and_go, 24, 60, offset=3, noise=1)])
    copies = [column.copy() for column in samples]
    assert np.array_equal(reconstruct(*samples, None), reconstruct(*samples, None))
    assert all(map(np.array_equal, samples, copies))


def random_system(rng, coefficients, fragments):
    """A positive definite matrix that fills a random layout: the layout, the stored matrix, and the same in full."""
    cells = np.sort(rng.integers(0, coefficients - 3, (fragments, 2)))
    layout = lay_out(cells[cells[:, 0].argsort()].ravel(), np.arange(0, 2 * fragments + 1, 2), coefficients)
    rows, columns = np.tril_indices(len(layout.base))
    rows, columns = (index[columns >= layout.first[rows]] for index in (rows, columns))
    full = np.zeros((len(layout.base),) * 2)
    full[rows, columns] = full[columns, rows] = rng.normal(size=len(rows))
    full += np.eye(len(full)) * (0.5 - np.linalg.eigvalsh(full)[0])
    assert (layout.base[rows] + columns).tolist() == list(range(len(rows)))
    return layout, full[rows, columns], full


@pytest.mark.parametrize("seed", range(5))
def test_the_banded_solve_agrees_with_a_dense_one(seed):
    rng = np.random.default_rng(seed)
    layout, stored, full = random_system(rng, 40, 1 + 10 * seed)
    vector = rng.normal(size=len(full))
    expected = np.linalg.solve(full, vector)
    solve(layout, stored, vector)
    assert vector == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_the_limits_are_kept_at_least_cost(seed):
    rng = np.random.default_rng(seed)
    layout, stored, full = random_system(rng, 15, 3)
    free = rng.normal(1, 3, 15).cumsum()
    cost = np.linalg.inv(np.linalg.inv(full)[np.ix_(layout.coefficient, layout.coefficient)])
    rise, bend = (np.diff(np.eye(15), order, axis=0) for order in (1, 2))
    limits, least = np.vstack((rise, bend, -bend)), np.repeat([0, -2], [14, 26])
    # The dual of the quadratic program is a non-negative least-squares problem, which SciPy solves exactly.
    root = np.linalg.cholesky(np.linalg.inv(cost))
    system, target = np.vstack(((limits @ root).T, least - limits @ free)), np.eye(16)[-1]
    residual = system @ nnls(system, target)[0] - target
    best = free - root @ residual[:-1] / residual[-1]
    assert abs(best - free).max() > 1
    assert within_limits(layout, stored, free.copy(), np.zeros(14), np.full(14, 2.0)) == pytest.approx(best, abs=0.01)


def test_storage_is_linear_in_length():
    def stored(fragments):
        cells = (np.arange(fragments)[:, None] * 4 + [0, 5]).ravel()
        return lay_out(cells, np.arange(0, 2 * fragments + 1, 2), cells[-1] + 4).base[-1]

    assert stored(10_000) < 10.1 * stored(1000)


def test_raw_motion_keeps_every_sample_and_takes_no_speed_across_cameras():
    fragments = [[0, 1, 2], [0, 10, 30], [1, 1, 1]], [[1.5], [22.25], [2]], [[2, 3], [35, 55], [3, 3]]
    t, x, y, speed, imputed = raw_motion(*joined(fragments))
    assert t.tolist() == [0, 1, 1.5, 2, 2, 3]
    assert x.tolist() == [0, 10, 22.25, 30, 35, 55]
    assert y.tolist() == [1, 1, 2, 1, 3, 3]
    assert speed.tolist() == [10, 15, 17.5, 20, 20, 20]
    assert not imputed.any()


def test_raw_motion_gives_metres_back_as_they_came():
    _, x, y, speed, _ = raw_motion(*joined([[[0], [94_488.1234 * METRE], [-3.7 * METRE]]]), METRE)
    assert (x.tolist(), y.tolist(), speed.tolist()) == ([94_488.1234], [-3.7], [0])


def position_error(fragments, motion):
    """RMSE along the road. Both are by vehicle, with x rising along the direction of travel."""
    errors = []
    for vehicle, views in fragments.items():
        t, x, *_ = rebuilt(*views, hardest=32)
        true_t, true_x = np.array(motion[vehicle]) - [[START], [0]]
        errors.append((np.interp(true_t, t, x) - true_x)[(t[0] <= true_t) & (true_t <= t[-1])])
    return np.sqrt(np.mean(np.concatenate(errors) ** 2))


@pytest.mark.parametrize(
    ("traffic", "cut", "rate", "most"),
    [("stop-and-go", "clean", 30, 0.05), ("free", "field", 25, 1.5), ("queue", "patchy", 2, 3.0)],
)
def test_position_error_on_simulated_traffic(traffic, cut, rate, most):
    scene = simulate(Scene(traffic=traffic, cut=cut, rate=rate, lanes=2, seed=11))
    fragments = defaultdict(list)
    for fragment in scene.fragments:
        if vehicle := scene.truth[fragment.id].vehicle_id:
            fragments[vehicle].append([fragment.timestamp, fragment.x_position, fragment.y_position])
    motion = {vehicle: (true.timestamp, true.x_position) for vehicle, true in scene.motion.items()}
    assert position_error(fragments, motion) < most


@pytest.mark.parametrize(("name", "most"), [("us101", 2.0), ("i80-lane", 2.7), ("i80-jam", 1.7)])
def test_position_error_on_real_motion(shared, name, most):
    stem = shared / "bench" / name
    with stem.with_suffix(".truth.csv").open() as rows:
        owner = {row["fragment_id"]: row["vehicle_id"] for row in csv.DictReader(rows)}
    fragments, motion = defaultdict(list), defaultdict(lambda: ([], []))
    with gzip.open(f"{stem}.fragments.jsonl.gz", "rt") as lines:
        for found in map(json.loads, lines):
            direction = found["direction"]
            if vehicle := owner[found["_id"]]:
                along = np.multiply(found["x_position"], direction)
                fragments[vehicle].append([found["timestamp"], along, found["y_position"]])
    with gzip.open(f"{stem}.vehicles.csv.gz", "rt") as rows:
        for row in csv.DictReader(rows):
            motion[row["vehicle_id"]][0].append(float(row["t"]))
            motion[row["vehicle_id"]][1].append(float(row["x"]) * direction)
    assert position_error(fragments, motion) < most
