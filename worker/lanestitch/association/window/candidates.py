"""Find the few earlier nodes that each new one could follow or duplicate, and cost them."""

import math

import numpy as np

from lanestitch.association.costs.ends import plausibility, set_end_costs
from lanestitch.association.costs.field import FARTHEST_WITNESS, FIELD_COLUMNS, MAX_PHASES, phase_between, survey
from lanestitch.association.costs.gates import can_reach, holds, is_close, may_meet
from lanestitch.association.costs.links import likeness_cost, link_cost
from lanestitch.association.costs.model import NAT
from lanestitch.association.costs.neighbours import nearby
from lanestitch.association.costs.overlaps import cab_cost, overlap_cost, overlaps
from lanestitch.association.costs.parts import is_speck, may_be_cab
from lanestitch.association.costs.site import learn_extent
from lanestitch.association.costs.tracks import is_stub
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import ENTER, MAX_LINKS, NOBODY, Floats, Integers, Record, Records, at

WITNESS_TIME = 18.0
"""How long before a gap a witness may have ended: the time a wave takes to come from the farthest one."""
LONGEST_LINK = 1500.0
"""In feet, but for one across a dark stretch."""
SHORT_GAP = 4.0
"""The most seconds across which a tail that is surely taken is offered to another head."""

OFFERS = np.dtype([("count", "i8"), ("nodes", "i8", (MAX_LINKS,)), ("costs", "f8", (MAX_LINKS,))])
"""The cheapest earlier nodes for one new node, cheapest first."""
PROPOSAL = np.dtype([("links", OFFERS), ("duplicates", OFFERS)])

_MAX_NEIGHBOURS = 8192
_CLOSE, _NEAR = 160.0, 500.0  # Feet.


@kernel
def propose(
    nodes: Records,
    tracks: Records,
    spots: Records,
    buckets: Integers,
    first: int,
    start: int,
    max_gap: float,
    sites: Records,
    models: Records,
    proposals: Records,
) -> None:
    """Cost the nodes from `start` on, one for each of `proposals`, which must be zeros."""
    site, model = sites[0], models[0]
    found, field = np.empty(_MAX_NEIGHBOURS, np.int64), np.empty((MAX_PHASES, FIELD_COLUMNS))
    for number in range(start, start + len(proposals)):
        track, proposal = at(tracks, number), proposals[number - start]
        learn_extent(site, track)
        head, links = track["head"], proposal["links"]
        low, high = min(head["x"], track["tail"]["x"]), max(head["x"], track["tail"]["x"])
        gap = _short_gap(head)
        near = found[: nearby(spots, buckets, first, head["t"] - gap, low - gap * _CLOSE, high + _CLOSE, found)]
        _offer_at_hand(nodes, tracks, first, start, number, near, field[:0], site, model, proposal)
        likely, frozen = 1.0, False
        # Most fragments carry straight on from another. Only the rest need to look back, and few of them far.
        if not track["continued"] and not _has_link_under(nodes, tracks, track, links, model["certain"]):
            since, edge = head["t"] - max_gap - WITNESS_TIME, low - _NEAR
            count = nearby(spots, buckets, first, since, edge, high + FARTHEST_WITNESS, found)
            _offer_across_gaps(nodes, tracks, first, start, number, found[:count], 0, field, site, model, links)
            likely, frozen = plausibility(tracks, number, found[:count], model)
            if not _has_link_under(nodes, tracks, track, links, model["likely"]):
                far = nearby(spots, buckets, first, head["t"] - max_gap, low - LONGEST_LINK, edge, found[count:])
                near = found[: count + far]
                _offer_across_gaps(nodes, tracks, first, start, number, near, count, field, site, model, links)
        set_end_costs(at(nodes, number), track, likely, frozen, is_speck(tracks, first, number), site, model)


@inner
def _short_gap(head: Record) -> float:
    """The seconds across which a vehicle's own motion says all that the traffic could: more in free flow."""
    return 1.0 + (SHORT_GAP - 1.0) * min(1.0, max(0.0, (head["speed"] - 45.0) / 20.0))


@inner
def _has_link_under(nodes: Records, tracks: Records, track: Record, links: Record, cost: float) -> bool:
    """Whether such a link is on offer from a node that is no ghost, and that is no duplicate of `track`."""
    for rank in range(links["count"]):
        tail = links["nodes"][rank]
        if links["costs"][rank] < cost and _is_real(nodes, tracks, tail) and not holds(track, at(tracks, tail)):
            return True
    return False


@inner
def is_surely_taken(nodes: Records, tracks: Records, tail: int, model: Record) -> bool:
    """Whether a tail has a cheap link to a node that is no ghost."""
    taker = at(nodes, tail)["taker"]
    if taker in (NOBODY, tail) or at(nodes, taker)["paid"] + at(nodes, tail)["exit"] >= NAT * model["certain"]:
        return False
    return bool(at(nodes, taker)["taker"] != NOBODY or not is_stub(at(tracks, taker)))


