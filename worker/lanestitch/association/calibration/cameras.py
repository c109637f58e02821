"""What calibration has found of each camera, and the frame that most cameras share."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lanestitch.association.calibration.evidence import TOLERANCE, Offset
from lanestitch.association.calibration.review import LOST
from lanestitch.association.calibration.views import AT_SEAM
from lanestitch.association.solver.graph import Records

_USUAL_LENGTH = 250.0  # Feet. A shorter view may be a part of a camera's, beyond something in the way.
_MOVED = 0.25  # The say of a camera that has been seen to jump.
_ENOUGH_HEADS = 40
_PLAIN_SEAM = 50.0  # Feet unseen. In a longer gap a vehicle can stop, and so go unrecognised.


class Camera(NamedTuple):
    """In feet along the direction of travel, as the camera itself reports them, and Unix seconds."""

    name: str | None
    begin: float
    end: float
    spells: Sequence[tuple[float, ...]]
    """Since when it has had each offset, and that offset. The last is the present."""
    uncertainty: float
    """Of its clock against the camera before it; infinite where they have not been compared."""
    lost: float | None
    """Since when its tracks have fitted those before it under no offset."""

    def offset_at(self, time: float) -> Offset:
        _, clock, along, across = max((spell for spell in self.spells if spell[0] <= time), default=self.spells[0])
        return clock, along, across

    def within(self, whole: "Camera", is_first: bool) -> "Camera":
        """As a part of a `whole` that has offsets of its own."""
        times = sorted({spell[0] for spell in (*self.spells, *whole.spells[1:])})
        offsets = [np.add(self.offset_at(time), whole.offset_at(time)).tolist() for time in times]
        camera = self._replace(spells=[(time, *offset) for time, offset in zip(times, offsets, strict=True)])
        return camera._replace(uncertainty=whole.uncertainty, lost=whole.lost) if is_first else camera


def cameras_of(views: Records, names: Mapping[int, str]) -> list[Camera]:
    cameras = []
    for number, view in enumerate(views):
        changes = [
            (time, before)
            for time, before in zip(view["changed"].tolist(), view["before"].tolist(), strict=True)
            if time > -math.inf
        ][::-1]
        times = [float(view["since"]), *(time for time, _ in changes)]
        offsets = [*(before for _, before in changes), view["offset"].tolist()]
        spells = [(time, *offset) for time, offset in zip(times, offsets, strict=True)]
        is_lost = view["unmatched"][AT_SEAM] > (1 + LOST) / 2 and view["heads"][AT_SEAM] >= _ENOUGH_HEADS
        is_lost &= number > 0 and view["begin"] < views[number - 1]["end"] + _PLAIN_SEAM
        place = float(view["begin"]), float(view["end"])
        lost = float(view["troubled"][0]) if is_lost and view["troubled"][0] > -math.inf else None
        cameras.append(Camera(names.get(int(view["camera"])), *place, spells, float(view["uncertainty"]), lost))
    return cameras


def shared_frame(cameras: Sequence[Camera]) -> Offset:
    """For each part of an offset, the mean of the largest group that agrees. Of equal groups, the one upstream."""
    if not cameras:
        return 0.0, 0.0, 0.0
    offsets = np.array([camera.spells[-1][1:] for camera in cameras])
    says = [
        min(max(each.end - each.begin, 50.0) / _USUAL_LENGTH, 1.0) * (_MOVED if each.spells[1:] else 1.0)
        for each in cameras
    ]
    # Whole numbers, whose sums are the same on every processor.
    weights, frame = np.array([round(4 * say + 0.4) * 10 for say in says]) + (np.arange(len(says)) == 0), []
    for values, tolerance in zip(np.rint(offsets.T * 1000).astype(np.int64), TOLERANCE, strict=True):
        groups = weights * (abs(values[:, None] - values) < 750 * tolerance)
        group = groups[groups.sum(axis=1).argmax()]
        if 2 * group.sum() <= weights.sum() and np.count_nonzero(group) < 3:
            group = weights  # No camera is better than another.
        frame.append(round(int((group * values).sum()) / int(group.sum())) / 1000)
    return frame[0], frame[1], frame[2]
