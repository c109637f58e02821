"""The vehicles that are open on a road. Each piece is sent on to its vehicle's home as soon as its link has settled."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from lanestitch.association.window.window import Run
from lanestitch.stream.records.legs import Dispatch, Earlier, Ending, Leg, Vehicle
from lanestitch.stream.records.pieces import Piece
from lanestitch.stream.stage.stage import Stage

Rank = tuple[str, int, int]


@dataclass(slots=True)
class Draft:
    number: int
    home: int
    legs: list[tuple[int, float | None, list[int]]] = field(default_factory=list)
    """Not yet sent: each piece's ticket, the confidence of the link into it, and the tickets of its duplicates."""
    ending: Ending = Ending.OPEN
    awaits: Rank | None = None
    """If it came late: the piece whose successor continues it."""
    earlier: Earlier | None = None
    """Only from a checkpoint of version 1, in which this stage cut long trajectories."""

    def tickets(self) -> list[int]:
        return [ticket for host, _, guests in self.legs for ticket in (host, *guests)]


class Drafts:
    """A draft holds its pieces in the stage's store, under tickets of its own."""

    def __init__(self, stage: Stage[Piece], recording: int, homes: Callable[[], int]) -> None:
        self.open: dict[int, Draft] = {}
        """By the node that each has reached. Those that came late are in no window, and have negative numbers."""
        self.unsent: dict[int, None] = {}
        self.late: dict[Rank, int] = {}
        """By the piece whose successor they await."""
        self._stage, self._recording, self._homes = stage, recording, homes
        self._borrowed: set[int] = set()

    def new(self, number: int) -> Draft:
        return Draft(number, zlib.crc32(str(number).encode()) % self._homes())

    def add(self, run: Run) -> None:
        """Take a settled run of one piece."""
        stage, (node,) = self._stage, run.nodes
        pieces = [stage.outgoing(each) for each in (node, *run.guests)]
        if run.guides:
            pieces[0] = replace(pieces[0], guides=pieces[0].guides + run.guides)
        ending = Ending.LEFT_OUT if run.left_out and all(piece.doubted for piece in pieces) else Ending.WHOLE
        self._extend(run.predecessor, node, pieces, run.confidences[0], Ending.OPEN if run.continues else ending)

    def add_late(self, piece: Piece) -> None:
        """Take a piece that the window has gone past. It keeps its segment's links, and gets no other."""
        key = -1 - self._stage.next_ticket
        predecessor = self.late.pop(predecessor_of(piece), None)
        ending = Ending.OPEN if piece.continues else Ending.LEFT_OUT if piece.doubted else Ending.WHOLE
        draft = self._extend(predecessor, key, [piece], None, ending)
        draft.awaits = piece.rank if piece.continues else None
        if draft.awaits:
            self.close_late(draft.awaits)  # A segment that has started afresh numbers its pieces from 0 again.
            self.late[draft.awaits] = key

    def close(self, key: int) -> None:
        """Expect no more of this vehicle."""
        if self.open[key].ending is Ending.OPEN:
            self.open[key].ending, self.open[key].awaits, self.unsent[key] = Ending.WHOLE, None, None

    def close_late(self, awaited: Rank) -> None:
        if awaited in self.late:
            self.close(self.late.pop(awaited))

    def adopt(self, drafts: dict[int, Draft]) -> None:
        """From a checkpoint. In version 1, a draft shared tickets with the window."""
        self.open.update(drafts)
        self.unsent = dict.fromkeys(key for key, each in drafts.items() if each.legs or each.ending is not Ending.OPEN)
        self.late = {draft.awaits: key for key, draft in drafts.items() if draft.awaits}
        held = {ticket for key in self.unsent for ticket in drafts[key].tickets()}
        self._borrowed = held.intersection(self._stage.tickets.values())

    def send(self) -> Iterator[Dispatch]:
        """All that is unsent. A dispatch has left its draft by the time that it is given."""
        for key in list(self.unsent):
            draft = self.open[key]
            while key in self.unsent:
                leg, earlier, draft.earlier = self._take_leg(draft), draft.earlier, None
                ending = Ending.OPEN if draft.legs else draft.ending
                if not draft.legs:
                    del self.unsent[key]
                if ending is not Ending.OPEN:
                    del self.open[key]
                where = self._stage.status
                vehicle = Vehicle(where.corridor, where.direction, self._recording, draft.number)
                yield Dispatch(vehicle, draft.home, ending, leg, earlier)

    def _extend(
        self, predecessor: int | None, key: int, pieces: list[Piece], confidence: float | None, ending: Ending
    ) -> Draft:
        host, *guests = map(self._stage.store, pieces)
        if predecessor is None:
            draft = self.new(host)
        else:
            draft = self.open.pop(predecessor)
            self.unsent.pop(predecessor, None)
        draft.legs.append((host, confidence, guests))
        draft.ending, self.open[key], self.unsent[key] = ending, draft, None
        return draft

    def _take_leg(self, draft: Draft) -> Leg | None:
        if not draft.legs:
            return None
        stage, (host, confidence, guests) = self._stage, draft.legs.pop(0)
        leg = Leg(stage.items[host], confidence, [stage.items[guest] for guest in guests])
        stage.release([ticket for ticket in (host, *guests) if ticket not in self._borrowed])
        return leg


def predecessor_of(piece: Piece) -> Rank:
    return piece.segment, -1 if piece.predecessor is None else piece.predecessor, piece.partition
