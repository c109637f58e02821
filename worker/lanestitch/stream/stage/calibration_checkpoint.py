"""What a stage has learned of its cameras, in the checkpoint."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lanestitch.association.calibration.evidence import EVIDENCE
from lanestitch.association.calibration.views import VIEW
from lanestitch.association.solver.graph import NOBODY, Records
from lanestitch.stream.checkpoint.entries import Checkpoint, Datum, Stored
from lanestitch.stream.records.pieces import OFFSET
from lanestitch.stream.stage.stage import Stage

_SCALARS = ("serial", "began", "low", "high", "wary_until", "next_survey")


def gather_calibration(checkpoint: Checkpoint, owner: str, stage: Stage[Any]) -> None:
    calibration, instrument = stage.calibration, stage.instrument
    calibrator = calibration.calibrator
    held = calibrator.sketches[["ticket", "serial"]][calibrator.sketches["node"] == NOBODY] if calibration.held else ()
    state = {name: getattr(calibrator, name) for name in _SCALARS} | {
        "views": {name: column.ravel().tolist() for name, column in _columns(calibrator.views).items()},
        "names": {str(code): name for code, name in sorted(calibration.names.items())},
        "held": [number for row in np.asarray(held).tolist() for number in row],
        "frame": list(instrument.frame),
        "next_news": stage.next_news,
    }
    checkpoint.update(f"{owner}/calibration/0", state)
    for number, (segment, survey) in enumerate(instrument.surveys.items()):
        checkpoint.update(f"{owner}/survey/{number}", {"segment": segment, "content": survey})


def stamps_entry(stage: Stage[Any], numbers: list[int]) -> Datum:
    turns = [stage.calibration.stamps[number][0] - number for number in numbers]
    return {"turns": turns, "offsets": stage.calibration.offsets(numbers)}


def stamps_in(entry: Datum) -> Iterator[tuple[int, tuple[int, bytes]]]:
    """A checkpoint of version 1 has no calibration yet."""
    numbers, size = entry["numbers"], OFFSET.size
    turns, offsets = entry["turns"] or [0] * len(numbers), entry["offsets"] or bytes(size * len(numbers))
    for place, number in enumerate(numbers):
        yield number, (number + turns[place], offsets[place * size : (place + 1) * size])


def restore_calibration(
    stage: Stage[Any], stored: Stored, tickets: dict[int, int], stamps: dict[int, tuple[int, bytes]]
) -> None:
    """And describe the window's nodes, each of which has a ticket and a stamp."""
    calibration, calibrator = stage.calibration, stage.calibration.calibrator
    calibration.stamps = {number: stamps[number] for number in tickets}
    state = stored["calibration"].get(0)
    held = dict(zip(state["held"][::2], state["held"][1::2], strict=True)) if state else {}
    if state:
        calibrator.views = np.zeros(len(state["views"]["camera"]), VIEW)
        for name, column in _columns(calibrator.views).items():
            column[:] = np.reshape(state["views"][name], column.shape)
        calibration.names = {int(code): name for code, name in state["names"].items()}
        stage.instrument.frame, stage.next_news = tuple(state["frame"]), state["next_news"]
    for batch in calibration.restore(tickets, held):
        stage.describe(batch)
    for name, value in ({name: state[name] for name in _SCALARS} if state else {"serial": stage.window.end}).items():
        setattr(calibrator, name, value)
    for entry in stored["survey"].values():
        stage.instrument.take(entry["segment"], entry["content"])


def _columns(views: Records) -> dict[str, Records]:
    own = {name: views[name] for name in VIEW.names or () if name != "evidence"}
    return own | {name: views["evidence"][name] for name in EVIDENCE.names or ()}
