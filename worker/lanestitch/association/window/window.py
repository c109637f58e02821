"""The live window of one road: nodes come in, and settled runs of a chain go out."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from lanestitch.association.costs import model
from lanestitch.association.costs.model import NAT
from lanestitch.association.costs.neighbours import SPOT, new_buckets
from lanestitch.association.costs.site import new_site
from lanestitch.association.costs.tracks import TRACK
from lanestitch.association.darkness.bridge import LinkCost, Live
from lanestitch.association.darkness.stretches import Darkness
from lanestitch.association.solver.graph import ENTER, NOBODY, NODE, Floats, Integers, Records
from lanestitch.association.window import chains, insertion
from lanestitch.association.window.candidates import PROPOSAL, WITNESS_TIME, propose
from lanestitch.association.window.cleaning import MAX_MARGIN
from lanestitch.association.window.closing import SOURCE, judge_tails
from lanestitch.association.window.guides import Guide, guides
from lanestitch.association.window.new_nodes import Traits, describe_nodes, enter_nodes
from lanestitch.association.window.rings import doubled, give_back_unused, whole

_FIRST_CAPACITY = 64
_GIVE_BACK_EVERY = 128  # Nodes.


class Run(NamedTuple):
    """Consecutive nodes of a chain, all final."""

    nodes: list[int]
    confidences: list[float | None]
    """Of the link into each; None where it starts the chain or an earlier stage made the link."""
    guests: list[int]
    """The nodes that duplicate them."""
    predecessor: int | None
    continues: bool
    left_out: bool
    reopened: tuple[bool, bool]
    """Whether the link into it, and the one out of it, are left to a later stage."""
    guides: tuple[Guide, ...]
    """Through the long gaps that follow its nodes."""


class Window:
    """Nodes `first` up to `end`. A node stays past its release for as long as it may witness the traffic.

    New nodes go through `describe_nodes`, `propose` and `place` a batch at a time.
    """

    def __init__(self, max_gap: float, reroute_for: float) -> None:
        self.first = self.end = 0
        self.nodes: Records = np.zeros(_FIRST_CAPACITY, NODE)
        self.tracks: Records = np.zeros(_FIRST_CAPACITY, TRACK)
        self.sites = new_site()
        self.darkness = Darkness()
        self.has_neighbours = False
        """Other windows share the road, and may hold rivals to this one's links."""
        self.sources: Records = np.zeros(0, SOURCE)
        """Where and when the later nodes of each origin can start, if that is known of all."""
        self.guests: dict[int, list[int]] = {}
        """By the node that they merged into."""
        self._max_gap, self._reroute_for = float(max_gap), float(reroute_for)
        self._models = model.MODEL.as_records()
        self._spots: Records = np.zeros(_FIRST_CAPACITY, SPOT)
        self._buckets = new_buckets()

    def __len__(self) -> int:
        return self.end - self.first

    def describe_nodes(self, samples: Floats, sizes: Integers, traits: Sequence[Traits], unit: float = 1.0) -> None:
        """Describe the next nodes from rows of t, x and y. Each has `sizes` samples in turn, sorted by time.

        The samples are in feet, and the traits' sizes in a `unit` of so many feet.
        """
        self._make_room(len(sizes))
        rows = np.fromiter(chain.from_iterable(traits), np.float64).reshape(len(traits), -1)
        describe_nodes(self.tracks, self.end, samples, sizes, rows, math.log(unit))
        self._enter(len(sizes))

    def adopt_nodes(self, tracks: Records) -> None:
        """Take the next nodes as another window described them."""
        self._make_room(len(tracks))
        whole(self.tracks)[np.arange(self.end, self.end + len(tracks)) % len(self.tracks)] = whole(tracks)
        self._enter(len(tracks))

    def propose(self, count: int, link_cost: LinkCost | None = None) -> Records:
        """Cost the newest `count` nodes."""
        proposals, start = np.zeros(count, PROPOSAL), self.end - count
        rings = (self.nodes, self.tracks, self._spots, self._buckets)
        # A user's cost may favour any link.
        models = model.MODEL._replace(hopeless=math.inf).as_records() if link_cost else self._models
        propose(*rings, self.first, start, self._max_gap, self.sites, models, proposals)
        if link_cost:
            for number, proposal in enumerate(proposals, start):
                for offers in proposal["links"], proposal["duplicates"]:
                    _recost(offers, number, link_cost)
        return proposals

    def place(self, proposals: Records, predecessors: Mapping[int, int]) -> None:
        """Bring the circulation to its optimum with each node in turn. An earlier stage chose `predecessors`."""
        start = self.end - len(proposals)
        for guest, host in insertion.place(
            self.nodes, self.tracks, self.first, start, proposals, self.sites, self._models
        ):
            self.guests.setdefault(host, []).append(guest)
        for number, predecessor in predecessors.items():
            insertion.bind(self.nodes, self.first, number, predecessor)

    def release(self, horizon: float, run_span: float, link_cost: LinkCost | None = None) -> list[Run]:
        """Release what is final, given that no later node starts before `horizon`.

        A chain that is not yet whole is released in runs that last `run_span` seconds or more.
        """
        live = (self.nodes, self.tracks, self.first, self.end)
        held = self.darkness.advance(Live(*live, self.sites[0], self.has_neighbours, link_cost), horizon)
        rings, known = (self.nodes, self.tracks, self._spots, self._buckets), (self.sites, self._models)
        states = judge_tails(*rings, self.first, self.end, horizon, self.sources, *known)
        released = chains.release(*live[:3], states, run_span, self.has_neighbours, held, *known)
        if not len(released):
            return []
        numbers, choices, takers, margins, lasts, open_into, open_out = released.T.tolist()
        confidences = [1.0 if margin == MAX_MARGIN else confidence_of(margin) for margin in margins]
        guided = guides(self.tracks, self._spots, self._buckets, self.first, released, self._models)
        runs, low = [], 0
        while low < len(numbers):
            high = lasts.index(True, low) + 1
            nodes, choice = numbers[low:high], choices[low]
            left_out = choice == nodes[0]
            predecessor = None if left_out or choice == ENTER else choice
            if predecessor is None:
                confidences[low] = None
            continues = takers[high - 1] != NOBODY and not left_out
            guests = self._guests_of(nodes)
            own = tuple(guided[node] for node in nodes if node in guided) if guided else ()
            reopened = open_into[low] == 1, open_out[high - 1] == 1
            runs.append(Run(nodes, confidences[low:high], guests, predecessor, continues, left_out, reopened, own))
            low = high
        return runs

    def retire(self, horizon: float) -> tuple[float, float]:
        """Let go of released nodes that are too old to witness anything after `horizon`.

        No run of the nodes that stay ends before the first time returned, or starts a chain before the second.
        """
        needed, held_end, held_start = self.darkness.bounds()
        before = min(horizon - self._max_gap - WITNESS_TIME, needed)
        first, earliest_end, earliest_start = chains.retire(self.nodes, self.tracks, self.first, self.end, before)
        was_first, self.first = self.first, first
        if first // _GIVE_BACK_EVERY != was_first // _GIVE_BACK_EVERY:
            self._give_back_unused()
        if not len(self):
            self.darkness.rest()
            return earliest_end, earliest_start
        return min(earliest_end, held_end), min(earliest_start, held_start)

    def size(self) -> tuple[int, int, int]:
        """Unreleased nodes, and the vertices and edges of the live graph as the paper counts them."""
        return chains.count(self.nodes, self.tracks, self.first, self.end)

    def awaiting_successor(self) -> list[int]:
        """The nodes that an earlier stage has linked to a successor that is not here yet."""
        numbers = np.arange(self.first, self.end)
        places = numbers % len(self.nodes)
        open_ended = self.tracks["continues"][places] & ~self.tracks["released"][places]
        return numbers[open_ended & (self.nodes["taker"][places] == NOBODY)].tolist()  # type: ignore[no-any-return]

    def expect_no_successor(self, number: int) -> None:
        self.tracks["continues"][number % len(self.tracks)] = False

    def needs_links(self, number: int) -> bool:
        """Whether a node would be left out if it stood alone."""
        node = self.nodes[number % len(self.nodes)]
        return bool(
            self.tracks["optional"][number % len(self.tracks)] and node["enter"] + node["exit"] + node["include"] > 0
        )

    def _make_room(self, count: int) -> None:
        while len(self) + count > len(self.nodes):
            self.nodes, self.tracks, self._spots = map(doubled, (self.nodes, self.tracks, self._spots))
            self._give_back_unused()

    def _enter(self, count: int) -> None:
        rings = (self.nodes, self.tracks, self._spots, self._buckets)
        enter_nodes(*rings, self.first, self.end, self.end + count, self._max_gap, self._reroute_for)
        self.end += count

    def _give_back_unused(self) -> None:
        for ring in self.nodes, self.tracks:
            give_back_unused(ring, self.first, self.end)

    def _guests_of(self, hosts: list[int]) -> list[int]:
        found: list[int] = []
        while not self.guests.keys().isdisjoint(hosts):
            hosts = [guest for host in hosts for guest in self.guests.pop(host, ())]
            found += hosts
        return sorted(found)


def confidence_of(margin: int) -> float | None:
    return None if margin > MAX_MARGIN else round(1 / (1 + math.exp(-margin / NAT / model.MODEL.temperature)), 6)


def _recost(offers: Records, number: int, link_cost: LinkCost) -> None:
    count = int(offers["count"])
    nodes, costs = offers["nodes"][:count], offers["costs"][:count]
    costs[:] = [link_cost(node, number, cost) for node, cost in zip(nodes.tolist(), costs.tolist(), strict=True)]
    order = np.argsort(costs, kind="stable")
    nodes[:], costs[:] = nodes[order], costs[order]
