"""Read any format into records, in the order of the file."""

import base64
import binascii
import contextlib
import io
import logging
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

from lanestitch.edges.files.documents.conversion import Interpreter, check_version
from lanestitch.edges.files.documents.layouts import lossless_json
from lanestitch.edges.files.documents.options import NO_OPTIONS, InputOptions
from lanestitch.edges.files.io.formats import Format, Kind, StrPath, format_of, is_device, is_pipe, label
from lanestitch.edges.files.io.json_text import Document, Found, find_documents, parse
from lanestitch.edges.files.io.source import AVRO_MAGIC, Legacy, as_text, open_bytes
from lanestitch.edges.files.reading.directions import with_directions
from lanestitch.edges.files.reading.units import in_plausible_units
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import Arrival, BadRecord, Input, Reason, Trajectory
from lanestitch.stream.wire.encoding import as_bad_record, decode_input

_log = logging.getLogger(__name__)

_OURS = Interpreter(InputOptions(time_unit="s"))


class _Opened(NamedTuple):
    form: Format
    stream: io.BufferedReader
    name: str
    options: InputOptions

    def documents(self, kind: Kind) -> Generator[Found, None, None]:
        if self.form == "csv":
            from lanestitch.edges.files.tables.to_documents import read_table

            return read_table(self.stream, self.name, self.options, kind)
        if self.form == "avro":
            from lanestitch.edges.files.containers import read_container

            return read_container(self.stream, self.name)
        return find_documents(self.stream, self.name)

    def interpreter(self) -> Interpreter:
        return _OURS if self.form == "csv" else Interpreter(self.options)  # A table has applied the options itself.


@contextlib.contextmanager
def open_arrivals(path: StrPath, options: InputOptions) -> Iterator[tuple[Iterator[Arrival], bool]]:
    """The arrivals, and whether they are live: from a pipe, each as it comes. A table is never live."""
    with _open(path, options) as opened, contextlib.closing(opened.documents("fragments")) as documents:
        live = is_pipe(path) and opened.form != "csv"
        arrivals = _arrivals(documents, opened.interpreter(), opened.name, live)
        if not live:
            arrivals = in_plausible_units(arrivals, options)
        with contextlib.closing(with_directions(arrivals, wait=not live)) as directed:
            yield directed, live


def read_arrivals(path: StrPath, options: InputOptions = NO_OPTIONS) -> Generator[Arrival, None, None]:
    """The inputs in a file of fragments or of rejects. A bad record arrives as a BadRecord, with its bytes.

    A table has no order of its own, and a fragment whose direction only the other traffic can tell comes last.
    """
    with open_arrivals(path, options) as (arrivals, _):
        yield from arrivals


def read_trajectories(path: StrPath, options: InputOptions = NO_OPTIONS) -> Iterator[Trajectory]:
    """Ours, or another program's. A bad record is an error, as a score without it would be wrong."""
    with _open(path, options) as opened, contextlib.closing(opened.documents("trajectories")) as documents:
        interpreter = opened.interpreter()
        for document, source, _ in documents:
            try:
                if isinstance(document, BadRecord):
                    raise document
                check_version(document, source)
                trajectory = interpreter.trajectory(document)
            except BadRecord as fault:
                raise LanestitchError(f"{source} is not a trajectory: {fault}") from None
            yield trajectory


def kind_of(path: StrPath, options: InputOptions = NO_OPTIONS) -> Kind:
    """What a file holds, by its first record or its header. A pipe cannot be read twice, and is taken for fragments."""
    if is_pipe(path) or is_device(path):
        return "fragments"
    with _open(path, options) as opened:
        if opened.form == "csv":
            from lanestitch.edges.files.tables.to_documents import kind_of_table

            return kind_of_table(opened.stream, opened.name, options)
        first = next((document for document, *_ in opened.documents("fragments") if isinstance(document, dict)), {})
    return "rejects" if _is_reject(first) else "trajectories" if "fragment_ids" in first else "fragments"


@contextlib.contextmanager
def _open(path: StrPath, options: InputOptions) -> Iterator[_Opened]:
    form, name = format_of(path), label(path)
    with open_bytes(path) as stream:
        if form == "avro" or stream.peek().startswith(AVRO_MAGIC):
            yield _Opened("avro", stream, name, options)
            return
        text = as_text(stream, name, options.encoding)
        if form is None and not text.peek().lstrip().startswith((b"{", b"[")):
            from lanestitch.edges.files.tables.to_documents import has_header

            form = "csv" if has_header(text.peek(), options) else None
        yield _Opened(form or "jsonl", text, name, options)


def _arrivals(documents: Iterable[Found], interpreter: Interpreter, name: str, live: bool) -> Iterator[Arrival]:
    """A file with nothing but bad records is the wrong file, or needs a flag. A pipe's must be kept all the same."""
    understood, first_fault = live, None
    for document, source, payload in documents:
        record: Input | BadRecord
        try:
            if isinstance(document, BadRecord):
                raise document
            if "format_version" in document:
                check_version(document, source)
            if _is_reject(document):
                understood, payload = True, _payload(document)
                record = _replayed(payload, source, _OURS if document.get("payload_base64") else interpreter)
            else:
                record, understood = interpreter.input(document), True
        except LanestitchError:
            raise
        except Exception as fault:
            record = as_bad_record(fault)
            first_fault = first_fault or f"{source}: {record}"
            if payload is None and isinstance(document, dict):
                payload = lossless_json(document).encode()
        yield Arrival(record, source, payload)
    if not understood:
        if first_fault:
            raise LanestitchError(f"no record can be read; the first is {first_fault}")
        _log.warning("%s holds no records", name)


def _is_reject(document: Document) -> bool:
    return "reason" in document and "payload" in document


def _payload(reject: Document) -> bytes:
    """The text outranks the Base64, as it is what a person would have mended."""
    payload = reject["payload"]
    try:
        if payload and isinstance(payload, str | bytes):
            return payload.encode() if isinstance(payload, str) else payload
        return base64.b64decode(reject.get("payload_base64") or "", validate=True)
    except (binascii.Error, TypeError, ValueError):
        raise BadRecord(Reason.UNDECODABLE, "the reject's payload is damaged") from None


def _replayed(payload: bytes, source: str, interpreter: Interpreter) -> Input:
    if payload.startswith((b"\xc3", b"\x00", AVRO_MAGIC)):  # Avro's framing, a schema registry's, a container.
        return decode_input(payload)
    document = parse(payload, source, Legacy())
    if isinstance(document, BadRecord):
        raise document
    return interpreter.input(document)
