"""Write records in the format that a file's name asks for."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from lanestitch.edges.files.documents.layouts import Record, document_of, dumps, i24_document_of
from lanestitch.edges.files.io.formats import Kind, StrPath, format_of, is_device, is_pipe
from lanestitch.edges.files.writing.atomic import atomic_file

Write = Callable[[Record], object]


@dataclass(frozen=True)
class Writer:
    write: Write
    """Takes a record of the file's kind. JSON files of fragments also take rosters, progress marks and finishes."""


@contextlib.contextmanager
def open_writer(
    path: StrPath, kind: Kind, *, live: bool = False, named_by: contextlib.ExitStack | None = None
) -> Iterator[Writer]:
    """The file appears when the block ends well. `-` is standard output, in JSON Lines.

    A `live` file is written in place and flushed after each record, and is closed properly however the block ends.
    """
    form = format_of(path, writing=True)
    flush = live or is_pipe(path) or is_device(path)
    with atomic_file(path, in_place=live, named_by=named_by) as file:
        if form == "csv":
            from lanestitch.edges.files.writing.csv_rows import table_writer

            writer = table_writer(file, kind)
        elif form == "avro":
            from lanestitch.edges.files.containers import container_writer

            writer = container_writer(file, kind, flush)
        else:
            writer = _array_writer(file) if form == "json" else _line_writer(file)
        with writer as write:
            yield Writer((lambda record: (write(record), file.flush())) if flush else write)


@contextlib.contextmanager
def _line_writer(file: BinaryIO) -> Iterator[Write]:
    yield lambda record: file.write(dumps(document_of(record)) + b"\n")


@contextlib.contextmanager
def _array_writer(file: BinaryIO) -> Iterator[Write]:
    separator = b"\n"

    def write(record: Record) -> None:
        nonlocal separator
        file.write(separator + dumps(i24_document_of(record)))
        separator = b",\n"

    file.write(b"[")
    try:
        yield write
    finally:
        file.write(b"\n]\n")
