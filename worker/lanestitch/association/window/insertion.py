"""Put costed nodes into the circulation, or merge them into the nodes that they duplicate."""

import math

import numpy as np

from lanestitch.association.costs.field import FIELD_COLUMNS
from lanestitch.association.costs.gates import may_absorb
from lanestitch.association.costs.links import link_cost
from lanestitch.association.costs.model import NAT
from lanestitch.association.costs.overlaps import FLOWING
from lanestitch.association.costs.parts import may_be_cab
from lanestitch.association.costs.tracks import is_stub
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.circulation import insert, remove
from lanestitch.association.solver.graph import ENTER, MAX_LINKS, NOBODY, Integers, Record, Records, assign, at

_LEAST_COST = -1000.0  # A user's cost must fit the graph's integers.
_LESSON_COST, _LESSON_LEAD = 16 * NAT, 3 * NAT


@kernel
def place(
    nodes: Records, tracks: Records, first: int, start: int, proposals: Records, sites: Records, models: Records
) -> list[tuple[int, int]]:
    """Add the nodes from `start` on, one at a time. Returns the merges, as guest and host."""
    site, model = sites[0], models[0]
    tails, costs, no_field = np.empty(MAX_LINKS, np.int64), np.empty(MAX_LINKS, np.int64), np.empty((0, FIELD_COLUMNS))
    merges = [(0, 0)][:0]
    for number in range(start, start + len(proposals)):
        node, track, proposal = at(nodes, number), at(tracks, number), proposals[number - start]
        track["host"], duplicates = _find_host(nodes, tracks, number, proposal, model), proposal["duplicates"]
        if track["host"] != NOBODY:
            merges.append((number, track["host"]))
            continue
        is_linked = proposal["links"]["count"] > 0 and proposal["links"]["costs"][0] < model["likely"]
        for rank in range(duplicates["count"]):
            guest = duplicates["nodes"][rank]
            if not _can_adopt(nodes, tracks, number, guest):
                continue
            link = _held_link(nodes, guest)
            vouched = is_linked or _vouches(track, at(tracks, guest), link, model)
            if vouched and duplicates["costs"][rank] < _merge_limit(nodes, guest, link, model):
                remove(nodes, first, guest)
                at(tracks, guest)["host"] = number
                merges.append((guest, number))
        count = _shortlist(nodes, number, proposal["links"], model, tails, costs)
        if count and costs[0] < _LESSON_COST and (count == 1 or costs[1] > costs[0] + _LESSON_LEAD):
            link_cost(nodes, tracks, first, tails[0], number, no_field, site, model, True)
        ends = (np.int64(node["enter"]), np.int64(node["exit"]), np.int64(node["include"]))
        insert(nodes, first, number, ends, track["optional"], tails[:count], costs[:count])  # type: ignore[arg-type]
        # What an earlier stage has linked is not in question.
        node["head_live"], node["tail_live"] = not track["continued"], not track["continues"]
    return merges


@kernel
def bind(nodes: Records, first: int, number: int, predecessor: int) -> None:
    """Record a link that an earlier stage made."""
    assign(nodes, first, number, predecessor)


@inner
def _merge_limit(nodes: Records, guest: int, link: float, model: Record) -> float:
    """A fragment must be likelier as a duplicate than as a ghost, or than as the head of a link that costs `link`."""
    ghost = -at(nodes, guest)["include"] / NAT
    return min(model["merge"], ghost - model["merge_margin"], link + model["merge_lead"])  # type: ignore[no-any-return]


@inner
def _held_link(nodes: Records, head: int) -> float:
    """The cost of the link that a live head has."""
    node = at(nodes, head)
    return math.inf if node["choice"] in (ENTER, head) else (node["paid"] + at(nodes, node["choice"])["exit"]) / NAT


@inner
def _can_adopt(nodes: Records, tracks: Records, host: int, guest: int) -> bool:
    node = at(nodes, guest)
    return may_absorb(at(tracks, host), at(tracks, guest)) and node["head_live"] and node["tail_live"]


@inner
def _vouches(host: Record, guest: Record, link: float, model: Record) -> bool:
    """A long box with no link may be a ghost, and must not take for its cab a vehicle whose own `link` is good."""
    if not is_stub(host) or not may_be_cab(guest, host):
        return True
    return bool(host["head"]["speed"] > FLOWING and link >= model["likely"])


@inner
def _find_host(nodes: Records, tracks: Records, number: int, proposal: Record, model: Record) -> int:
    duplicates, links = proposal["duplicates"], proposal["links"]
    link = links["costs"][0] if links["count"] else math.inf
    host, least = NOBODY, _merge_limit(nodes, number, link, model)
    for rank in range(duplicates["count"]):
        other, cost = duplicates["nodes"][rank], duplicates["costs"][rank]
        earlier = at(tracks, other)
        is_host = earlier["host"] == NOBODY and may_absorb(earlier, at(tracks, number))
        is_linked = at(nodes, other)["choice"] not in (ENTER, other) or at(nodes, other)["taker"] not in (NOBODY, other)
        is_host = is_host and (is_linked or _vouches(earlier, at(tracks, number), link, model))
        if cost < least and is_host and not _can_adopt(nodes, tracks, number, other):
            host, least = other, cost
    return host


@inner
def _shortlist(nodes: Records, number: int, links: Record, model: Record, tails: Integers, costs: Integers) -> int:
    """Keep the links that beat an exit and an entry, and that are not far dearer than the best. Returns their count."""
    count = 0
    for rank in range(links["count"]):
        tail, cost = at(nodes, links["nodes"][rank]), max(links["costs"][rank], _LEAST_COST)
        if tail["tail_live"] and NAT * cost < at(nodes, number)["enter"] + tail["exit"]:
            if count and NAT * (cost - model["spread"]) > costs[0]:
                break
            tails[count], costs[count] = links["nodes"][rank], round(NAT * cost)
            count += 1
    return count
