"""The assembly stage for one vehicle: dispatches in, a trajectory or its rejects out."""

import logging

from lanestitch.stream.assembly.trajectories import build_trajectory
from lanestitch.stream.records.legs import Dispatch, Earlier, Ending, Leg, Vehicle, pieces_of
from lanestitch.stream.records.public import Reject, Trajectory
from lanestitch.stream.stage.rejects import reject_false_positive, reject_unstitched
from lanestitch.stream.stage.stage import Context

log = logging.getLogger(__name__)


def is_due(ending: Ending, duration: float, context: Context) -> bool:
    """Whether the legs that are held of a vehicle, which last this long, are to be published now."""
    return ending is not Ending.OPEN or duration >= context.settings.max_trajectory_duration


def assemble(dispatches: list[Dispatch], context: Context) -> tuple[list[Trajectory | Reject], Dispatch | None]:
    """The results and, if the vehicle goes on, the dispatch to hold in place of these."""
    last, legs = dispatches[-1], [each.leg for each in dispatches if each.leg]
    road = last.vehicle.corridor, last.vehicle.direction
    if not legs:
        return [], None
    if last.ending is Ending.LEFT_OUT:
        pieces = pieces_of(legs)
        return [reject_false_positive(one, *road, piece.segment) for piece in pieces for one in piece.fragments], None
    earlier = dispatches[0].earlier
    try:
        trajectory = build_trajectory(*road, legs, earlier and earlier.trajectory, earlier and earlier[1:], context)
    except Exception as fault:
        if not context.survives(fault):
            raise
        return _refuse(last.vehicle, legs, fault), None
    if last.ending is not Ending.OPEN:
        return [trajectory], None
    piece = legs[-1].piece
    return [trajectory], last._replace(leg=None, earlier=Earlier(trajectory.id, piece.chain[-1].id, piece.end))


def _refuse(vehicle: Vehicle, legs: list[Leg], fault: Exception) -> list[Trajectory | Reject]:
    log.error("cannot build a trajectory of %s, and rejects its fragments", vehicle.corridor, exc_info=fault)
    return [
        reject_unstitched(fragment, vehicle.corridor, vehicle.direction, piece.segment, fault)
        for piece in pieces_of(legs)
        for fragment in piece.fragments
    ]
