import random

import numpy as np
import pytest

from lanestitch.association.solver.circulation import insert, link_margin, remove
from lanestitch.association.solver.graph import ENTER, FAR, MAX_LINKS, NODE
from lanestitch.association.window.cleaning import CLOSED, OPEN, clean_graph
from tests.association.solver.oracle import batch_optimum, circulation_cost


class Solver:
    """The online solver beside a plain record of the graph that it was given."""

    def __init__(self):
        self.nodes = np.zeros(128, NODE)
        self.ends, self.links, self.count = {}, {}, 0

    def add(self, links=None, enter=10, exit_=10, include=-30, optional=True):
        number, links = self.count, links or {}
        self.count += 1
        self.ends[number] = (enter, exit_, include, optional)
        self.links |= {(tail, number): cost for tail, cost in links.items()}
        tails, costs = np.array(list(links), np.int64), np.array(list(links.values()), np.int64)
        insert(self.nodes, 0, number, (enter, exit_, include), optional, tails, costs)
        return number

    def remove(self, number):
        remove(self.nodes, 0, number)
        del self.ends[number]

    def choices(self):
        return {node: int(self.nodes["choice"][node]) for node in self.ends}

    def cost(self):
        return circulation_cost(self.ends, self.links, self.choices())


def add_random(solver, rng, density, scale, pool=None):
    pool = list(solver.ends) if pool is None else pool
    tails = [tail for tail in pool if rng.random() < density][-MAX_LINKS:]
    return solver.add(
        {tail: rng.randint(-scale // 3, scale) for tail in tails},
        enter=rng.randint(0, scale),
        exit_=rng.randint(0, scale),
        include=rng.randint(-2 * scale, scale // 3),
        optional=rng.random() < 0.9,
    )


@pytest.mark.parametrize("scale", [3, 20_000], ids=["ties", "distinct"])
@pytest.mark.parametrize("density", [0.08, 0.4, 1.0])
@pytest.mark.parametrize("seed", range(8))
def test_cost_is_the_batch_optimum_after_every_insertion_and_removal(seed, density, scale):
    rng, solver = random.Random(seed), Solver()
    left_out = 0
    for _ in range(90):
        if solver.ends and rng.random() < 0.3:
            solver.remove(rng.choice(list(solver.ends)))
        else:
            add_random(solver, rng, density, scale)
        assert solver.cost() == batch_optimum(solver.ends, solver.links)
        left_out += any(node == choice for node, choice in solver.choices().items())
    assert left_out


@pytest.mark.parametrize("seed", range(10))
def test_margin_is_the_cost_of_forbidding_the_link(seed):
    rng, solver = random.Random(seed), Solver()
    for _ in range(30):
        add_random(solver, rng, 0.3, 1000)
    linked = {head: tail for head, tail in solver.choices().items() if tail not in (ENTER, head)}
    assert linked
    for head, tail in linked.items():
        without = {pair: cost for pair, cost in solver.links.items() if pair != (tail, head)}
        margin = batch_optimum(solver.ends, without) - solver.cost()
        assert link_margin(solver.nodes, 0, head, FAR) == margin
        assert link_margin(solver.nodes, 0, head, 100) == min(margin, 100)


@pytest.mark.parametrize("seed", range(10))
def test_freezing_what_no_open_tail_reaches_keeps_the_batch_optimum(seed):
    rng, solver = random.Random(seed), Solver()
    for number in range(120):
        add_random(solver, rng, 0.3, 1000, pool=range(max(0, number - 6), number))
        clean_graph(solver.nodes, 0, np.where(np.arange(number + 1) + 6 > number, OPEN, CLOSED), FAR)
    assert solver.nodes["tail_live"].sum() < 60
    assert solver.cost() == batch_optimum(solver.ends, solver.links)


@pytest.fixture
def two_chains():
    """The paper's figures 2 to 4 start from chains 1-3 and 2-4; here they count from 0."""
    solver = Solver()
    for links in ({}, {}, {0: 5, 1: 15}, {1: 5}):
        solver.add(links)
    assert solver.choices() == {0: ENTER, 1: ENTER, 2: 0, 3: 1}
    return solver


def test_a_new_fragment_starts_a_trajectory(two_chains):
    two_chains.add({2: 25})
    assert two_chains.choices() == {0: ENTER, 1: ENTER, 2: 0, 3: 1, 4: ENTER}


def test_a_new_fragment_extends_a_trajectory(two_chains):
    two_chains.add({0: 8, 2: 6})
    assert two_chains.choices() == {0: ENTER, 1: ENTER, 2: 0, 3: 1, 4: 2}


def test_a_new_fragment_breaks_a_trajectory(two_chains):
    two_chains.add({0: 1})
    assert two_chains.choices() == {0: ENTER, 1: ENTER, 2: ENTER, 3: 1, 4: 0}


def test_a_false_positive_is_left_out_until_a_link_redeems_it():
    solver = Solver()
    stub = solver.add(include=-5)
    assert solver.choices() == {stub: stub}
    successor = solver.add({stub: 2})
    assert solver.choices() == {stub: ENTER, successor: stub}


def test_the_best_single_link_gives_way_to_two_good_ones():
    solver = Solver()
    free = {"enter": 0, "exit_": 0, "include": 0, "optional": False}
    a, b = solver.add(**free), solver.add(**free)
    c, d = solver.add({a: -25, b: -24}, **free), solver.add({a: -20}, **free)
    assert solver.choices() == {a: ENTER, b: ENTER, c: b, d: a}
    assert solver.cost() == -44
