"""The residual graph, as a ring of records. It holds integers and knows nothing of vehicles.

The circulation is a sparse assignment. Each node has a head and a tail. A head takes an earlier tail (a link), or
enters from the source, or takes its own tail, which leaves the node out as a false positive. A tail that nobody takes
exits. Each tail has a price, its potential: zero while it is free, and such that no head would gain by changing.

Nodes are numbered in order of arrival, and live at `number % len(nodes)`. Ties break by number, never by place in
the ring, so a restored graph goes on exactly as the original would.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from lanestitch.association.jit import inner

MAX_LINKS = 23
"""Candidate links into one head."""

ENTER = -1
"""The choice of a head that starts a chain."""
NOBODY = -1
FAR = 1 << 60

_EDGES = MAX_LINKS + 1  # The last place is for the node's own tail.

NODE = np.dtype(
    [
        ("head_live", "?"),
        ("tail_live", "?"),
        ("open_until", "f8"),  # No head that starts later can take this tail.
        ("expires", "f8"),  # When the tail freezes, whatever could still reach it.
        ("enter", "i4"),
        ("exit", "i4"),
        ("include", "i4"),
        ("degree", "i4"),
        ("choice", "i8"),  # The tail that this head takes, or ENTER.
        ("price", "i8"),
        ("margin", "i8"),  # How much dearer the best circulation without this head's link is.
        ("taker", "i8"),  # The head that takes this tail, or NOBODY.
        ("paid", "i8"),  # The cost of `choice`.
        ("distance", "i8"),  # Scratch for searches; FAR between them.
        ("via", "i8"),
        ("last_edge", "i8"),  # The newest edge that wants this tail; `earlier_edge` leads on to the others.
        ("back", "i4", (_EDGES,)),  # How many nodes earlier each edge's tail is.
        ("costs", "i4", (_EDGES,)),  # Net of the exit that taking the tail saves.
        ("earlier_edge", "i4", (_EDGES,)),  # Counted back from this edge; 0 for none.
    ],
    align=True,
)

Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
Integers: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]


@inner
def at(ring: Records, number: int) -> Record:
    """The record of a node in any ring whose length is a power of two."""
    return ring[unsigned(number & (len(ring) - 1))]


@inner
def add_node(nodes: Records, number: int, enter: int, exit_: int, include: int) -> None:
    """AddNode: a live head that enters and a free tail, with no edges yet."""
    node = at(nodes, number)
    node["enter"], node["exit"], node["include"] = enter, exit_, include
    node["choice"], node["paid"], node["taker"], node["price"] = ENTER, enter, NOBODY, 0
    node["head_live"], node["tail_live"] = True, True
    node["margin"], node["distance"] = FAR, FAR
    node["degree"], node["last_edge"] = 0, NOBODY


@inner
def add_edge(nodes: Records, first: int, head: int, tail: int, net_cost: int) -> None:
    node = at(nodes, head)
    place = node["degree"]
    node["back"][place], node["costs"][place] = head - tail, net_cost
    node["degree"] += 1
    if tail >= first:
        wanted, edge = at(nodes, tail), head * _EDGES + place
        node["earlier_edge"][place] = 0 if wanted["last_edge"] == NOBODY else edge - wanted["last_edge"]
        wanted["last_edge"] = edge


@inner
def edge_ends(nodes: Records, edge: int) -> tuple[int, int, int]:
    """An edge's head, its cost, and the next edge that wants the same tail."""
    head, place = divmod(edge, _EDGES)
    node = at(nodes, head)
    back = node["earlier_edge"][place]
    return head, node["costs"][place], edge - back if back else NOBODY


@inner
def is_live_tail(nodes: Records, first: int, tail: int) -> bool:
    return tail >= first and at(nodes, tail)["tail_live"]


@inner
def potential(nodes: Records, head: int) -> int:
    """What a live head's choice costs it, price included."""
    node = at(nodes, head)
    total: int = node["paid"] + (0 if node["choice"] == ENTER else at(nodes, node["choice"])["price"])
    return total


@inner
def assign(nodes: Records, first: int, head: int, tail: int) -> None:
    """Let a head take a tail, or enter. What it held before is the caller's to hand on."""
    node = at(nodes, head)
    node["choice"], node["paid"] = tail, node["enter"]
    for place in range(node["degree"]):
        if head - node["back"][place] == tail:
            node["paid"] = node["costs"][place]
    if tail >= first:
        at(nodes, tail)["taker"] = head
