"""Tables whose cells have types: records of one sample each, DataFrames, and Parquet. A row's number is its line."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from lanestitch.edges.files.documents.cells import PER_SECOND
from lanestitch.edges.files.io.extras import arrow
from lanestitch.edges.files.io.json_text import Found
from lanestitch.edges.files.tables.table import BATCH, SAMPLE, Column, TypedTable, Words, spell
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import as_array

Content = TypedTable | Iterator[Found]
"""A table whose rows are whole tracks or rejects gives them as documents."""


def of_records(name: str, found: Iterator[Found]) -> TypedTable:
    head = list(islice(found, SAMPLE))
    documents, found = [each[0] for each in head if isinstance(each[0], dict)], chain(head, found)

    def parts(keys: list[str]) -> Iterator[Any]:
        while part := list(islice(found, BATCH // 4)):
            rows = [each[0] for each in part if type(each[0]) is dict]
            lines = [int(each[1].rpartition(":")[2]) for each in part if type(each[0]) is dict]
            faults = [each for each in part if type(each[0]) is not dict]
            yield {key: [row.get(key) for row in rows] for key in keys}, lines, faults

    return TypedTable(name, _turned(documents), parts)


def of_frame(name: str, frame: Any) -> Content:
    """pandas, Polars, or a dictionary of columns. None of them needs Arrow to give a column to numpy."""
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index(drop=not set(frame.index.names).isdisjoint(frame.columns))
    keys = list(frame if isinstance(frame, Mapping) else frame.columns)
    if len(set(keys)) < len(keys) or len(counts := {len(frame[key]) for key in keys}) > 1:
        raise LanestitchError(f"{name}: each column needs a name of its own, and as many values as the others")

    def part(keys: list[Any], start: int, size: int) -> dict[Any, Any]:
        columns = (getattr(frame[key], "iloc", frame[key])[start : start + size] for key in keys)
        return {
            key: each if isinstance(each, list) else as_array(each) for key, each in zip(keys, columns, strict=True)
        }

    def parts(keys: list[Any]) -> Iterator[Any]:
        return ((part(keys, start, BATCH), (), ()) for start in range(0, max(counts, default=0), BATCH))

    if _has_tracks(head := part(keys, 0, SAMPLE)):
        rows = (row for each, *_ in parts(keys) for row in zip(*each.values(), strict=True))
        return _documents(name, (dict(zip(map(str, keys), row, strict=True)) for row in rows))
    return TypedTable(name, head, parts)


def of_parquet(name: str, file: BinaryIO) -> Content:
    pa = arrow(f"{name} is Parquet, which")

    def batches() -> Iterator[Any]:
        try:
            reader = arrow("", "parquet").ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            yield from reader.iter_batches(BATCH // 4, use_threads=False)
        except (pa.ArrowException, OSError) as fault:
            raise LanestitchError(f"{name} is truncated or damaged Parquet: {fault!s:.200}") from None

    return of_arrow(name, batches())


def of_arrow(name: str, batches: Iterator[Any]) -> Content:
    first = list(islice(batches := (batch for batch in batches if batch.num_rows), 1))
    batches = chain(first, batches)
    head = first[0].slice(0, SAMPLE).to_pydict() if first else {}
    if _has_tracks(head):
        parts = (batch.slice(start, 256) for batch in batches for start in range(0, batch.num_rows, 256))
        return _documents(name, (row for part in parts for row in part.to_pylist()))
    return TypedTable(
        name, head, lambda keys: (({key: from_arrow(each[key]) for key in keys}, (), ()) for each in batches)
    )


def from_arrow(array: Any) -> Column:
    """By its buffers: Arrow's own way to numpy loads pandas, which takes longer than most files."""
    kind = str(array.type)
    if kind.startswith(("timestamp", "duration", "time64")):
        return np.asarray(_buffer(array, np.int64, np.nan) / PER_SECOND[array.type.unit])
    if kind in ("double", "float"):
        return _buffer(array, np.float64 if kind == "double" else np.float32, np.nan).astype(float, copy=False)
    coded = array if kind.startswith("dictionary") else None
    if coded is None and not (kind.startswith(("int", "uint")) or "string" in kind.split("<")[0]):
        return Words.of(map(spell, array.to_pylist()))
    coded = array.dictionary_encode() if coded is None else coded
    words = [each if type(each) is str else spell(each) for each in coded.dictionary.to_pylist()]
    return Words(_buffer(coded.indices, str(coded.indices.type), np.intp(len(words))), [*words, ""])


def _buffer(array: Any, dtype: Any, missing: Any) -> np.typing.NDArray[Any]:
    valid, content = array.buffers()
    values = np.frombuffer(content, dtype, array.offset + len(array))[array.offset :]
    if not array.null_count:
        return values
    known = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")
    return np.where(known[array.offset :][: len(array)], values, missing)


def _turned(documents: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {key: [each.get(key) for each in documents] for key in dict.fromkeys(chain.from_iterable(documents))}


def _has_tracks(head: Mapping[Any, Any]) -> bool:
    arrays = sum(isinstance(each[0], list | tuple | np.ndarray) for each in head.values() if len(each))
    return arrays > 2 or {"reason", "payload"} <= head.keys()


def _documents(name: str, rows: Iterable[dict[str, Any]]) -> Iterator[Found]:
    return ((row, f"{name}:{number}", None) for number, row in enumerate(rows, 1))
