"""Which of a vehicle's samples came from a faulty camera, and what to take off them."""

from collections.abc import Sequence

import numpy as np

from lanestitch.association.calibration.evidence import CLOCK, TOLERANCE
from lanestitch.association.solver.graph import Floats
from lanestitch.association.window.guides import Guide
from lanestitch.stream.records.pieces import Piece, offset_rows


def corrections(pieces: Sequence[Piece]) -> tuple[Floats | None, list[Guide]]:
    """A row of offsets for each of the pieces' fragments, None if all its cameras were healthy; and their guides.

    One frame serves the whole vehicle, so that a change of frame leaves no jump in it.
    """
    frames = [piece.frame for piece in pieces if piece.frame is not None]
    frame = frames[-1] if frames else (0.0, 0.0, 0.0)
    offsets = offset_rows(pieces).astype(np.float64) - frame
    guides = [
        (since + frame[CLOCK], until + frame[CLOCK], *rest) for piece in pieces for since, until, *rest in piece.guides
    ]
    return offsets.round(3) if frames and (abs(offsets) > TOLERANCE).any() else None, guides
