"""Write records in the format that a file's name asks for."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import BinaryIO

from lanestitch.edges.files.containers import container_writer
from lanestitch.edges.files.documents.layouts import Beside, Record, Write, document_of, dumps, i24_document_of
from lanestitch.edges.files.io.extras import arrow
from lanestitch.edges.files.io.formats import Kind, StrPath, format_of, is_device, is_pipe
from lanestitch.edges.files.writing.atomic import atomic_file
from lanestitch.edges.files.writing.tables import csv_writer, parquet_writer


class Writer:
    """A header waits for the first record, which shows what columns stand beside ours."""

    def __init__(self, begin: Callable[[Beside], Write], flush: Callable[[], object]) -> None:
        self._begin, self._flush = begin, flush
        self._write: Write | None = None

    def begin(self, more: Beside) -> Write:
        self._write = self._write or self._begin(more)
        return self._write

    def write(self, record: Record, beside: Beside | None = None) -> None:
        """Takes a record of the file's kind. JSON files of fragments also take rosters, progress marks and finishes."""
        self.begin(beside or {})(record, beside or {})
        self._flush()


@contextlib.contextmanager
def open_writer(
    path: StrPath, kind: Kind, *, live: bool = False, named_by: contextlib.ExitStack | None = None
) -> Iterator[Writer]:
    """The file appears when the block ends well. `-` is standard output, in JSON Lines.

    A `live` file is written in place and flushed after each record, and is closed properly however the block ends.
    """
    if (form := format_of(path, writing=True) or "jsonl") == "parquet":
        arrow(f"{path} is Parquet, which")
    flush = live or is_pipe(path) or is_device(path)
    with atomic_file(path, in_place=live, named_by=named_by) as file, contextlib.ExitStack() as stack:
        opener = functools.partial(_WRITERS[form], file, kind, flush)
        writer = Writer(lambda more: stack.enter_context(opener(more)), file.flush if flush else lambda: None)
        if live:
            writer.begin({})
        yield writer
        writer.begin({})


@contextlib.contextmanager
def _lines(file: BinaryIO, kind: Kind, flush: bool, more: Beside) -> Iterator[Write]:
    yield lambda record, beside: file.write(dumps(document_of(record) | beside) + b"\n")


@contextlib.contextmanager
def _array(file: BinaryIO, kind: Kind, flush: bool, more: Beside) -> Iterator[Write]:
    separators = chain([b"\n"], repeat(b",\n"))
    file.write(b"[")
    try:
        yield lambda record, beside: file.write(next(separators) + dumps(i24_document_of(record) | beside))
    finally:
        file.write(b"\n]\n")


_WRITERS = {"jsonl": _lines, "json": _array, "csv": csv_writer, "avro": container_writer, "parquet": parquet_writer}
