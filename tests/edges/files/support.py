"""A little traffic, and ways to save it and to see what was read."""

import json
import sys

import numpy as np

from lanestitch.edges.files import InputOptions, open_recording
from lanestitch.stream.records.public import BadRecord, Fragment

START = 1_669_118_400.0
COMMAND = (sys.executable, "-m", "lanestitch")
HEADER = ["id", "timestamp", "x", "y", "direction", "camera", "length"]


def document(name, start=0.0, x=1000.0, y=12.25, samples=30, direction=1, **more):
    """A vehicle at 90 ft/s, seen ten times a second."""
    return {
        "id": name,
        "timestamp": [round(START + start + step / 10, 3) for step in range(samples)],
        "x_position": [x + 9.0 * step * direction for step in range(samples)],
        "y_position": [y] * samples,
        "direction": direction,
        **more,
    }


def traffic(vehicles=3):
    """Each vehicle passes three cameras, and is unseen for half a second between them."""
    return [
        document(
            f"car{car}-{camera}",
            start=20.25 * car + 3.5 * camera,
            x=1000.5 + 315 * camera,
            y=12.25 * (car % 3) - 6,
            camera=f"Süd {camera}",
            length=15.5,
        )
        for car in range(vehicles)
        for camera in range(3)
    ]


def rows(documents):
    """Under HEADER."""
    return [
        [each["id"], *sample, each["direction"], each.get("camera", ""), each.get("length", "")]
        for each in documents
        for sample in zip(each["timestamp"], each["x_position"], each["y_position"], strict=True)
    ]


def table(body, header=HEADER, delimiter=",", spell=str):
    lines = [header, *([spell(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in body)]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def lines(documents):
    return "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in documents)


def save(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def arrivals(path, marks=False, **options):
    with open_recording(path, InputOptions(**options), marks=marks) as recording:
        return list(recording)


def fragments(path, **options):
    return [each.record for each in arrivals(path, **options) if isinstance(each.record, Fragment)]


def faults(path, **options):
    """The line and the detail of each bad record."""
    found = arrivals(path, **options)
    return [
        (int(source.rpartition(":")[2]), str(record)) for record, source, _ in found if isinstance(record, BadRecord)
    ]


def read(path, **options):
    """The whole file as documents, in the order of stitching. It must have no bad record."""
    documents = []
    for fragment, source, _ in arrivals(path, **options):
        assert isinstance(fragment, Fragment), f"{source}: {fragment}"
        samples = {name: getattr(fragment, name) for name in ("timestamp", "x_position", "y_position")}
        given = {name: value for name in ("camera", "length") if (value := getattr(fragment, name)) is not None}
        rounded = {name: np.round(values, 5).tolist() for name, values in samples.items()}
        documents.append({"id": fragment.id, **rounded, "direction": fragment.direction, **given})
    return documents
