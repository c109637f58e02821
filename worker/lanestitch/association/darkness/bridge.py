"""The links across one dark stretch, decided a little behind the traffic so that those who follow can speak."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lanestitch.association.costs.model import NAT
from lanestitch.association.costs.site import LENGTH
from lanestitch.association.darkness.alignment import align
from lanestitch.association.darkness.crossing import Crossing, lay_out
from lanestitch.association.darkness.lookout import BEGIN, END, LONGEST, SHORTEST, SINCE, UNTIL
from lanestitch.association.darkness.loose_ends import LINGERING, gather
from lanestitch.association.solver.fixing import fix, leave_out_if_alone
from lanestitch.association.solver.graph import ENTER, NOBODY, Floats, Record, Records

LONGEST_CROSSING = 600.0
"""Seconds after which a vehicle in the dark is given up."""

_CONTEXT = 40.0  # Seconds of tails that are aligned again after they have been cleared.
_LEAST_HINDSIGHT, _MOST_HINDSIGHT = 8.0, 40.0
_LINKED, _AWAITED = 0.25, 0.03  # The least chance at which a pair is linked, and a tail waited for.
_TEMPERATURE, _SUREST = 1.3, 0.9999

LinkCost = Callable[[int, int, float], float]
"""Given two nodes and the built-in cost of their being one vehicle, the cost to use."""


class Live(NamedTuple):
    """A window's nodes from `first` up to `end`, and what it has learned."""

    nodes: Records
    tracks: Records
    first: int
    end: int
    site: Record
    has_neighbours: bool
    link_cost: LinkCost | None


