"""Write records as CSV: one row a sample, or one row a reject."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, repeat
from typing import BinaryIO

import numpy as np

from lanestitch.edges.files.documents.cells import escape
from lanestitch.edges.files.documents.layouts import Record, document_of, dumps
from lanestitch.edges.files.io.formats import Kind

_SAMPLES = ("timestamp", "x_position", "y_position")
_SIZE = ("length", "width", "height", "vehicle_class")
_COLUMNS: dict[Kind, tuple[str, ...]] = {
    "fragments": (
        *("id", *_SAMPLES, "direction", "corridor", "segment", "camera", *_SIZE),
        *("detection_confidence", "format_version"),
    ),
    "trajectories": (
        *("id", *_SAMPLES, "speed", "imputed", "direction", "corridor", *_SIZE),
        *("late", "continues", "fragment_ids", "links", "format_version"),
    ),
    "rejects": (
        *("reason", "detail", "source", "fragment_id", "corridor", "segment"),
        *("payload", "payload_base64", "format_version"),
    ),
}
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
"""With the semicolon and the tab, at which a spreadsheet may cut a cell and find a formula in the rest."""


@contextlib.contextmanager
def table_writer(file: BinaryIO, kind: Kind) -> Iterator[Callable[[Record], object]]:
    def write(record: Record) -> None:
        document = document_of(record)
        if kind == "rejects":
            file.write(csv_line(document[field] for field in _COLUMNS[kind]))
            return
        columns = [_column(document.get(field)) for field in _COLUMNS[kind]]
        file.write(b"".join(b",".join(row) + b"\n" for row in zip(*columns, strict=False)))

    file.write(csv_line(_COLUMNS[kind]))
    yield write


def csv_line(values: Iterable[object]) -> bytes:
    """One row, in which no text can run as a formula."""
    return b",".join(map(_cell, values)) + b"\n"


def _column(value: object) -> Iterable[bytes]:
    """An array has a value for each row. A list, as JSON, stands in the first row alone; all else in every row."""
    if isinstance(value, np.ndarray):
        numbers = dumps(value.view(np.uint8) if value.dtype == bool else value)
        return numbers[1:-1].replace(b"null", b"").split(b",")
    if isinstance(value, tuple):
        return chain([_cell(dumps(value).decode())], repeat(b""))
    return repeat(_cell(value))


def _cell(value: object) -> bytes:
    if not isinstance(value, str):
        return dumps(int(value) if isinstance(value, bool) else value).replace(b"null", b"")
    text = escape(value)
    return ('"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text).encode()
