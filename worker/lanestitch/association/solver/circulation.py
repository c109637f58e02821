"""Online negative cycle canceling: the circulation has minimum cost after every insertion and removal.

The least-cost negative cycle through a new node is the cheapest way for its head to get a tail: it takes one, whose
head takes another, and so on until a head enters or finds a free tail. Prices make every reduced cost non-negative,
so one Dijkstra search finds it and stops there.
"""

import heapq

from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import (
    ENTER,
    FAR,
    NOBODY,
    Integers,
    Records,
    add_edge,
    add_node,
    assign,
    at,
    edge_ends,
    is_live_tail,
    potential,
)


@kernel
def insert(
    nodes: Records,
    first: int,
    number: int,
    ends: tuple[int, int, int],
    optional: bool,
    tails: Integers,
    costs: Integers,
) -> None:
    """The paper's Algorithm 3 for one fragment: AddNode, FindMinCycle, PushFlow.

    `ends` are its enter, exit and inclusion costs; only an `optional` node may be left out. `first` is the oldest
    node still in the ring.
    """
    enter, exit_, include = ends
    add_node(nodes, number, enter, exit_, include)
    for place in range(len(tails)):
        add_edge(nodes, first, number, tails[place], costs[place] - at(nodes, tails[place])["exit"])
    if optional:
        add_edge(nodes, first, number, number, -include - exit_)
    place_head(nodes, first, number)


@kernel
def remove(nodes: Records, first: int, number: int) -> None:
    """Take out a node whose head and tail are live, and repair the optimum from the ends that it held."""
    node = at(nodes, number)
    freed, orphan = node["choice"], node["taker"]
    node["head_live"], node["tail_live"], node["choice"], node["taker"] = False, False, ENTER, NOBODY
    if freed == number:
        return
    if orphan != NOBODY:
        at(nodes, orphan)["head_live"] = False
    if freed != ENTER:
        place_tail(nodes, first, freed)
    if orphan != NOBODY:
        at(nodes, orphan)["head_live"] = True
        place_head(nodes, first, orphan)


@kernel
def link_margin(nodes: Records, first: int, head: int, limit: int) -> int:
    """How much the best circulation without this head's link would cost extra, up to `limit`."""
    tail = at(nodes, head)["choice"]
    onward, _, _, reached = find_min_cycle(nodes, first, head, -potential(nodes, head), tail, limit)
    swapped = at(nodes, tail)["distance"]
    _forget(nodes, reached)
    if onward >= limit:
        return min(swapped, limit)
    backward, _, _, reached = _find_taker(nodes, first, tail, limit)
    _forget(nodes, reached)
    return min(swapped, onward + backward, limit)


@kernel
def find_min_cycle(
    nodes: Records, first: int, start: int, spent: int, barred: int, limit: int
) -> tuple[int, int, int, list[int]]:
    """FindMinCycle: the cheapest chain of changes that gives the head `start` a tail other than `barred`.

    Returns its length, its last head, what that head takes, and every tail reached. Each of those has its `distance`
    and, in `via`, the head that would take it. The search stops at `limit`.
    """
    length, last_head, last_tail = limit, NOBODY, ENTER
    reached = [start][:0]
    queue = [(0, 0)][:0]
    head = start
    while head != NOBODY:
        node = at(nodes, head)
        if spent + node["enter"] < length:
            length, last_head, last_tail = spent + node["enter"], head, ENTER
        for place in range(node["degree"]):
            tail = head - node["back"][place]
            if not is_live_tail(nodes, first, tail) or (head == start and tail == barred):
                continue
            other = at(nodes, tail)
            distance = spent + node["costs"][place] + other["price"]
            if distance < min(other["distance"], limit):
                if other["distance"] == FAR:
                    reached.append(tail)
                other["distance"], other["via"] = distance, head
                if other["taker"] != NOBODY:
                    heapq.heappush(queue, (distance, tail))
                elif distance < length:
                    length, last_head, last_tail = distance, head, tail
        head = NOBODY
        while head == NOBODY and queue and queue[0][0] < length:
            distance, tail = heapq.heappop(queue)
            if distance == at(nodes, tail)["distance"] and tail != barred:
                head = at(nodes, tail)["taker"]
                spent = distance - potential(nodes, head)
    return length, last_head, last_tail, reached


@inner
def push_flow(nodes: Records, first: int, start: int, head: int, tail: int) -> None:
    """PushFlow: walk the cycle back from its last head, each head taking the tail that the next one gave up."""
    while head != start:
        given_up = at(nodes, head)["choice"]
        assign(nodes, first, head, tail)
        head, tail = at(nodes, given_up)["via"], given_up
    assign(nodes, first, start, tail)


@kernel
def place_head(nodes: Records, first: int, head: int) -> None:
    length, last_head, last_tail, reached = find_min_cycle(nodes, first, head, 0, NOBODY, FAR)
    for tail in reached:
        node = at(nodes, tail)
        node["price"] += max(0, length - node["distance"])
    push_flow(nodes, first, head, last_head, last_tail)
    _forget(nodes, reached)


@kernel
def _find_taker(nodes: Records, first: int, start: int, limit: int) -> tuple[int, int, int, list[int]]:
    """The mirror of `find_min_cycle`: the cheapest chain of changes after the tail `start` has lost its head.

    Returns its length, its last tail, the entering head that takes that tail (NOBODY if it stays free), and every
    tail reached. In each, `via` is the tail that its head would move to.
    """
    length, last_tail, last_head = limit, start, NOBODY
    at(nodes, start)["distance"] = 0
    reached = [start]
    queue = [(0, start)]
    while queue and queue[0][0] < length:
        spent, tail = heapq.heappop(queue)
        node = at(nodes, tail)
        if spent > node["distance"]:
            continue
        if spent + node["price"] < length:
            length, last_tail, last_head = spent + node["price"], tail, NOBODY
        edge = node["last_edge"]
        while edge != NOBODY:
            head, cost, edge = edge_ends(nodes, edge)
            if not at(nodes, head)["head_live"]:
                continue
            distance = spent + cost + node["price"] - potential(nodes, head)
            held = at(nodes, head)["choice"]
            if held == ENTER:
                if distance < length:
                    length, last_tail, last_head = distance, tail, head
            elif distance < at(nodes, held)["distance"]:
                if at(nodes, held)["distance"] == FAR:
                    reached.append(held)
                at(nodes, held)["distance"], at(nodes, held)["via"] = distance, tail
                heapq.heappush(queue, (distance, held))
    return length, last_tail, last_head, reached


@kernel
def place_tail(nodes: Records, first: int, start: int) -> None:
    length, tail, head, reached = _find_taker(nodes, first, start, FAR)
    for number in reached:
        node = at(nodes, number)
        node["price"] -= max(0, length - node["distance"])
    while True:
        displaced = at(nodes, tail)["taker"]
        if head == NOBODY:
            at(nodes, tail)["taker"] = NOBODY
        else:
            assign(nodes, first, head, tail)
        if tail == start:
            break
        head, tail = displaced, at(nodes, tail)["via"]
    _forget(nodes, reached)


@kernel
def _forget(nodes: Records, reached: list[int]) -> None:
    for tail in reached:
        at(nodes, tail)["distance"] = FAR
