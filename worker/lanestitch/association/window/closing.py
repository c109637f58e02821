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
from lanestitch.association.window.new_nodes import FAST_GAP, SLOW, longest_gap

SOURCE = np.dtype([("origin", "i8"), ("low", "f8"), ("high", "f8"), ("horizon", "f8")])
"""Between which x the nodes of one origin usually lie, and the time before which no later one starts."""
SEAM = 300.0
"""Feet beyond that at which it may still see a vehicle."""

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
    entrance = sources["low"].min() + SHORTEST if len(sources) else -np.inf
    way_out = sources["high"].max() - SHORTEST if len(sources) else np.inf
    for number in range(first, end):
        node, track = at(nodes, number), at(tracks, number)
        if not (node["head_live"] or node["tail_live"]):
            continue
        # Darkness is found by the horizon of the whole road, so the ends that may prove to lie at it wait for that.
        is_stray = node["head_live"] and node["choice"] == ENTER and track["head"]["x"] > entrance
        own = around = horizon
        if len(sources) and not is_stray and (track["tail"]["x"] > way_out or not _is_loose(nodes, tracks, number)):
            own, around = _horizons(track, sources, horizon)
        waited, is_open = own - track["tail"]["t"], node["open_until"] >= own
        if is_open and waited > SHORT_GAP and not is_stray:
            is_open = not (_is_spoken_for(nodes, tracks, number, own, models[0]) or _has_left(track, waited, sites[0]))
        if is_open and waited > FAST_GAP and is_stub(track):
            speed = _slowest_around(tracks, spots, buckets, first, track["tail"], found)
            is_open = waited <= longest_gap(speed, node["open_until"] - track["tail"]["t"])
        states[number - first] = OPEN if is_open else EXPIRED if node["expires"] < around else CLOSED
    return states


@inner
def _horizons(track: Record, sources: Records, horizon: float) -> tuple[float, float]:
    """That of the sources which could continue a track, and that of all within its reach."""
    own = around = np.inf
    for place in range(len(sources)):
        source = sources[place]
        is_its_own = source["origin"] == track["origin"]
        if is_its_own or source["low"] - SEAM - LONGEST_LINK < track["tail"]["x"] < source["high"] + SEAM:
            around = min(around, source["horizon"])
            own = own if is_its_own and not track["cut"] else min(own, source["horizon"])
    return max(own, horizon), max(around, horizon)


@inner
def _is_loose(nodes: Records, tracks: Records, number: int) -> bool:
    """Whether a tail has no link, or one that is long enough to cross a dark stretch."""
    track, taker = at(tracks, number), at(nodes, number)["taker"]
    if track["continues"]:
        return False
    return bool(taker == NOBODY or at(tracks, taker)["head"]["x"] >= track["tail"]["x"] + SHORTEST)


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
            if vehicles >= _FEWEST and slowest <= SLOW:
                break  # A slower one would allow no longer a gap.
    return slowest if vehicles >= _FEWEST else 0.0
