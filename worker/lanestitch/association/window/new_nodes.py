"""Describe new nodes, before they are costed."""

import math
from typing import NamedTuple

from lanestitch.association.costs.neighbours import file_node
from lanestitch.association.costs.tracks import describe
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import NOBODY, Floats, Integers, Records, add_node, at

FAST_GAP = 12.0  # Seconds.
SLOW, _FAST = 45.0, 75.0  # Feet a second.


class Traits(NamedTuple):
    """What is known of a node besides its samples."""

    log_length: float = math.nan
    log_width: float = math.nan
    weight: float = 1.0
    """How many fragments' measurements the size averages."""
    kind: int = 0
    """A code for the vehicle class; 0 is unknown."""
    optional: bool = True
    """It may be left out as a false positive."""
    origin: int = 0
    """Nodes of one origin were weighed by an earlier stage, and do not link. 0 is none."""
    doubted: bool = False
    """An earlier stage left it out, so it stays out unless it links."""
    continued: bool = False
    """An earlier stage gave it a predecessor."""
    continues: bool = False
    """An earlier stage gave it a successor."""
    cut: bool = False
    """An earlier stage left a link into it or out of it open, so it may link within its origin after all."""


@kernel
def describe_nodes(
    tracks: Records, start: int, samples: Floats, sizes: Integers, traits: Floats, log_unit: float
) -> None:
    """Number nodes from `start`. Each has its share of the rows t, x and y in `samples`, and a row of `traits`."""
    high = 0
    for index in range(len(sizes)):
        track, row, low, high = at(tracks, start + index), traits[index], high, high + sizes[index]
        describe(track, samples[0, low:high], samples[1, low:high], samples[2, low:high])
        track["size"][0], track["size"][1] = row[0] + log_unit, row[1] + log_unit
        track["length"], track["weight"], track["kind"] = math.exp(row[0] + log_unit), row[2], row[3]
        track["optional"], track["origin"], track["doubted"] = row[4], row[5], row[6]
        track["continued"], track["continues"], track["cut"] = row[7], row[8], row[9]


@kernel
def enter_nodes(
    nodes: Records,
    tracks: Records,
    spots: Records,
    buckets: Integers,
    first: int,
    start: int,
    end: int,
    max_gap: float,
    reroute_for: float,
) -> None:
    """Put the described nodes from `start` up to `end` in the graph, with no links yet."""
    for number in range(start, end):
        node, track = at(nodes, number), at(tracks, number)
        track["host"], track["released"], track["reopened"], track["bridged"] = NOBODY, False, False, False
        file_node(spots, buckets, first, number, track["tail"])
        add_node(nodes, number, 0, 0, 0)
        node["head_live"] = node["tail_live"] = False
        node["open_until"] = track["tail"]["t"] + longest_gap(track["tail"]["speed"], max_gap)
        node["expires"] = track["tail"]["t"] + reroute_for


@inner
def longest_gap(speed: float, max_gap: float) -> float:
    """A vehicle at highway speed cannot stop inside a blind stretch, so its tail needs no jam's gap."""
    slowness = min(1.0, max(0.0, (_FAST - speed) / (_FAST - SLOW)))
    return min(max_gap, FAST_GAP + slowness * max(0.0, max_gap - FAST_GAP))
