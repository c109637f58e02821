"""What a stage has learned of its cameras, and how it has described its nodes, in the checkpoint."""

import zlib
from bisect import bisect_left
from typing import Any

import numpy as np

from lanestitch.association.calibration.evidence import EVIDENCE
from lanestitch.association.calibration.sketches import SKETCH
from lanestitch.association.calibration.views import VIEW
from lanestitch.association.costs.tracks import TRACK
from lanestitch.association.solver.graph import NOBODY, Records
from lanestitch.association.window.rings import whole
from lanestitch.stream.checkpoint.entries import Checkpoint, Datum, Stored
from lanestitch.stream.records.pieces import OFFSET
from lanestitch.stream.stage.stage import Stage

_SCALARS = ("serial", "began", "low", "high", "wary_until", "next_survey")
_LAYOUT = zlib.crc32(str((TRACK.descr, SKETCH.descr)).encode())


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


def descriptions_entry(stage: Stage[Any], numbers: list[int]) -> Datum:
    """Of consecutive nodes."""
    calibration, tracks, sketches = stage.calibration, stage.window.tracks, stage.calibration.calibrator.sketches
    nodes = sketches["node"]
    places = np.flatnonzero((nodes >= numbers[0]) & (nodes <= numbers[-1]))
    return {
        "turns": np.subtract(calibration.stamps.of(numbers)[0], numbers).tolist(),
        "offsets": calibration.stamps.offsets(numbers),
        "layout": _LAYOUT,
        "tracks": whole(tracks)[np.array(numbers) % len(tracks)].tobytes(),
        "sketches": whole(sketches)[places[nodes[places].argsort()]].tobytes(),
    }


def restore_calibration(stage: Stage[Any], stored: Stored) -> None:
    """Before the nodes."""
    if state := stored["calibration"].get(0):
        calibration, calibrator = stage.calibration, stage.calibration.calibrator
        calibrator.views = np.zeros(len(state["views"]["camera"]), VIEW)
        for name, column in _columns(calibrator.views).items():
            column[:] = np.reshape(state["views"][name], column.shape)
        calibration.names = {int(code): name for code, name in state["names"].items()}
        stage.instrument.frame, stage.next_news = tuple(state["frame"]), state["next_news"]
    for entry in stored["survey"].values():
        stage.instrument.take(entry["segment"], entry["content"])


def restore_nodes(stage: Stage[Any], entry: Datum) -> None:
    """Those of an entry that the window lacks. Ones that another release described differently are described anew."""
    calibration, numbers, size = stage.calibration, entry["numbers"], OFFSET.size
    turns, offsets = entry["turns"] or [0] * len(numbers), entry["offsets"] or bytes(size * len(numbers))
    if (gone := bisect_left(numbers, stage.window.end)) == len(numbers):
        return
    if numbers[gone] != stage.window.end:
        raise LookupError(f"node {stage.window.end}")
    serials = np.add(numbers, turns)[gone:].tolist()
    calibration.stamps.add(numbers[gone], serials, np.frombuffer(offsets, "<f4").reshape(-1, 3)[gone:])
    tickets = dict(zip(numbers[gone:], entry["tickets"][gone:], strict=True))
    if entry["layout"] == _LAYOUT:
        stage.tickets.update(tickets)
        stage.window.adopt_nodes(np.frombuffer(entry["tracks"], TRACK)[gone:])
        calibration.calibrator.adopt(entry["sketches"][gone * SKETCH.itemsize :])
    else:
        for batch in calibration.restore_nodes(tickets):
            stage.describe(batch)


def restore_held(stage: Stage[Any], stored: Stored) -> None:
    """After the nodes."""
    state = stored["calibration"].get(0)
    stage.calibration.restore_held(dict(zip(state["held"][::2], state["held"][1::2], strict=True)) if state else {})
    for name, value in ({name: state[name] for name in _SCALARS} if state else {"serial": stage.window.end}).items():
        setattr(stage.calibration.calibrator, name, value)


def _columns(views: Records) -> dict[str, Records]:
    own = {name: views[name] for name in VIEW.names or () if name != "evidence"}
    return own | {name: views["evidence"][name] for name in EVIDENCE.names or ()}
