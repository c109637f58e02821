"""Read chains off the frozen part of the circulation (the paper's FlowToTrajectories), and let their nodes go."""

import numpy as np

from lanestitch.association.costs.model import NAT
from lanestitch.association.costs.site import ENTRY, EXIT, learn_place
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import ENTER, NOBODY, Integers, Record, Records, at, is_live_tail
from lanestitch.association.window.cleaning import MAX_MARGIN, clean_graph
from lanestitch.association.window.reopening import reopen


@kernel
def release(
    nodes: Records,
    tracks: Records,
    first: int,
    states: Records,
    run_span: float,
    has_neighbours: bool,
    held: Records,
    sites: Records,
    models: Records,
) -> Integers:
    """Clean the graph and mark the runs that are ready, and have no node that is marked in the ring `held`.

    Returns one row for each of their nodes: its number, choice, taker and margin, whether it ends its run, and whether
    the links into it and out of it are left to a later stage.
    """
    oldest, end = first, first + len(states)
    while oldest < end and at(tracks, oldest)["released"]:
        oldest += 1
    clean_graph(nodes, oldest, states[oldest - first :], round(NAT * models[0]["reach"]))
    if has_neighbours:
        reopen(nodes, tracks, oldest, end, held, sites[0], models[0])
    rows = np.empty((end - oldest, 7), np.int64)
    filled = 0
    for start in range(oldest, end):
        if _is_final(nodes, tracks, start) and _starts_run(nodes, tracks, oldest, start):
            filled += _read_run(nodes, tracks, start, run_span, held, sites[0], models[0], rows[filled:])
    return rows[:filled]


@kernel
def retire(nodes: Records, tracks: Records, first: int, end: int, before: float) -> tuple[int, float, float]:
    """The oldest node that must stay: one not yet released, or one that ended at `before` or later.

    Also, among the nodes not released, the earliest end of any that may end a run and the earliest start of any that
    may start a chain.
    """
    earliest_end = earliest_start = np.inf
    for number in range(first, end):
        track = at(tracks, number)
        if track["released"]:
            continue
        if track["host"] != NOBODY:
            track["released"] = at(tracks, outermost_host(tracks, number))["released"]
            continue
        node = at(nodes, number)
        # A run that ends at a frozen link is released with it, or waits for an earlier node that is counted here.
        if track["tail"]["t"] < earliest_end and (not _is_final(nodes, tracks, number) or node["taker"] == NOBODY):
            earliest_end = track["tail"]["t"]
        if track["head"]["t"] < earliest_start and (
            node["head_live"] or track["reopened"] or node["choice"] in (ENTER, number)
        ):
            earliest_start = track["head"]["t"]
    while first < end and at(tracks, first)["released"] and at(tracks, first)["tail"]["t"] < before:
        first += 1
    return first, earliest_end, earliest_start


@kernel
def count(nodes: Records, tracks: Records, first: int, end: int) -> tuple[int, int, int]:
    unreleased = vertices = edges = 0
    for number in range(first, end):
        node = at(nodes, number)
        ends = int(node["head_live"]) + int(node["tail_live"])
        unreleased += not at(tracks, number)["released"]
        vertices += ends
        edges += ends
        if node["head_live"]:
            for place in range(node["degree"]):
                edges += is_live_tail(nodes, first, number - node["back"][place])
    return unreleased, vertices, edges


@inner
def outermost_host(tracks: Records, number: int) -> int:
    while at(tracks, number)["host"] != NOBODY:
        number = at(tracks, number)["host"]
    return number


@inner
def _read_run(
    nodes: Records,
    tracks: Records,
    start: int,
    run_span: float,
    held: Records,
    site: Record,
    model: Record,
    rows: Integers,
) -> int:
    """Release the run that begins at `start`, if all of it is final. Returns how many rows it fills."""
    number, filled = start, 0
    while _is_final(nodes, tracks, number) and not at(held, number):
        node, track = at(nodes, number), at(tracks, number)
        whole = node["taker"] == NOBODY or node["taker"] == number
        long = track["tail"]["t"] - at(tracks, start)["head"]["t"] >= run_span
        rows[filled, 5], rows[filled, 6] = track["reopened"], not whole and at(tracks, node["taker"])["reopened"]
        last = whole or long or rows[filled, 6] != 0
        rows[filled, 0], rows[filled, 1], rows[filled, 2] = number, node["choice"], node["taker"]
        rows[filled, 3], rows[filled, 4] = tempered_margin(node, node["margin"], model), last
        filled += 1
        if last:
            for row in range(filled):
                at(tracks, rows[row, 0])["released"] = True
            if at(nodes, start)["choice"] == ENTER:
                learn_place(site, ENTRY, at(tracks, start)["head"])
            if node["taker"] == NOBODY:
                learn_place(site, EXIT, track["tail"])
            return filled
        number = node["taker"]
    return 0


@inner
def tempered_margin(node: Record, margin: int, model: Record) -> int:
    """The dearer a link, the less the costs can be trusted to have weighed its rivals well."""
    if margin >= MAX_MARGIN or node["paid"] == node["enter"]:
        return margin
    excess = max(0.0, node["paid"] / NAT + model["exit"] - model["certain"])
    return round(margin / (1 + excess / model["distrust"]))  # type: ignore[no-any-return]


@inner
def _is_final(nodes: Records, tracks: Records, number: int) -> bool:
    node = at(nodes, number)
    if node["head_live"] or node["tail_live"]:
        return False
    return node["taker"] != NOBODY or not at(tracks, number)["continues"]


@inner
def _starts_run(nodes: Records, tracks: Records, first: int, number: int) -> bool:
    track, choice = at(tracks, number), at(nodes, number)["choice"]
    if track["released"] or track["host"] != NOBODY:
        return False
    return bool(choice < first or choice == number or at(tracks, choice)["released"])
