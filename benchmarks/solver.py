"""The online solver alone, beside two batch solvers on the same graph. All three must reach the same cost."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple
from unittest.mock import patch

import numba
import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from benchmarks.bench import Bench, records_of
from benchmarks.figures import Figure
from benchmarks.stitching import ROUNDS
from lanestitch.association.solver.circulation import insert
from lanestitch.association.solver.graph import NOBODY, NODE, Integers, Records
from lanestitch.association.window.window import Window
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import Arrival, Finish, Input, Roster
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment.partition import Segments
from lanestitch.stream.stage.stage import Context
from lanestitch.stream.stage.status import new_timings


class Graph(NamedTuple):
    """Nodes in order of arrival, and the candidate links in order of their heads."""

    enter: Integers
    exit: Integers
    include: Integers
    optional: Integers
    heads: Integers
    tails: Integers
    costs: Integers


Solution = tuple[float, int]
"""CPU seconds, and the cost of the circulation."""


def solver(bench: Bench) -> Iterator[Figure]:
    """The solver alone, beside OR-Tools and SciPy."""
    graph = graph_of(records_of(bench.fragments))
    nodes = len(graph.enter)
    solvers: list[Callable[[Graph], Solution]] = [solve_online, solve_with_or_tools, solve_with_scipy]
    seconds, costs = zip(*(min(solve(graph) for _ in range(ROUNDS)) for solve in solvers), strict=True)
    if len(set(costs)) > 1:
        raise LanestitchError(f"the online solver, OR-Tools and SciPy disagree on the least cost: {costs}")
    online, or_tools, scipy = (1e6 * spent / nodes for spent in seconds)
    yield Figure("solver", "The solver alone, online, a fragment", online, "µs", at_most=25)
    yield Figure("solver_or_tools", "OR-Tools, one batch solve of that graph, a fragment", or_tools, "µs")
    yield Figure("solver_scipy", "SciPy, the same", scipy, "µs")
    yield Figure("solver_links", "Candidate links a fragment in that graph", len(graph.heads) / nodes)


def graph_of(records: list[Input]) -> Graph:
    """All that the segment stage gives its solvers for these records, less duplicates that merge on arrival."""
    ends: list[tuple[int, int, int, int]] = []
    links: list[tuple[int, int, int]] = []
    renumbered: dict[Window, dict[int, int]] = defaultdict(dict)
    place = Window.place

    def place_and_copy(window: Window, proposals: Records, *others: object) -> None:
        place(window, proposals, *others)
        own, size = renumbered[window], len(window.nodes)
        for number in range(window.end - len(proposals), window.end):
            node, track = window.nodes[number % size], window.tracks[number % size]
            if NOBODY < track["host"] < number:
                continue
            head = own[number] = len(ends)
            ends.append((node["enter"], node["exit"], node["include"], track["optional"]))
            for back, net_cost in zip(node["back"][: node["degree"]].tolist(), node["costs"].tolist(), strict=False):
                if back and (tail := own.get(number - back)) is not None:
                    links.append((head, tail, net_cost + ends[tail][1]))

    finish = Finish("end", tuple(sorted({record.corridor for record in records if isinstance(record, Roster)})))
    with patch.object(Window, "place", place_and_copy):
        segments = Segments(Context(Settings(), new_timings()), 0, 1, time.time)
        for record in (*records, finish):
            deque(segments.accept(Arrival(record), time.time()), 0)
    nodes, edges = np.array(ends, np.int64).reshape(-1, 4), np.array(links, np.int64).reshape(-1, 3)
    return Graph(*nodes.T.copy(), *edges.T.copy())


def solve_online(graph: Graph) -> Solution:
    count = len(graph.enter)
    nodes, starts = np.zeros(1 << count.bit_length(), NODE), graph.heads.searchsorted(np.arange(count + 1))
    _insert_each(nodes, graph, starts[:1])  # Compiles.
    began = time.process_time()
    _insert_each(nodes, graph, starts)
    return time.process_time() - began, int((nodes["paid"][:count] + graph.include + graph.exit).sum())


@numba.njit
def _insert_each(nodes: Records, graph: Graph, starts: Integers) -> None:
    """From compiled code, as the window calls it."""
    for number in range(len(starts) - 1):
        links = slice(starts[number], starts[number + 1])
        ends = graph.enter[number], graph.exit[number], graph.include[number]
        insert(nodes, 0, number, ends, graph.optional[number] != 0, graph.tails[links], graph.costs[links])


def solve_with_or_tools(graph: Graph) -> Solution:
    """The paper's circulation. A node that may not be left out has its unit of flow as a supply and a demand."""
    count, optional = len(graph.enter), graph.optional != 0
    heads, tails, source = np.arange(count), count + np.arange(count), np.full(count, 2 * count)
    starts = np.concatenate((source, tails, heads[optional], tails[graph.tails]))
    stops = np.concatenate((heads, source, tails[optional], heads[graph.heads]))
    costs = np.concatenate((graph.enter, graph.exit, graph.include[optional], graph.costs))
    flow = SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(starts, stops, np.ones_like(costs), costs)
    flow.set_nodes_supplies(np.concatenate((heads, tails)), np.concatenate((graph.optional - 1, 1 - graph.optional)))
    began = time.process_time()
    flow.solve()
    return time.process_time() - began, flow.optimal_cost() + int(graph.include[~optional].sum())


def solve_with_scipy(graph: Graph) -> Solution:
    """As an assignment: each head takes a tail, its own tail, or an entry that is its alone."""
    count, optional = len(graph.enter), np.flatnonzero(graph.optional)
    rows = np.concatenate((graph.heads, optional, np.arange(count)))
    columns = np.concatenate((graph.tails, optional, count + np.arange(count)))
    saved = graph.include + graph.exit
    costs = np.concatenate((graph.costs - graph.exit[graph.tails], -saved[optional], graph.enter))
    lift = 1 - int(costs.min())  # A zero would mean no edge.
    matrix = csr_array(((costs + lift).astype(float), (rows.astype(np.int32), columns.astype(np.int32))))
    began = time.process_time()
    matching = min_weight_full_bipartite_matching(matrix)
    return time.process_time() - began, int(matrix[matching].sum()) - lift * count + int(saved.sum())