@inner
def _is_spoken_for(nodes: Records, tracks: Records, tail: int, head: int, model: Record) -> bool:
    """Whether it is surely taken, by a node that is no duplicate of `head`."""
    taker = at(nodes, tail)["taker"]
    return is_surely_taken(nodes, tracks, tail, model) and not holds(at(tracks, head), at(tracks, taker))


@inner
def _is_real(nodes: Records, tracks: Records, number: int) -> bool:
    return at(nodes, number)["choice"] not in (ENTER, number) or not is_stub(at(tracks, number))


@inner
def _offer_at_hand(
    nodes: Records,
    tracks: Records,
    first: int,
    start: int,
    number: int,
    near: Integers,
    no_field: Floats,
    site: Record,
    model: Record,
    proposal: Record,
) -> None:
    """Offer the nodes that overlap this one in time, or that end just before it."""
    track = at(tracks, number)
    for other in near:
        earlier = at(tracks, other)
        if other >= number or not may_meet(earlier, track) or earlier["released"] or earlier["host"] != NOBODY:
            continue
        close = is_close(earlier, track)
        cost = _duplicate_cost(nodes, tracks, first, other, track, site, model) if close else math.inf
        if cost < math.inf:
            _offer(proposal["duplicates"], other, cost)
        within_reach = close if overlaps(earlier, track) else can_reach(earlier["tail"], track["head"])
        if within_reach and _may_follow(nodes, tracks, start, other, number):
            cost = link_cost(nodes, tracks, first, other, number, no_field, site, model, False)
            _offer(proposal["links"], other, cost)


@inner
def _duplicate_cost(
    nodes: Records, tracks: Records, first: int, other: int, track: Record, site: Record, model: Record
) -> float:
    """Of two tracks that exist at once being one vehicle, where one of them could merge into the other."""
    earlier, cost = at(tracks, other), math.inf
    if _may_duplicate(track, earlier) or _may_duplicate(earlier, track):
        cost = overlap_cost(earlier, track, site, model, False)
        cost += likeness_cost(nodes, tracks, first, other, track, site, model, False)
    if may_be_cab(earlier, track):
        return min(cost, cab_cost(earlier, track, site, model))
    return min(cost, cab_cost(track, earlier, site, model)) if may_be_cab(track, earlier) else cost


@inner
def _may_duplicate(host: Record, guest: Record) -> bool:
    return holds(host, guest) and not may_be_cab(host, guest)


@inner
def _offer_across_gaps(
    nodes: Records,
    tracks: Records,
    first: int,
    start: int,
    number: int,
    near: Integers,
    offered: int,
    field: Floats,
    site: Record,
    model: Record,
    links: Record,
) -> None:
    """Offer the nodes that ended well before this one, from place `offered` on. All of `near` are witnesses."""
    head = at(tracks, number)["head"]
    since, count, phases = head["t"] - _short_gap(head), 0, 0.0
    for place in range(offered, len(near)):
        other = near[place]
        tail = at(tracks, other)["tail"]
        if not _may_follow(nodes, tracks, start, other, number) or _is_spoken_for(nodes, tracks, other, number, model):
            continue
        if other < number and tail["t"] < since and can_reach(tail, head):
            # The candidates gather at the front.
            near[place], near[count] = near[count], other
            count += 1
            phases = max(phases, phase_between(tail, head, model))
    if count:
        field = field[: int(phases) + 2 if model["field_trust"] else 0]
        survey(tracks, near, head, model, field)
    for other in near[:count]:
        _offer(links, other, link_cost(nodes, tracks, first, other, number, field, site, model, False))


@inner
def _may_follow(nodes: Records, tracks: Records, start: int, tail: int, head: int) -> bool:
    """Nodes from `start` on are being costed together, and will be live."""
    earlier, later, node = at(tracks, tail), at(tracks, head), at(nodes, tail)
    if not (node["tail_live"] or tail >= start) or node["open_until"] < later["head"]["t"] or later["continued"]:
        return False
    return bool(earlier["tail"]["t"] <= later["tail"]["t"] and may_meet(earlier, later))


@inner
def _offer(offers: Record, node: int, cost: float) -> None:
    rank = offers["count"]
    while rank > 0 and offers["costs"][rank - 1] > cost:
        if rank < MAX_LINKS:
            offers["nodes"][rank], offers["costs"][rank] = offers["nodes"][rank - 1], offers["costs"][rank - 1]
        rank -= 1
    if rank < MAX_LINKS:
        offers["nodes"][rank], offers["costs"][rank] = node, cost
        offers["count"] = min(offers["count"] + 1, MAX_LINKS)
