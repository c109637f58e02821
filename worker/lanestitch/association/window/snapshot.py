"""A window's residual graph as plain integers, and back."""

import numpy as np

from lanestitch.association.jit import kernel
from lanestitch.association.solver.graph import ENTER, FAR, NOBODY, Integers, Records, add_edge, add_node, assign, at
from lanestitch.association.window.cleaning import MAX_MARGIN
from lanestitch.association.window.window import Window

_HEAD_LIVE, _TAIL_LIVE, _RELEASED, _REOPENED, _BRIDGED = 1, 2, 4, 8, 16

FLOW_COLUMNS = 5


def read_costs(window: Window, numbers: list[int]) -> list[int]:
    """For each node: its enter, exit and inclusion costs, its edge count, then each edge's reach back and cost."""
    return _read_costs(window.nodes, np.array(numbers, np.int64)).tolist()  # type: ignore[no-any-return]


def read_flow(window: Window) -> Integers:
    """One row for each node: how far back its choice is (-1 enters), its price, margin (-1 none), flags and host."""
    return _read_flow(window.nodes, window.tracks, window.first, window.end)


def costs_after(costs: list[int], nodes: int) -> list[int]:
    """The result of `read_costs`, less that of its first few nodes."""
    start = 0
    for _ in range(nodes):
        start += 4 + 2 * costs[start + 3]
    return costs[start:]


def unreleased(window: Window) -> list[int]:
    numbers = np.arange(window.first, window.end)
    return numbers[~window.tracks["released"][numbers % len(window.tracks)]].tolist()  # type: ignore[no-any-return]


def write(window: Window, costs: Integers, flow: Integers) -> None:
    """Give a window whose nodes are all described its edges, flow and potentials."""
    _write(window.nodes, window.tracks, window.first, costs, flow)
    for index in np.flatnonzero((flow[:, 4] != 0) & (flow[:, 3] & _RELEASED == 0)).tolist():
        number = window.first + index
        window.guests.setdefault(number + int(flow[index, 4]), []).append(number)


@kernel
def _read_costs(nodes: Records, numbers: Integers) -> Integers:
    costs = np.empty(len(numbers) * (4 + 2 * len(nodes[0]["back"])), np.int64)
    size = 0
    for number in numbers:
        node = at(nodes, number)
        costs[size], costs[size + 1], costs[size + 2] = node["enter"], node["exit"], node["include"]
        costs[size + 3] = node["degree"]
        size += 4
        for place in range(node["degree"]):
            costs[size], costs[size + 1] = node["back"][place], node["costs"][place]
            size += 2
    return costs[:size]


@kernel
def _read_flow(nodes: Records, tracks: Records, first: int, end: int) -> Integers:
    flow = np.empty((end - first, FLOW_COLUMNS), np.int64)
    for number in range(first, end):
        node, track, row = at(nodes, number), at(tracks, number), flow[number - first]
        row[0] = -1 if node["choice"] == ENTER else number - node["choice"]
        row[1] = node["price"]
        row[2] = -1 if node["margin"] > MAX_MARGIN else node["margin"]
        row[3] = _HEAD_LIVE * node["head_live"] + _TAIL_LIVE * node["tail_live"] + _RELEASED * track["released"]
        row[3] += _REOPENED * track["reopened"] + _BRIDGED * track["bridged"]
        row[4] = 0 if track["host"] == NOBODY else track["host"] - number
    return flow


@kernel
def _write(nodes: Records, tracks: Records, first: int, costs: Integers, flow: Integers) -> None:
    size = 0
    for number in range(first, first + len(flow)):
        add_node(nodes, number, costs[size], costs[size + 1], costs[size + 2])
        degree = costs[size + 3]
        size += 4
        for _ in range(degree):
            add_edge(nodes, first, number, number - costs[size], costs[size + 1])
            size += 2
        node, track, row = at(nodes, number), at(tracks, number), flow[number - first]
        assign(nodes, first, number, ENTER if row[0] == -1 else number - row[0])
        node["price"], node["margin"] = row[1], FAR if row[2] == -1 else row[2]
        node["head_live"], node["tail_live"] = row[3] & _HEAD_LIVE != 0, row[3] & _TAIL_LIVE != 0
        track["released"], track["reopened"] = row[3] & _RELEASED != 0, row[3] & _REOPENED != 0
        track["bridged"] = row[3] & _BRIDGED != 0
        track["host"] = NOBODY if row[4] == 0 else number + row[4]
