"""What a source holds, whatever its format: documents, or a table with one row a sample."""

import contextlib
import io
import os
import re
from collections.abc import Generator, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from lanestitch.edges.files.containers import read_container
from lanestitch.edges.files.documents.conversion import Interpreter
from lanestitch.edges.files.documents.options import InputOptions
from lanestitch.edges.files.io.formats import Format, StrPath
from lanestitch.edges.files.io.json_text import Found, find_documents
from lanestitch.edges.files.io.source import AVRO_MAGIC, as_text, open_members, seekable
from lanestitch.edges.files.tables import typed
from lanestitch.edges.files.tables.columns import is_rejects, lacking
from lanestitch.edges.files.tables.rows import TextTable
from lanestitch.edges.files.tables.table import Table
from lanestitch.errors import LanestitchError

_LOOKED_AT = 10


class Content(NamedTuple):
    name: str
    holds: Table | Iterator[Found]
    alone: bool = True
    """It is the whole recording."""


Source = StrPath | Sequence[StrPath] | Content
"""A file, several that make one recording, or what is in memory already."""


def paths_of(source: Source) -> list[StrPath]:
    return [] if isinstance(source, Content) else [source] if isinstance(source, str | os.PathLike) else list(source)


def contents(source: Source, options: InputOptions, interpreter: Interpreter) -> Generator[Content, None, None]:
    """Each is open until the next is asked for."""
    if isinstance(source, Content):
        yield Content(source.name, _as_table(source.name, source.holds, interpreter))
    for path in (paths := paths_of(source)):
        for name, form, stream, members in open_members(path):
            with contextlib.ExitStack() as stack:
                holds = _as_table(name, _open(name, form, stream, options, stack), interpreter)
                yield Content(name, holds, members == len(paths) == 1)


def _open(
    name: str, form: Format | None, stream: io.BufferedReader, options: InputOptions, stack: contextlib.ExitStack
) -> Table | Iterator[Found]:
    if form == "parquet" or stream.peek().startswith(b"PAR1"):
        return typed.of_parquet(name, stack.enter_context(seekable(stream)))
    if form == "avro" or stream.peek().startswith(AVRO_MAGIC):
        return read_container(stream, name)
    text = as_text(stream, name, options.encoding)
    if form != "csv" and (form or not _starts_as_table(text.peek(), name, options)):
        return find_documents(text, name)
    table = TextTable(text, name, lambda header: lacking(header, options), options.layout)
    if not is_rejects(table.header):
        return table
    names = [re.sub(r"\W+", "_", each.lower()) for each in table.header]
    return ((dict(zip(names, cells, strict=True)), source, None) for source, cells in table.rows())


def _starts_as_table(head: bytes, name: str, options: InputOptions) -> bool:
    """For text with no file name to go by."""
    with contextlib.suppress(LanestitchError):
        if not head.lstrip().startswith((b"{", b"[")):
            text: Any = io.BufferedReader(io.BytesIO(head[:4096].decode(errors="ignore").encode()))
            return bool(TextTable(text, name, lambda header: lacking(header, options), options.layout).header)
    return False


def _as_table(name: str, found: Table | Iterator[Found], interpreter: Interpreter) -> Table | Iterator[Found]:
    """Documents that are a table's rows, or the whole of one, are read as that table."""
    if isinstance(found, Table):
        return found
    head = []
    for each in islice(found, _LOOKED_AT):
        head.append(each)
        if isinstance(document := each[0], dict):
            if interpreter.is_table(document):
                return typed.of_frame(name, {k: [*(v.values() if type(v) is dict else v)] for k, v in document.items()})
            if interpreter.is_sample(document):
                return typed.of_records(name, chain(head, found))
            break
    return chain(head, found)