@dataclass
class Bridge:
    stretches: list[list[float]] = field(default_factory=list)
    """Begin, end, since and until of each shape that the darkness has had."""
    since: float = -math.inf
    """Ends before this are forgotten."""
    cleared: float = -math.inf
    """Tails before this are waited for no longer."""
    decided: float = -math.inf
    """Heads before this have their links."""
    crossing: float = 0.0
    """The seconds that the last vehicles took; 0 before any has come out."""
    confirmed: bool = False
    """Traffic has been seen since it went dark, so this is not just the end of the recording."""
    done: bool = False
    """It is over, and kept only to be reported."""

    def advance(self, live: Live, now: float) -> None:
        """Decide what can be, now that no node still to come starts before `now`."""
        hindsight = min(max(self.crossing / 2, _LEAST_HINDSIGHT), _MOST_HINDSIGHT)
        due = now - hindsight
        if due < self.decided + hindsight / 2:
            return
        stretches, self.since = np.array(self.stretches), max(self.since, now - 2 * LONGEST_CROSSING)
        tails, heads = gather(*live[:4], stretches, self.since, now)
        awaited, arrivals = [due], heads["node"][(heads["t"] >= self.decided) & (heads["t"] < due)].tolist()
        tails, heads = tails[~tails["ghost"]], heads[~heads["ghost"]]
        if len(tails) and stretches[:, END].max() - stretches[:, BEGIN].min() <= LONGEST:
            site = live.site
            known = (self.since, now, site["extent"].copy(), site["noise"][LENGTH : LENGTH + 2].copy())
            crossing = lay_out(live[1:4], tails, heads, stretches, *known)
            _recost(crossing, live.link_cost)
            chances = align(*crossing[:4])
            self._link(live, arrivals, self._choose(live, crossing, chances))
            awaited += _awaited(crossing, chances, due, self.cleared)
        # What seemed to come back may soon be found dark again, in part.
        if now < self.stretches[-1][UNTIL] + 2 * LINGERING < math.inf:
            awaited.append(self.cleared)
        self.decided = due
        self.cleared = max(self.cleared, min(awaited), now - LONGEST_CROSSING)
        self.since = max(self.since, self.cleared - _CONTEXT)
        while len(self.stretches) > 1 and self.stretches[0][UNTIL] < self.since:
            del self.stretches[0]
        self.done = min(self.cleared, due - LINGERING) > self.stretches[-1][UNTIL]

    def absorb(self, other: "Bridge") -> None:
        """Two stretches have become one."""
        self.stretches = sorted(self.stretches + other.stretches, key=itemgetter(SINCE))
        self.since, self.cleared = min(self.since, other.since), min(self.cleared, other.cleared)
        self.decided = min(self.decided, other.decided)

    def _choose(self, live: Live, crossing: Crossing, chances: Floats) -> dict[int, tuple[int, float]]:
        """For the undecided heads, the likeliest tails that are still to be had, and their chances."""
        tails, heads, pairs = crossing[:3]
        chosen: dict[int, tuple[int, float]] = {}
        taken = set()
        likely = np.flatnonzero(chances >= _LINKED)
        for index in likely[np.argsort(-chances[likely], kind="stable")].tolist():
            tail, head = tails[pairs[index]["tail"]], heads[pairs[index]["head"]]
            earlier, later = int(tail["node"]), int(head["node"])
            undecided = head["t"] >= self.decided and later not in chosen
            if undecided and earlier not in taken and self._is_free(live, earlier):
                chosen[later] = earlier, chances[index]
                taken.add(earlier)
        return chosen

    def _link(self, live: Live, arrivals: list[int], chosen: dict[int, tuple[int, float]]) -> None:
        nodes, tracks, first = live[:3]
        low, high = live.site["extent"]
        # At a segment's edge some of the vehicles are a neighbour's, so the corridor stage must align them again.
        at_edge = any(min(shape[BEGIN] - low, high - shape[END]) < SHORTEST for shape in self.stretches)
        shared = at_edge and live.has_neighbours
        touched, gaps = [], []
        for head in arrivals:
            held = int(_of(nodes, head)["choice"])
            if _of(tracks, head)["released"] or (held >= first and _of(tracks, held)["released"]):
                continue
            tail, chance = chosen.get(head, (ENTER, 0.5))
            touched += [head, held]
            if tail != ENTER:
                touched.append(int(_of(nodes, tail)["taker"]))
                gaps.append(_of(tracks, head)["head"]["t"] - _of(tracks, tail)["tail"]["t"])
            fix(nodes, first, head, tail, _margin(chance))
            _of(tracks, head)["bridged"], _of(tracks, head)["reopened"] = True, shared and tail != ENTER
        for number in touched:
            if number >= first:
                leave_out_if_alone(nodes, first, number)
        if gaps:
            self.crossing = float(np.median(gaps))

    def _is_free(self, live: Live, tail: int) -> bool:
        taker = _of(live.nodes, tail)["taker"]
        settled = taker not in (NOBODY, tail) and _of(live.tracks, taker)["head"]["t"] < self.decided
        return not (settled or _of(live.tracks, tail)["released"])


def _of(ring: Records, number: int) -> Record:
    return ring[number % len(ring)]


def _awaited(crossing: Crossing, chances: Floats, due: float, cleared: float) -> list[float]:
    """The times of the tails that a head after `due` may take."""
    tails, heads, pairs = crossing[:3]
    matched = np.bincount(pairs["tail"], chances, len(tails))
    pending = np.bincount(pairs["tail"], chances * (heads["t"][pairs["head"]] >= due), len(tails))
    awaited = (pending + (1 - matched) * crossing.inside > _AWAITED) & (tails["t"] >= cleared)
    return tails["t"][awaited].tolist()  # type: ignore[no-any-return]


def _recost(crossing: Crossing, link_cost: LinkCost | None) -> None:
    """Let the user's cost add to the evidence, or forbid a pair."""
    tails, heads, pairs = crossing[:3]
    for pair in pairs if link_cost else ():
        assert link_cost
        usual = 12.0 - math.log(pair["like"] * pair["timely"])
        cost = link_cost(int(tails[pair["tail"]]["node"]), int(heads[pair["head"]]["node"]), usual)
        pair["like"] *= math.exp(min(usual - cost, 20.0)) if cost < math.inf else 0.0


def _margin(chance: float) -> int:
    """The margin that gives this confidence, less what the model's own errors are worth. Even, as -1 means none."""
    chance = min(chance, _SUREST)
    return 2 * round(NAT / 2 * math.log(chance / (1 - chance)) / _TEMPERATURE)
