import importlib.util
import random

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from lanestitch.errors import LanestitchError
from lanestitch.lab.evaluation.scoring import Score, score
from lanestitch.lab.truth.known import Label

TRUTH = {
    "a1": Label("a", 10),
    "b1": Label("b", 10),
    "a2": Label("a", 20),
    "ghost": Label("", 5),
    "b2": Label("b", 30),
    "c1": Label("c", 10),
    "a3": Label("a", 10),
    "c2": Label("c", 10),
}


def muddle(seed):
    """A random truth, and trajectories that split, mix, drop and repeat its fragments."""
    rng = random.Random(seed)
    truth = {f"f{n}": Label(rng.choice(["", *"abcdefghijkl"]), rng.randint(1, 50)) for n in range(60)}
    groups = {}
    for fragment, label in truth.items():
        for _ in range(rng.choices([0, 1, 2], [2, 40, 1])[0]):
            home = label.vehicle_id if rng.random() < 0.9 else rng.choice("abcxyz")
            groups.setdefault(home, set()).add(fragment)
    return [rng.sample(sorted(group), len(group)) for group in groups.values()], truth


def test_a_perfect_result():
    found = score([["a1", "a2", "a3"], ["b2", "b1"], ["c1", "c2"]], TRUTH)
    assert found == Score(8, 3, 3, 1, 0, 0, 1, 1, 1, 0, 0, 0)


def test_a_result_with_every_kind_of_fault():
    found = score([["a1", "a2", "b2"], ["b1"], ["c1", "ghost", "c2"]], TRUTH)
    assert (found.whole, found.breaks, found.switches) == pytest.approx((1 / 3, 2 / 3, 1 / 3))
    assert (found.ghosts_kept, found.unlisted, found.repeated) == (1, 1, 0)
    assert (found.link_precision, found.link_recall) == (2 / 4, 2 / 4)
    assert found.idf1 == pytest.approx(2 * (30 + 10 + 20) / (100 + 95))


def test_publishing_nothing_earns_nothing():
    found = score([], TRUTH)
    assert (found.whole, found.idf1, found.link_recall, found.unlisted) == (0, 0, 0, 7)


def test_a_fragment_of_another_recording_is_named():
    with pytest.raises(LanestitchError, match="'d1' is not in the truth"):
        score([["a1", "d1"]], TRUTH)


def test_idf1_takes_the_best_pairing():
    for seed in range(50):
        trajectories, truth = muddle(seed)
        vehicles = sorted({label.vehicle_id for label in truth.values()} - {""})
        shared = np.array(
            [[sum(truth[f].samples for f in ids if truth[f].vehicle_id == v) for ids in trajectories] for v in vehicles]
        )
        real = sum(label.samples for label in truth.values() if label.vehicle_id)
        published = sum(truth[fragment].samples for ids in trajectories for fragment in ids)
        best = shared[linear_sum_assignment(shared, maximize=True)].sum()
        assert score(trajectories, truth).idf1 == pytest.approx(2 * best / (real + published))


def test_it_agrees_with_the_independent_scorer(shared):
    spec = importlib.util.spec_from_file_location("independent", shared / "tools/score.py")
    independent = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(independent)
    for seed in range(300):
        trajectories, truth = muddle(seed)
        expected = independent.score(trajectories, {fragment: label.vehicle_id for fragment, label in truth.items()})
        found = score(trajectories, truth)
        assert {name: round(getattr(found, name), 4) for name in expected} == expected
