"""Records as tables, in CSV, in Parquet or in memory: one row a sample, or one row a reject."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from lanestitch.edges.files.documents.cells import escape
from lanestitch.edges.files.documents.layouts import DESCRIPTION, Beside, Record, Write, document_of, dumps
from lanestitch.edges.files.documents.names import SAMPLES, SIZES
from lanestitch.edges.files.io.extras import arrow
from lanestitch.edges.files.io.formats import Kind
from lanestitch.edges.files.io.json_text import Document

_COLUMNS: dict[Kind, str] = {
    "fragments": "{track} direction corridor segment camera {vehicle} detection_confidence",
    "trajectories": "{track} speed imputed direction corridor {vehicle} late continues fragment_ids links",
    "rejects": "reason detail source fragment_id corridor segment payload payload_base64",
}
_TYPES = {"direction": "int8", "format_version": "int8", "imputed": "bool", "late": "bool"}
_TYPES |= dict.fromkeys((*SIZES, "detection_confidence"), "float64")
"""Of what is neither text nor a sample's number."""
_TEXTS = {"id", "vehicle_class", *" ".join(_COLUMNS.values()).split()} - {"speed", *_TYPES}
_ROW_GROUP = 1 << 17
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
"""With the semicolon and the tab, at which a spreadsheet may cut a cell and find a formula in the rest."""


def columns_of(kind: Kind, more: Iterable[str]) -> tuple[str, ...]:
    names = _COLUMNS[kind].format(track=" ".join(("id", *SAMPLES, *more)), vehicle=" ".join(DESCRIPTION))
    return (*names.split(), "format_version")


@contextlib.contextmanager
def csv_writer(file: BinaryIO, kind: Kind, flush: bool, more: Beside) -> Iterator[Write]:
    names = columns_of(kind, more)
    numbers, flagged = names[1 : names.index("direction")] if kind != "rejects" else (), "imputed" in names

    def write(record: Record, beside: Beside) -> None:
        """orjson spells all of a track's numbers in one call, and what its rows share goes between them."""
        document = document_of(record) | beside
        if not numbers:
            file.write(csv_line(document[field] for field in names))
            return
        text = dumps(np.ascontiguousarray(np.array([document[field] for field in numbers]).T)).replace(b"null", b"")
        between = b".0],[" if flagged else b"],["
        first, _, rest = text[2 : 1 - len(between)].partition(between)
        others = [document.get(field) for field in names[len(numbers) + 1 :]]
        name, cells = _cell(document["id"]) + b",", list(map(_cell, others))
        shared = (b"" if type(value) is tuple else cell for value, cell in zip(others, cells, strict=True))
        end = b"," + b",".join(shared) + b"\n"
        file.write(name + (first or b"," * (len(numbers) - 1)) + b"," + b",".join(cells) + b"\n")
        if rest:
            file.writelines((name, rest.replace(between, end + name), end))

    file.write(csv_line(names))
    yield write


@contextlib.contextmanager
def parquet_writer(file: BinaryIO, kind: Kind, flush: bool, more: Beside) -> Iterator[Write]:
    names, held, rows = columns_of(kind, more), list[Document](), 0

    def write(record: Record, beside: Beside) -> None:
        nonlocal rows
        held.append(document_of(record) | beside)
        if (rows := rows + len(held[-1].get("timestamp", "1"))) >= _ROW_GROUP:
            writer.write_table(arrow_table(held, names))
            held.clear()
            rows = 0

    schema = arrow_table([], names).schema
    texts = [field.name for field in schema if str(field.type) != "double" or field.name in _TYPES]
    with arrow("Parquet", "parquet").ParquetWriter(file, schema, use_dictionary=texts, store_schema=False) as writer:
        try:
            yield write
        finally:
            writer.write_table(arrow_table(held, names))


def arrow_table(documents: Sequence[Document], names: Sequence[str]) -> Any:
    pa, columns = arrow("Parquet"), {}
    for name in names:
        values, rows = column_of(documents, name)
        whole = pa.array(values, "string").dictionary_encode() if name in _TEXTS else pa.array(values, _TYPES.get(name))
        columns[name] = whole if rows is None else whole.take(rows)
    return pa.table(columns)


def column_of(documents: Sequence[Document], name: str) -> tuple[Any, Any]:
    """A value for each row; or a few values, and which each row has. A list, as JSON, is in a track's first row."""
    values: list[Any] = [document.get(name) for document in documents]
    if name == "imputed" or not (name in _TYPES or name in _TEXTS):
        return np.concatenate(values) if values else np.zeros(0, _TYPES.get(name, float)), None
    rows = np.repeat(np.arange(len(values)), np.array([len(each.get("timestamp", "1")) for each in documents], int))
    if values and type(values[0]) is tuple:
        rows = np.where(np.diff(rows, prepend=-1), rows, len(values))
        values = [*(dumps(each).decode() for each in values), None]
    return values, rows


def csv_line(values: Iterable[object]) -> bytes:
    """One row, in which no text can run as a formula."""
    return b",".join(map(_cell, values)) + b"\n"


def _cell(value: object) -> bytes:
    if type(value) is tuple:
        value = dumps(value).decode()
    if not isinstance(value, str):
        return dumps(int(value) if isinstance(value, bool) else value).replace(b"null", b"")
    text = escape(value)
    return ('"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text).encode()
