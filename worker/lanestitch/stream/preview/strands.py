"""Gather a road's open fragments from all three stages, joined as far as those have joined them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from lanestitch.association.solver.graph import ENTER
from lanestitch.association.window.outlook import links_into
from lanestitch.association.window.snapshot import unreleased
from lanestitch.association.window.window import Window
from lanestitch.stream.corridor.drafts import Rank, predecessor_of
from lanestitch.stream.corridor.stitching import Road
from lanestitch.stream.records.legs import Dispatch, Earlier, Leg
from lanestitch.stream.records.pieces import Piece
from lanestitch.stream.segment.stitching import Segment

Placer = Callable[[Piece], Piece]
"""Gives a piece what its road knows now of its segment's offset, unless the road has passed it on."""


@dataclass(slots=True, eq=False)
class Strand:
    """Consecutive legs of one vehicle."""

    legs: list[Leg]
    settled: int = 0
    """How many of them the corridor stage has passed on."""
    earlier: Earlier | None = None
    weighed: bool = False
    """The corridor stage has looked for its predecessor."""
    unsolved: bool = False
    """It is one fragment, which its segment has yet to put in the graph."""


class Strands:
    def __init__(self) -> None:
        self.all: list[Strand] = []
        self._unfinished: dict[Rank, Strand] = {}

    def add_road(self, road: Road, sent: Callable[[int], list[Dispatch]]) -> None:
        """`sent` gives what the assembly stage holds of the vehicle with a number."""
        stage, reached = road.stage, dict[int | None, Strand]()
        for key, draft in road.drafts.open.items():
            dispatches = sent(draft.number)
            legs = [dispatch.leg for dispatch in dispatches if dispatch.leg]
            reached[key] = self._new(Strand(legs, len(legs), dispatches[0].earlier, weighed=True))
        for node, tail, confidence, guests in _open_nodes(stage.window):
            strand = reached[node] = reached.pop(tail) if tail in reached else self._new(Strand([], weighed=True))
            strand.legs.append(Leg(stage.item(node), confidence, [stage.item(guest) for guest in guests]))
        awaited = chain(stage.unfinished.items(), road.drafts.late.items())
        self._unfinished = {rank: reached[key] for rank, key in awaited if key in reached}
        queued = [ticket for feed in road.queues.values() for report in feed.queue for ticket in report.tickets]
        for ticket in sorted(queued + [ticket for _, _, ticket, _ in stage.waiting]):
            self._add(stage.items[ticket])

    def add_segment(self, segment: Segment, name: str, until: float) -> None:
        """After its road. Fragments that end after `until` may yet be overtaken, and are left for later."""
        stage = segment.stage
        for predecessor, nodes, confidences, guests in _open_chains(stage.window):
            content = [stage.item(node) for node in nodes], confidences, [stage.item(node) for node in guests]
            offsets = stage.calibration.stamps.offsets(nodes + guests)
            self._add(Piece(name, 0, nodes[-1], predecessor, False, False, *content, offsets=offsets))
        guessed = stage.calibration.guesses()
        for end, _, ticket, _ in stage.waiting:
            if end <= until or ticket in guessed:
                piece = Piece(
                    name, 0, -1, None, False, False, [stage.items[ticket]], [None], [], (), guessed.get(ticket, b"")
                )
                self._new(Strand([Leg(piece, None, [])], unsolved=True))

    def _add(self, piece: Piece) -> None:
        strand = self._unfinished.pop(predecessor_of(piece), None) or self._new(Strand([]))
        strand.legs.append(Leg(piece, None, []))
        if piece.continues:
            self._unfinished[piece.rank] = strand

    def _new(self, strand: Strand) -> Strand:
        self.all.append(strand)
        return strand


def _open_nodes(window: Window) -> Iterator[tuple[int, int | None, float | None, list[int]]]:
    """Each that is no duplicate, with the node that it follows, the confidence of that, and its duplicates."""
    guests = {guest for own in window.guests.values() for guest in own}
    nodes = [node for node in unreleased(window) if node not in guests]
    for node, tail, confidence in zip(nodes, *links_into(window, nodes), strict=True):
        yield node, None if tail == ENTER else tail, confidence, _guests_of(window, node)


def _open_chains(window: Window) -> Iterable[tuple[int | None, list[int], list[float | None], list[int]]]:
    """Each one's released predecessor, nodes, confidences and duplicates."""
    chains: dict[int | None, tuple[int | None, list[int], list[float | None], list[int]]] = {}
    for node, tail, confidence, guests in _open_nodes(window):
        chains[node] = own = chains.pop(tail, None) or (tail, [], [], [])
        own[1].append(node)
        own[2].append(confidence)
        own[3].extend(guests)
    return chains.values()


def _guests_of(window: Window, host: int) -> list[int]:
    return [each for guest in window.guests.get(host, ()) for each in (guest, *_guests_of(window, guest))]
