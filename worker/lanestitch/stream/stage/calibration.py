"""Between a stage's queue and its window: items teach the calibrator, wait for it if need be, and are corrected."""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import groupby, islice
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np

from lanestitch.association.calibration.calibrator import Calibrator
from lanestitch.association.calibration.cameras import Camera, cameras_of
from lanestitch.association.calibration.evidence import CLOCK
from lanestitch.association.solver.graph import NOBODY, Floats, Integers, Records
from lanestitch.association.window.new_nodes import Traits
from lanestitch.association.window.window import Run
from lanestitch.stream.records.packing import correct, unpack_tracks
from lanestitch.stream.records.pieces import OFFSET, Piece, code_of, offset_rows
from lanestitch.stream.stage.stamps import Stamps

Waiting = list[tuple[float, Any, int, float]]
"""A heap of each item's end, rank and ticket, and when it would start a chain."""

_BATCH = 256  # Items that are costed together,
_BATCH_SPAN = 2.0  # or seconds' worth of them, once they have been held.
_UNFOUNDED = 0.9  # The most confidence of a link that rests on a doubtful offset.
_SAMPLES, _SAMPLED = attrgetter("samples"), attrgetter("sampled")


class Batch(NamedTuple):
    tickets: list[int]
    items: list[Any]
    traits: list[Traits]
    samples: Floats
    """Rows of t, x and y, in feet along the direction of travel."""
    sizes: Integers


