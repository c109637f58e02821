"""The assembly stage for all the vehicles of one process."""

import itertools

from lanestitch.stream.assembly.stitching import assemble, is_due
from lanestitch.stream.checkpoint.scratch import Store
from lanestitch.stream.records.legs import Dispatch, Vehicle, pieces_of
from lanestitch.stream.records.public import Reject, Trajectory
from lanestitch.stream.stage.stage import Context


class Vehicles:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._held: Store[int, Dispatch] = Store(context.memory, _weight)
        self._tickets: dict[Vehicle, list[int]] = {}
        self._starts: dict[Vehicle, float] = {}
        self._numbers = itertools.count()

    def receive(self, dispatch: Dispatch) -> list[Trajectory | Reject]:
        vehicle, leg = dispatch.vehicle, dispatch.leg
        duration = leg.piece.end - self._starts.setdefault(vehicle, leg.piece.start) if leg else 0.0
        if not is_due(dispatch.ending, duration, self._context):
            self._hold(dispatch)
            return []
        self._starts.pop(vehicle, None)
        results, rest = assemble([*map(self._held.pop, self._tickets.pop(vehicle, ())), dispatch], self._context)
        if rest:
            self._hold(rest)
        return results

    def held(self, vehicle: Vehicle) -> list[Dispatch]:
        return [self._held[ticket] for ticket in self._tickets[vehicle]]

    def _hold(self, dispatch: Dispatch) -> None:
        self._held[ticket := next(self._numbers)] = dispatch
        self._tickets.setdefault(dispatch.vehicle, []).append(ticket)


def _weight(dispatch: Dispatch) -> int:
    return sum(piece.weight for piece in pieces_of([dispatch.leg])) if dispatch.leg else 0
