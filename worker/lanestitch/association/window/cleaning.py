"""CleanGraph: freeze the part of the circulation that no later fragment can change, and take it out of the graph.

A later head can only take an open tail. That displaces the tail's head onto another tail, and so on. A tail that no
such chain reaches is final, and so is its link. In a jam the chains reach back without end, so the window cuts them.
"""

from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.circulation import link_margin
from lanestitch.association.solver.graph import ENTER, FAR, NOBODY, Records, at, edge_ends, is_live_tail, potential

MAX_MARGIN = 20_000
"""A rival this much dearer than a link no longer lowers its confidence."""

OPEN, CLOSED, EXPIRED = range(3)
"""A later head may take a tail; or cannot; or the tail must freeze, whatever could still reach it."""


@kernel
def clean_graph(nodes: Records, first: int, states: Records, reach: int) -> None:
    """Freeze what is final, given the state of each tail from node `first` on.

    A chain of displacements that would cost more than `reach` is taken never to happen.
    """
    closed, end, is_open = [first][:0], first + len(states), states == OPEN
    for number in range(first, end):
        if at(nodes, number)["tail_live"] and not is_open[number - first]:
            closed.append(number)
    _mark_reachable(nodes, first, is_open, closed, reach)
    final = [first][:0]
    for tail in closed:
        node = at(nodes, tail)
        if node["distance"] == FAR or states[tail - first] == EXPIRED:
            final.append(tail)
        node["distance"] = FAR
    for tail in final:
        _weigh_rivals(nodes, first, tail)
    for tail in final:
        node = at(nodes, tail)
        node["tail_live"] = False
        if node["taker"] != NOBODY:
            at(nodes, node["taker"])["head_live"] = False
    for number in range(first, end):
        node = at(nodes, number)
        if node["head_live"] and not node["tail_live"] and node["choice"] == ENTER:
            node["head_live"] = is_open[number - first] or _has_live_option(nodes, first, number)


@kernel
def _mark_reachable(nodes: Records, first: int, is_open: Records, closed: list[int], reach: int) -> None:
    """Give each closed tail the `distance` of the cheapest chain from an open one."""
    pending = [first][:0]
    for tail in closed:
        node = at(nodes, tail)
        edge = node["last_edge"]
        while edge != NOBODY:
            head, cost, edge = edge_ends(nodes, edge)
            held = at(nodes, head)["choice"]
            if at(nodes, head)["head_live"] and held >= first and is_open[held - first]:
                distance = cost + node["price"] - potential(nodes, head)
                if distance < min(node["distance"], reach):
                    node["distance"] = distance
        if node["distance"] != FAR:
            pending.append(tail)
    while pending:
        contested = at(nodes, pending.pop())
        if contested["taker"] == NOBODY:
            continue
        displaced = at(nodes, contested["taker"])
        spent = contested["distance"] - potential(nodes, contested["taker"])
        for place in range(displaced["degree"]):
            tail = contested["taker"] - displaced["back"][place]
            if is_live_tail(nodes, first, tail) and not is_open[tail - first]:
                distance = spent + displaced["costs"][place] + at(nodes, tail)["price"]
                if distance < min(at(nodes, tail)["distance"], reach):
                    at(nodes, tail)["distance"] = distance
                    pending.append(tail)


@kernel
def _weigh_rivals(nodes: Records, first: int, tail: int) -> None:
    """Note the margin of every link whose head wants this tail, while that rival is still in the graph."""
    edge = at(nodes, tail)["last_edge"]
    while edge != NOBODY:
        head, cost, edge = edge_ends(nodes, edge)
        node = at(nodes, head)
        if node["head_live"] and node["choice"] != ENTER and node["choice"] != head:
            limit = min(node["margin"], MAX_MARGIN)
            if cost + at(nodes, tail)["price"] - potential(nodes, head) < limit:
                node["margin"] = link_margin(nodes, first, head, limit)


@inner
def _has_live_option(nodes: Records, first: int, head: int) -> bool:
    node = at(nodes, head)
    live = False
    for place in range(node["degree"]):
        live |= is_live_tail(nodes, first, head - node["back"][place])
    return live
