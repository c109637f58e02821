"""Place by place, what a road still has to wait for, so that a slow segment holds up only its neighbours.

A piece can become a node once all that could precede it are nodes. That is usually long before the road's clock, which
is the slowest segment's, reaches the piece's end.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from lanestitch.association.solver.graph import Records
from lanestitch.association.window.candidates import LONGEST_LINK
from lanestitch.association.window.closing import SEAM, SOURCE
from lanestitch.stream.corridor.drafts import Rank, predecessor_of
from lanestitch.stream.corridor.feeds import FeedKey
from lanestitch.stream.records.pieces import Piece, origin_of
from lanestitch.stream.stage.stage import Stage

Bounds = tuple[float, float]
"""No later piece of a segment ends before the first time, or starts a chain before the second."""

_OVERLAP, _SLACK = 200.0, 2.0  # Feet into a piece, and then seconds, by which the one before it has ended.
_STUB_LINK = 500.0  # Feet.
_CELL = 256.0
_BATCH = 64


class _Outline(NamedTuple):
    feed: FeedKey
    rank: Rank
    follows: Rank | None
    """The piece that it continues."""
    head_cell: int
    tail_x: float
    clear: float
    """When any piece that it could follow has ended."""
    doubted: bool


class Frontier:
    """It has no state of its own to checkpoint."""

    def __init__(self, stage: Stage[Piece]) -> None:
        self._stage = stage
        self._outlines: dict[int, _Outline] = {}
        self._bounds: Mapping[FeedKey, Bounds] = {}
        self._places: dict[FeedKey, tuple[float, float]] = {}

    def move_to(self, bounds: Mapping[FeedKey, Bounds]) -> None:
        """Take a tick's bounds. They are of no use until every segment has shown where it is."""
        views = self._stage.calibration.places()
        self._bounds = bounds if len(bounds) > 1 and all(name in views for _, name in bounds) else {}
        self._places = {key: views[key[1]] for key in self._bounds}

    def ready(self) -> set[int]:
        """The waiting pieces that could follow none that is still to come, or that must itself wait."""
        if not self._bounds:
            self._outlines = {}
            return set()
        stage, ready, stuck = self._stage, set(), set()
        self._outline_waiting()
        skew = _SLACK + stage.calibration.skew()
        dark = [each.end - each.begin for each in stage.window.darkness.stretches() if each.until == math.inf]
        reach = LONGEST_LINK + max(dark, default=0.0)
        unsent, waiting = self._unsent(reach), dict[int, float]()
        for end, _, ticket, _ in sorted(stage.waiting):
            feed, rank, follows, cell, tail_x, clear, doubted = self._outlines[ticket]
            if follows:
                is_ready = follows not in stuck
            else:
                is_ready = clear + skew < waiting.get(cell, math.inf)
                is_ready = is_ready and all(clear + skew < time for key, time in unsent[cell] if key != feed)
            if is_ready:
                ready.add(ticket)
                continue
            stuck.add(rank)
            for onward in range(_cell(tail_x - SEAM), _cell(tail_x + (_STUB_LINK if doubted else reach)) + 1):
                waiting.setdefault(onward, end)
        return ready

    def sources(self) -> Records:
        """For the window, once the pieces that were ready have joined it."""
        starts = {key: start for key, (_, start) in self._bounds.items()}
        for _, (segment, _, partition), _, start in self._stage.waiting if starts else ():
            if (partition, segment) not in starts:
                return np.zeros(0, SOURCE)
            starts[partition, segment] = min(starts[partition, segment], start)
        return np.array([(origin_of(*key), *self._places[key], start) for key, start in starts.items()], SOURCE)

    def _unsent(self, reach: float) -> dict[int, list[tuple[FeedKey, float]]]:
        """For each cell with a waiting head: the segments that may yet send it a tail, and how early that can end."""
        unsent: dict[int, list[tuple[FeedKey, float]]] = {each.head_cell: [] for each in self._outlines.values()}
        cells = sorted(unsent)
        for key, (low, high) in self._places.items():
            for cell in cells[bisect_left(cells, _cell(low - SEAM)) : bisect_right(cells, _cell(high + reach))]:
                unsent[cell].append((key, self._bounds[key][0]))
        return unsent

    def _outline_waiting(self) -> None:
        known, tickets = self._outlines, [ticket for _, _, ticket, _ in self._stage.waiting]
        self._outlines = {ticket: known[ticket] for ticket in tickets if ticket in known}
        new = (ticket for ticket in tickets if ticket not in known)
        while some := list(islice(new, _BATCH)):
            pieces = [self._stage.items[ticket] for ticket in some]
            (t, x, _), sizes = self._stage.calibration.motions(pieces)
            lasts = sizes.cumsum() - 1
            firsts = lasts - sizes + 1
            inside = np.where(x > (x[firsts] + _OVERLAP).repeat(sizes), t, math.inf)
            ends = x[firsts].tolist(), x[lasts].tolist(), np.minimum.reduceat(inside, firsts).tolist()
            self._outlines.update(zip(some, map(_outline, pieces, *ends), strict=True))


def _outline(piece: Piece, head_x: float, tail_x: float, inside: float) -> _Outline:
    """`inside` is when it is first well past its head, if ever."""
    follows = None if piece.predecessor is None else predecessor_of(piece)
    feed, clear = (piece.partition, piece.segment), inside if inside < math.inf else piece.end
    return _Outline(feed, piece.rank, follows, _cell(head_x), tail_x, clear, piece.doubted)


def _cell(x: float) -> int:
    return math.floor(x / _CELL)
