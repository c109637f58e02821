"""Judges a set of trajectories with whatever is known about the recording."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lanestitch.errors import LanestitchError
from lanestitch.lab.evaluation.hota import Footprints, Hota
from lanestitch.lab.evaluation.plausibility import Plausibility, Survey
from lanestitch.lab.evaluation.scoring import Score, Tally
from lanestitch.lab.tidying import usable
from lanestitch.lab.truth.known import Motion, Truth
from lanestitch.stream.records.public import Trajectory


@dataclass(frozen=True)
class PositionError:
    """Root mean square errors of whole vehicles, at every true sample from a trajectory's first time to its last."""

    vehicles: int
    along: float | None
    across: float | None
    along_imputed: float | None


@dataclass(frozen=True)
class Evaluation:
    units: str
    score: Score | None
    position_error: PositionError | None
    plausibility: Plausibility | None
    """None when no trajectory has samples."""
    hota: Hota | None


def evaluate(
    trajectories: Iterable[Trajectory],
    units: str = "feet",
    truth: Truth | None = None,
    motion: Mapping[str, Motion] | None = None,
    cameras: Mapping[str, str] | None = None,
) -> Evaluation:
    """Judge the trajectories in one pass. `cameras` is by fragment id."""
    survey, tally = Survey(units), None if truth is None else Tally(truth)
    footprints = None if motion is None else Footprints(motion.values(), units)
    errors: dict[str, NDArray[np.float64]] = {}
    for trajectory in map(usable, trajectories):
        survey.add(trajectory)
        if footprints:
            footprints.add(trajectory)
        # A track that lists no fragments is one itself, so the input can be scored as it was before stitching.
        vehicle = tally.add(trajectory.fragment_ids or (trajectory.id,), trajectory.links) if tally else None
        if motion is not None and vehicle is not None and len(trajectory.timestamp):
            if vehicle not in motion:
                raise LanestitchError(f"vehicle {vehicle!r} has no true motion: are all files of the same recording?")
            errors[vehicle] = _squared_errors(trajectory, motion[vehicle])
    position_error = None
    if tally and motion is not None:
        whole = [errors[vehicle] for vehicle in sorted(tally.whole_vehicles() & errors.keys())]
        totals = sum(whole, np.zeros((3, 2))).tolist()
        position_error = PositionError(
            len(whole), *((total / count) ** 0.5 if count else None for total, count in totals)
        )
    score, hota = tally.score() if tally else None, footprints.result() if footprints else None
    return Evaluation(units, score, position_error, survey.result(cameras or {}), hota)


def _squared_errors(trajectory: Trajectory, motion: Motion) -> NDArray[np.float64]:
    """A sum and a count for each field of `PositionError`."""
    time = trajectory.timestamp
    covered = (time[0] <= motion.timestamp) & (motion.timestamp <= time[-1])
    moments = motion.timestamp[covered]
    along = np.interp(moments, time, trajectory.x_position) - motion.x_position[covered]
    across = np.interp(moments, time, trajectory.y_position) - motion.y_position[covered]
    imputed = np.interp(moments, time, trajectory.imputed) > 0.5
    return np.array([(error @ error, len(error)) for error in (along, across, along[imputed])])