class Calibration:
    """A fragment's source is its camera, and a piece's is its segment."""

    def __init__(self, items: Mapping[int, Any], feet: float, direction: int, of_pieces: bool) -> None:
        self.calibrator = Calibrator(within=not of_pieces)
        self.held: set[int] = set()
        """The waiting items that the calibrator has seen."""
        self.bounds = math.inf, math.inf
        """The earliest that one of them ends, and that one starts a chain."""
        self.stamps = Stamps()
        self.names: dict[int, str] = {}
        """Of the views' sources, by their codes."""
        self._items, self._scales = items, (feet * direction, feet)
        self._source = attrgetter("segment" if of_pieces else "camera")

    def admit(
        self, waiting: Waiting, until: float, ready: Collection[int], node: int, seen: Callable[[list[Any]], None]
    ) -> Iterator[Batch]:
        """Take from `waiting` the items that become nodes from `node` on. `seen` is told of those that are new.

        Those that are `ready` need not end by `until`, so long as no offset is in doubt.
        """
        waiting.sort()
        ready = ready if ready and self.calibrator.is_calm(until) else ()
        count = len(waiting) if ready else bisect_right(waiting, until, key=itemgetter(0))
        due = [entry for entry in waiting[:count] if entry[0] <= until or entry[2] in ready]
        new, batch = [ticket for _, _, ticket, _ in due if ticket not in self.held], None
        for low in range(0, len(new), _BATCH):
            seen((batch := self._observe(new[low : low + _BATCH])).items)
        self.held.update(new)
        self.calibrator.learn(until, len(new))
        self._name_views()
        if not self.held:
            return
        tickets, serials, offsets = self.calibrator.admit(until, ready, waiting[0][0], node)
        self.held -= (admitted := set(tickets))
        left = [entry for entry in due if entry[2] in self.held] if self.held else []
        waiting[:count] = [entry for entry in waiting[:count] if entry[2] not in admitted]
        self.bounds = (left[0][0], min(map(itemgetter(3), left))) if left else (math.inf, math.inf)
        self.stamps.add(node, serials, offsets)
        if batch and tickets == batch.tickets:
            yield _corrected(batch, offsets)
            return
        # Costs draw on the links before them, so a backlog goes in as it would have, had it not been held.
        ends, low = {ticket: end for end, _, ticket, _ in due}, 0
        for _, group in groupby(tickets, lambda ticket: math.ceil(ends[ticket] / _BATCH_SPAN)):
            while some := list(islice(group, _BATCH)):
                yield _corrected(self._unpack(some), offsets[low : (low := low + len(some))])

    def restore_nodes(self, nodes: Mapping[int, int]) -> Iterator[Batch]:
        """Given the `stamps`, and the ticket of each node."""
        numbers = list(nodes)
        for low in range(0, len(numbers), _BATCH):
            own = numbers[low : low + _BATCH]
            batch = self._observe([nodes[node] for node in own])
            serials, offsets = self.stamps.of(own)
            self.calibrator.recall(serials, own, offsets)
            yield _corrected(batch, offsets)

    def restore_held(self, held: Mapping[int, int]) -> None:
        """Given the turn of each ticket."""
        tickets = list(held)
        for low in range(0, len(tickets), _BATCH):
            own = self._observe(tickets[low : low + _BATCH]).tickets
            self.calibrator.recall([held[ticket] for ticket in own], [NOBODY] * len(own), np.zeros((len(own), 3)))
        self.calibrator.put_in_order()
        self.held = set(held)

    def doubt(self, runs: Sequence[Run], first: int) -> None:
        """Lower the confidence of the links that rest on an offset which may be wrong. Nodes begin at `first`."""
        tails = [
            tail for run in runs for tail in (NOBODY if run.predecessor is None else run.predecessor, *run.nodes[:-1])
        ]
        if heads := self.calibrator.unfounded(first, tails, [node for run in runs for node in run.nodes]):
            for run in runs:
                for place, (node, confidence) in enumerate(zip(run.nodes, run.confidences, strict=True)):
                    if node in heads and confidence is not None:
                        run.confidences[place] = min(confidence, _UNFOUNDED)

    def forget(self, nodes: range) -> None:
        self.calibrator.forget(nodes.stop, len(nodes))
        self.stamps.forget(len(nodes))

    def guesses(self) -> dict[int, bytes]:
        """For each held ticket, the OFFSET that it would get now."""
        sketches = self.calibrator.sketches
        held = np.flatnonzero(sketches["node"] == NOBODY)
        offsets = sketches["offset"][held].astype("<f4").view(f"V{OFFSET.size}").ravel()
        return dict(zip(sketches["ticket"][held].tolist(), offsets.tolist(), strict=True))

    def cameras(self) -> list[Camera]:
        return cameras_of(self.calibrator.views, self.names)

    def places(self) -> dict[str, tuple[float, float]]:
        """Where each source that has a name begins and ends."""
        rows = self.calibrator.views[["camera", "begin", "end"]].tolist()
        return {self.names[code]: (begin, end) for code, begin, end in rows if code in self.names}

    def skew(self) -> float:
        """By how many seconds the sources' clocks differ."""
        clocks = self.calibrator.views["offset"][:, CLOCK]
        return float(np.ptp(clocks)) if len(clocks) else 0.0

    def motions(self, items: Sequence[Any]) -> tuple[Floats, Integers]:
        """Their sightings as their sources report them, and how many each has."""
        offsets = offset_rows(items if isinstance(items[0], Piece) else (), duplicates=False).astype(np.float64)
        packed, counts = b"".join(map(_SAMPLES, items)), np.fromiter(map(_SAMPLED, items), np.int64)
        return unpack_tracks(packed, counts, *self._scales, offsets)

    def _observe(self, tickets: list[int]) -> Batch:
        batch = self._unpack(tickets)
        labels = [
            (item.end, code_of(self._source(item)), ticket, traits.log_length, traits.continued, traits.continues)
            for ticket, item, traits in zip(tickets, batch.items, batch.traits, strict=True)
        ]
        self.calibrator.observe(batch.samples, batch.sizes, labels)
        return batch

    def _unpack(self, tickets: list[int]) -> Batch:
        items = [self._items[ticket] for ticket in tickets]
        return Batch(tickets, items, [item.traits() for item in items], *self.motions(items))

    def _name_views(self) -> None:
        sketches = self.calibrator.sketches
        for code in set(map(int, self.calibrator.views["camera"].tolist())).difference(self.names, (0,)):
            self.names[code] = self._source(self._items[int(sketches["ticket"][sketches["camera"] == code][0])]) or ""


def _corrected(batch: Batch, offsets: Records) -> Batch:
    correct(batch.samples, batch.sizes, offsets.astype(np.float64))
    return batch
