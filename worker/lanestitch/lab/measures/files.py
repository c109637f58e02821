"""Write a table of measures."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from lanestitch.edges.files import atomic_file
from lanestitch.edges.files.documents.layouts import dumps
from lanestitch.edges.files.io.extras import arrow
from lanestitch.edges.files.io.formats import Format, StrPath, format_of
from lanestitch.edges.files.writing.tables import csv_line
from lanestitch.errors import SettingsError
from lanestitch.lab.measures.traffic import Columns

_ROWS = 10_000


def table_format(path: StrPath) -> Format:
    if (form := format_of(path, writing=True) or "jsonl") == "avro":
        raise SettingsError(f"{path}: measures are written as .csv, .parquet, .jsonl or .json")
    return form


def write_table(path: StrPath, columns: Columns, named_by: contextlib.ExitStack | None = None) -> None:
    form = table_format(path)
    with atomic_file(path, named_by=named_by) as file:
        if form == "parquet":
            arrow(f"{path} is Parquet, which", "parquet").write_table(as_arrow(columns), file)
        elif form == "csv":
            file.write(csv_line(columns))
            file.writelines(map(csv_line, _rows(columns)))
        else:
            lines = (dumps(dict(zip(columns, row, strict=True))) for row in _rows(columns))
            file.writelines((line + b"\n" for line in lines) if form == "jsonl" else (b"[", b",\n".join(lines), b"]\n"))


def as_arrow(columns: Columns) -> Any:
    pa = arrow("to_arrow()")
    kinds = {name: "string" for name, values in columns.items() if values.dtype == object}  # Even with no value.
    return pa.table({name: pa.array(values, kinds.get(name), from_pandas=True) for name, values in columns.items()})


def _rows(columns: Columns) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(columns["direction"]), _ROWS):
        parts = (values[start : start + _ROWS] for values in columns.values())
        yield from zip(*((np.round(part, 4) if part.dtype == float else part).tolist() for part in parts), strict=True)
