"""Floors under the accuracy: on simulated scenes that the model was not tuned on, and on the benchmark sets."""

from dataclasses import replace
from itertools import pairwise

import pytest

from benchmarks.accuracy import score_pairs
from benchmarks.recordings import read_pairs, read_records, stitched
from lanestitch.association.window import snapshot
from lanestitch.association.window.window import Window
from lanestitch.lab.evaluation.evaluation import evaluate
from lanestitch.lab.truth.files import read_truth
from lanestitch.stream.records.public import Fragment
from lanestitch.stream.records.settings import Settings
from tests.association.solver.oracle import batch_optimum, circulation_cost
from tests.stream.traffic import accounted, simulated, stitch, trajectories

ROAD = {"length": 2000, "duration": 200, "lanes": 3}
HABITS = {"coasting": 2, "stubs": 0.15, "cabs": 0.5, "frozen": 0.02, "tiny": 0.02}


def measure(found, truth):
    return vars(evaluate(found, truth=truth).score)


def assert_accurate(found, truth, floor, ghosts=0.25):
    measured = measure(found, truth)
    assert measured["whole"] >= floor
    assert measured["ghosts_kept"] <= ghosts
    assert measured["sure_right"] >= 0.997
    assert measured["sure"] >= 0.8
    return measured


def records_of(shared, name):
    return read_records(shared / f"bench/{name}.fragments.jsonl.gz")


def truth_of(shared, name):
    return read_truth(shared / f"bench/{name}.truth.csv")


@pytest.mark.parametrize(
    ("floor", "scene"),
    [
        (0.99, {"seed": 101, "cut": "clean", "traffic": "stop-and-go"}),
        (0.98, {"seed": 102, "cut": "patchy", "ramps": True, "directions": (1, -1)}),
        (0.97, {"seed": 103, "traffic": "stop-and-go", "segments": 3, "parked": True}),
        (0.93, {"seed": 104, "traffic": "stop-and-go", "cut": "harsh"}),
        (0.97, {"seed": 105, "traffic": "queue", "sizes": False, "classes": False, "rate": 2}),
        (0.97, {"seed": 106, "traffic": "queue", "rate": 30, "directions": (-1,), "duration": 120}),
        (0.97, {"seed": 107, "traffic": "stop-and-go", "units": "metres", "origin": (-95_000.0, -40.0)}),
        (0.95, {"seed": 108, "traffic": "stop-and-go", "segments": 3, "duration": 120, **HABITS}),
        (0.97, {"seed": 109, "directions": (-1,), "units": "metres", "rate": 25, "duration": 90, **HABITS}),
    ],
)
def test_simulated_vehicles_come_out_whole(floor, scene):
    simulation = simulated(**ROAD | scene)
    settings = Settings(smooth=False, units=scene.get("units", "feet"))
    results = stitch([simulation.roster, *simulation.fragments], settings)
    assert accounted(results) == sorted(simulation.truth)
    assert_accurate(trajectories(results), simulation.truth, floor, ghosts=0.3)


@pytest.mark.parametrize(
    ("name", "floor"),
    [("us101", 0.99), ("i80-lane", 0.98), ("i80-jam", 0.98), ("stop-and-go", 0.98), ("stop-and-go-harsh", 0.98)],
)
def test_benchmark_vehicles_come_out_whole(shared, name, floor):
    assert_accurate(stitched(records_of(shared, name)), truth_of(shared, name), floor)


@pytest.mark.parametrize(("name", "floor"), [("jam-bytetrack", 0.91), ("jam-norfair", 0.91), ("jam-coasting", 0.88)])
def test_third_party_trackers_vehicles_come_out_whole(shared, name, floor):
    name = f"trackers/{name}"
    assert_accurate(stitched(records_of(shared, name)), truth_of(shared, name), floor, ghosts=0.4)


def test_the_papers_result(shared):
    found = stitched(records_of(shared, "paper"))
    measured = measure(found, truth_of(shared, "paper"))
    assert (len(found), measured["breaks"], measured["switches"]) == (137, 0, 0)


@pytest.mark.chaos
def test_four_segments_score_like_one(shared):
    records, truth = records_of(shared, "corridor"), truth_of(shared, "corridor")
    four = assert_accurate(stitched(records), truth, 0.97)
    one = measure(stitched(replace(record, segment="all") for record in records if isinstance(record, Fragment)), truth)
    assert four["whole"] == pytest.approx(one["whole"], abs=0.01)


@pytest.mark.parametrize("name", ["i24-snow", "i24-jam", "i24-jam-east", "i24-free"])
def test_real_fragments_are_joined_as_their_labels_say(shared, name):
    counts = score_pairs(
        stitched(records_of(shared, f"real/{name}")), read_pairs(shared / f"bench/real/{name}.pairs.csv")
    )
    assert counts["joined"] >= counts["same"] - 1
    assert counts["mixed"] == 0
    assert counts["dropped"] <= 1


@pytest.mark.parametrize("name", ["paper", "us101", "i80-lane"])
def test_online_costs_what_a_batch_solve_of_the_same_links_does(shared, name, monkeypatch):
    ends, links, choices = {}, {}, {}

    class Watched(Window):
        """Notes the segment stage's graph as it grows, and each choice as it leaves."""

        def place(self, proposals, predecessors):
            super().place(proposals, predecessors)
            for number in range(self.end - len(proposals), self.end):
                if self.tracks["origin"][number % len(self.tracks)] == 0:
                    enter, exit_, include, _, *edges = snapshot.read_costs(self, [number])
                    ends[self, number] = enter, exit_, include, True
                    for back, net in zip(edges[::2], edges[1::2], strict=True):
                        links[(self, number - back), (self, number)] = net + ends[self, number - back][1]

        def release(self, *arguments):
            runs = super().release(*arguments)
            for run in runs:
                first = run.nodes[0] if run.left_out else run.predecessor
                choices.update({(self, head): (self, tail) for tail, head in pairwise([first, *run.nodes])})
            return runs

    monkeypatch.setattr("lanestitch.stream.stage.stage.Window", Watched)
    stitched(records := records_of(shared, name))
    numbers = {node: number for number, node in enumerate(node for node in ends if node in choices)}
    ends = {number: ends[node] for node, number in numbers.items()}
    links = {(numbers[a], numbers[b]): cost for (a, b), cost in links.items() if a != b and {a, b} <= numbers.keys()}
    online = {number: numbers.get(choices[node], -1) for node, number in numbers.items()}
    assert len(online) > 0.85 * len(records)
    assert circulation_cost(ends, links, online) == batch_optimum(ends, links)
