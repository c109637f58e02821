"""Collect the corridor stage's settled pieces until each chain is a whole trajectory."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from lanestitch.association.window.window import Run
from lanestitch.stream.corridor.trajectories import Leg, build_trajectory, pieces_of, trajectory_id
from lanestitch.stream.records.pieces import Piece
from lanestitch.stream.records.public import Reject, Trajectory
from lanestitch.stream.stage.rejects import reject_false_positive
from lanestitch.stream.stage.stage import Context, Stage

Result = Callable[[], Trajectory | Reject]
"""A result that is decided and not yet built. A finish releases thousands, too large to hold at once."""

_Claim = Callable[[], Piece]


@dataclass
class Draft:
    """The settled part of an open chain."""

    continues: str | None = None
    """The trajectory that was cut off before this one."""
    previous: tuple[str, float] | None = None
    """The id and the end of that trajectory's last fragment."""
    legs: list[tuple[int, float | None, list[int]]] = field(default_factory=list)
    """Each piece's ticket, the confidence of the link into it, and the tickets of its duplicates."""

    def tickets(self) -> list[int]:
        return [ticket for host, _, guests in self.legs for ticket in (host, *guests)]


class Assembly:
    def __init__(self, stage: Stage[Piece], context: Context) -> None:
        self.drafts: dict[int, Draft] = {}
        """By the node that each has reached."""
        self._stage, self._context = stage, context

    def add(self, run: Run) -> list[Result]:
        """Take a run of one piece."""
        stage, where = self._stage, self._stage.status
        draft = Draft() if run.predecessor is None else self.drafts.pop(run.predecessor)
        (node,), guests = run.nodes, [stage.tickets[guest] for guest in run.guests]
        draft.legs.append((stage.tickets[node], run.confidences[0], guests))
        stage.shared.update((stage.tickets[node], *guests))
        last, longest = stage.item(node), self._context.settings.max_trajectory_duration
        if run.continues and last.end - stage.items[draft.legs[0][0]].start < longest:
            self.drafts[node] = draft
            return []
        claim = stage.items.claim
        legs = partial(_legs, [(claim(host), into, [*map(claim, guests)]) for host, into, guests in draft.legs])
        stage.release(draft.tickets())
        if run.left_out and all(piece.doubted for piece in pieces_of(legs())):
            return [
                partial(reject_false_positive, fragment, where.corridor, where.direction, piece.segment)
                for piece in pieces_of(legs())
                for fragment in piece.fragments
            ]
        if run.continues:
            name = trajectory_id(where.corridor, where.direction, legs())
            self.drafts[node] = Draft(name, (last.chain[-1].id, last.end))
        road, context = (where.corridor, where.direction), self._context
        return [lambda: build_trajectory(*road, legs(), draft.continues, draft.previous, context)]


def _legs(claims: list[tuple[_Claim, float | None, list[_Claim]]]) -> list[Leg]:
    return [Leg(host(), confidence, [guest() for guest in guests]) for host, confidence, guests in claims]
