"""Which tails a node still to come could take. Most are known to be closed long before their longest gap is over."""

import numpy as np

from lanestitch.association.costs.neighbours import nearby
from lanestitch.association.costs.site import EXIT
from lanestitch.association.costs.tracks import is_stub
from lanestitch.association.darkness.lookout import SHORTEST
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import ENTER, NOBODY, Integers, Record, Records, at
from lanestitch.association.window.candidates import LONGEST_LINK, SHORT_GAP, WITNESS_TIME, is_surely_taken
from lanestitch.association.window.cleaning import CLOSED, EXPIRED, OPEN
from lanestitch.association.window.new_nodes import FAST_GAP, longest_gap

SOURCE = np.dtype([("origin", "i8"), ("low", "f8"), ("high", "f8"), ("horizon", "f8")])
"""Between which x the later nodes of one origin lie, and the time before which none of them starts."""

_AROUND, _FEWEST, _MOST = 400.0, 2, 1024  # Feet from a stub, and tracks that show the traffic there.
_LAST_STRETCH, _USUAL = 200.0, 4  # Feet, and vehicles that have left there.


@kernel
def judge_tails(
    nodes: Records,
    tracks: Records,
    spots: Records,
    buckets: Integers,
    first: int,
    end: int,
    horizon: float,
    sources: Records,
    sites: Records,
    models: Records,
) -> Records:
    """OPEN, CLOSED or EXPIRED for each node, given that no later one starts before `horizon`.

    `sources`, unless empty, tell that more closely for every origin.
    """
    states, found = np.full(end - first, CLOSED, np.int8), np.empty(_MOST, np.int64)
    for number in range(first, end):
        node, track = at(nodes, number), at(tracks, number)
        if not (node["head_live"] or node["tail_live"]):
            continue
        # Darkness is found by the horizon of the whole road, so the ends that may prove to lie at it wait for that.
        is_stray = _may_come_out_of_dark(node, track, sources, sites[0])
        own = around = horizon
        if len(sources) and not is_stray and not _may_go_into_dark(nodes, tracks, number, sources, sites[0]):
            own, around = _horizons(track, sources, horizon)
        waited, is_open = own - track["tail"]["t"], node["open_until"] >= own
        if is_open and waited > FAST_GAP and is_stub(track):
            speed = _slowest_around(tracks, spots, buckets, first, track["tail"], found)
            is_open = waited <= longest_gap(speed, node["open_until"] - track["tail"]["t"])
        if is_open and waited > SHORT_GAP and not is_stray:
            is_open = not (_is_spoken_for(nodes, tracks, number, own, models[0]) or _has_left(track, waited, sites[0]))
        states[number - first] = OPEN if is_open else EXPIRED if node["expires"] < around else CLOSED
    return states


@inner
def _horizons(track: Record, sources: Records, horizon: float) -> tuple[float, float]:
    """That of the sources which could continue a track, and that of all within its reach."""
    own = around = np.inf
    for place in range(len(sources)):
        source = sources[place]
        is_its_own = source["origin"] == track["origin"]
        if is_its_own or source["low"] - LONGEST_LINK < track["tail"]["x"] < source["high"]:
            around = min(around, source["horizon"])
            own = own if is_its_own and not track["cut"] else min(own, source["horizon"])
    return max(own, horizon), max(around, horizon)


@inner
def _may_come_out_of_dark(node: Record, track: Record, sources: Records, site: Record) -> bool:
    if not node["head_live"] or node["choice"] != ENTER:
        return False
    x = track["head"]["x"]
    return bool((track["cut"] and x > site["extent"][0] + SHORTEST) or _is_seen(sources, track, -np.inf, x))


@inner
def _may_go_into_dark(nodes: Records, tracks: Records, number: int, sources: Records, site: Record) -> bool:
    """Its own segment has dealt with darkness, unless that reaches a neighbour or it has left the link open."""
    track, taker = at(tracks, number), at(nodes, number)["taker"]
    x = track["tail"]["x"]
    if track["continues"] or (taker != NOBODY and at(tracks, taker)["head"]["x"] < x + SHORTEST):
        return False
    return bool((track["cut"] and x < site["extent"][1] - SHORTEST) or _is_seen(sources, track, x, np.inf))


@inner
def _is_seen(sources: Records, track: Record, low: float, high: float) -> bool:
    """Whether another origin than this track's may see any of a stretch."""
    seen = not len(sources)
    for place in range(len(sources)):
        source = sources[place]
        seen |= source["origin"] != track["origin"] and source["low"] < high and low < source["high"]
    return seen


@inner
def _is_spoken_for(nodes: Records, tracks: Records, tail: int, horizon: float, model: Record) -> bool:
    """Such a tail is offered to no head across a gap, but its taker may still merge into a track that is open."""
    if not is_surely_taken(nodes, tracks, tail, model):
        return False
    taker = at(tracks, at(nodes, tail)["taker"])
    # A fragment can be found to be a cab until it ends. A piece's segment has seen to that.
    return bool(horizon > (taker["head"]["t"] if taker["origin"] else taker["tail"]["t"] + 1.0))


@inner
def _has_left(track: Record, waited: float, site: Record) -> bool:
    """Whether it would be past all the cameras by now, even at half its speed. While a road fills, none has left."""
    tail, exits, left = track["tail"], site["places"][EXIT], 0
    if site["extent"][1] - tail["x"] >= min(_LAST_STRETCH, waited * tail["speed"] / 2):
        return False
    for place in range(min(site["chains"][EXIT], len(exits))):
        left += abs(exits[place, 0] - tail["x"]) < _LAST_STRETCH / 2
    return left >= _USUAL


@inner
def _slowest_around(
    tracks: Records, spots: Records, buckets: Integers, first: int, tail: Record, found: Integers
) -> float:
    """A stub's own speed says little. That of the slowest vehicle near it, from shortly before, or 0 if few were."""
    count = nearby(spots, buckets, first, tail["t"] - WITNESS_TIME, tail["x"] - _AROUND, tail["x"] + _AROUND, found)
    slowest, vehicles = np.inf, 0
    for other in found[:count]:
        if not is_stub(at(tracks, other)):
            slowest, vehicles = min(slowest, at(tracks, other)["tail"]["speed"]), vehicles + 1
    return slowest if vehicles >= _FEWEST else 0.0
