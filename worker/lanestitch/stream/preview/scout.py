"""Link ahead of the stages: across segments, and among the fragments that calibration holds back.

The stages come to those links minutes later. A scout is one more window, over the whole road, that takes each fragment
once, with the offsets known by then. Its links count only where the stages have not spoken.
"""

from itertools import groupby

import numpy as np

from lanestitch.association.solver.graph import Floats
from lanestitch.association.window.outlook import links_into, onward
from lanestitch.association.window.window import Window
from lanestitch.stream.preview.strands import Placer, Strand
from lanestitch.stream.records.legs import Leg
from lanestitch.stream.records.packing import unpack_tracks
from lanestitch.stream.records.pieces import PackedFragment, Piece, offset_rows
from lanestitch.stream.records.settings import FEET_PER_UNIT
from lanestitch.stream.stage.stage import Context, tick_at

Identity = tuple[str, str, float]
"""A fragment's segment, id and first timestamp."""


class Scout:
    def __init__(self, context: Context, corridor: str, direction: int) -> None:
        self._window = Window(context.settings.max_gap, context.settings.window)
        self._nodes: dict[Identity, int] = {}
        self._fragments: dict[int, tuple[str, PackedFragment]] = {}
        self._road, self._feet = (corridor, direction), FEET_PER_UNIT[context.settings.units]
        self._link_cost = context.link_cost

    def join(self, strands: list[Strand], horizon: float, placed: Placer) -> list[Strand]:
        """Whole vehicles. No fragment to come starts before `horizon`."""
        self._catch_up(strands, horizon, placed)
        strands = self._merge_duplicates([strand for strand in strands if strand.legs])
        # A hand-over may pass by a strand's first fragment, if that lies within the one before.
        heads = {
            self._node(piece, fragment): strand
            for strand in strands
            if not strand.weighed
            for piece in [strand.legs[0].piece]
            for fragment in piece.chain[:2]
        }
        loose = [strand for strand in strands if len(strand.legs) > strand.settled and not _last(strand).continues]
        takers, hosts = onward(self._window, [self._node(_last(each), _last(each).chain[-1]) for each in loose])
        found = [max(taker, host) for taker, host in zip(takers, hosts, strict=True)]
        pairs = [(one, node) for one, node in zip(loose, found, strict=True) if _may_join(one, heads.get(node))]
        following: dict[Strand, Strand] = {}
        joined = set()
        for (strand, node), confidence in zip(pairs, links_into(self._window, [p[1] for p in pairs])[1], strict=True):
            if (later := heads[node]) not in joined:
                joined.add(later)
                following[strand] = later
                later.legs[0] = later.legs[0]._replace(confidence=0.5 if confidence is None else confidence)
        vehicles = [strand for strand in strands if strand not in joined]
        for vehicle in vehicles:
            part = vehicle
            while part in following:
                part = following[part]
                vehicle.legs += part.legs
        return vehicles

    def _catch_up(self, strands: list[Strand], horizon: float, placed: Placer) -> None:
        window, new, oldest = self._window, [], horizon
        link_cost = self._custom_cost if self._link_cost else None
        for strand in strands:
            for piece, _, _ in strand.legs[strand.settled :]:
                oldest = min(oldest, piece.chain[0].end)
                fresh = [
                    (place, fragment)
                    for place, fragment in enumerate(piece.chain)
                    if (piece.segment, fragment.id, fragment.start) not in self._nodes
                ]
                if fresh:
                    offsets = offset_rows([placed(piece)])
                    new += [(one.end - float(offsets[at, 0]), piece.segment, one, offsets[at]) for at, one in fresh]
        new.sort(key=lambda entry: entry[:2])
        for _, batch in groupby(new, lambda entry: tick_at(entry[0])):
            _, segments, fragments, offsets = zip(*batch, strict=True)
            self._describe(segments, fragments, np.array(offsets, np.float64))
            window.place(window.propose(len(fragments), link_cost), {})
        first = window.first
        window.release(horizon, 0.0, link_cost)
        window.retire(oldest)
        for segment, fragment in map(self._fragments.pop, range(first, window.first)):
            self._nodes.pop((segment, fragment.id, fragment.start), None)

    def _describe(self, segments: tuple[str, ...], fragments: tuple[PackedFragment, ...], offsets: Floats) -> None:
        for node, (segment, fragment) in enumerate(zip(segments, fragments, strict=True), self._window.end):
            self._nodes[segment, fragment.id, fragment.start], self._fragments[node] = node, (segment, fragment)
        packed, scales = b"".join([each.samples for each in fragments]), (self._feet * self._road[1], self._feet)
        samples, sizes = unpack_tracks(packed, np.ones(len(fragments), np.int64), *scales, offsets)
        self._window.describe_nodes(samples, sizes, [each.traits() for each in fragments], self._feet)

    def _merge_duplicates(self, strands: list[Strand]) -> list[Strand]:
        """A lone fragment that lies within another goes with that one's strand."""
        lone = [each for each in strands if not each.weighed and len(each.legs) == len(_last(each).chain) == 1]
        lone = [each for each in lone if not _last(each).continues]
        hosts = onward(self._window, [self._node(_last(each), _last(each).chain[0]) for each in lone])[1]
        guests = {each: host for each, host in zip(lone, hosts, strict=True) if host in self._fragments}
        wanted, legs = {self._fragments[host][1].id for host in guests.values()}, dict[int, tuple[Strand, int]]()
        for strand in strands if guests else ():
            for place in range(strand.settled, len(strand.legs)) if strand not in guests else ():
                piece = strand.legs[place].piece
                legs.update((self._node(piece, one), (strand, place)) for one in piece.chain if one.id in wanted)
        merged = {guest for guest, host in guests.items() if host in legs}
        for guest, host in guests.items():
            if guest in merged:
                strand, place = legs[host]
                piece, confidence, duplicates = strand.legs[place]
                strand.legs[place] = Leg(piece, confidence, [*duplicates, _last(guest)])
        return [strand for strand in strands if strand not in merged]

    def _node(self, piece: Piece, fragment: PackedFragment) -> int:
        return self._nodes[piece.segment, fragment.id, fragment.start]

    def _custom_cost(self, tail: int, head: int, cost: float) -> float:
        assert self._link_cost
        pair = (
            fragment.unpacked(*self._road, segment)
            for segment, fragment in map(self._fragments.__getitem__, (tail, head))
        )
        return float(self._link_cost(next(pair), next(pair), cost))


def _last(strand: Strand) -> Piece:
    return strand.legs[-1].piece


def _may_join(earlier: Strand, later: Strand | None) -> bool:
    """Two that one segment's solver has seen, and left apart, stay apart."""
    if later is None or _last(later).chain[-1].end <= _last(earlier).chain[-1].end:
        return False
    tail, head = _last(earlier), later.legs[0].piece
    return tail.segment != head.segment or later.unsolved or tail.cut or head.cut
