"""Read any format into records, in the order of the file."""

import base64
import binascii
import contextlib
import logging
from collections.abc import Generator, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from lanestitch.edges.files.documents.conversion import Interpreter, check_version
from lanestitch.edges.files.documents.layouts import lossless_json
from lanestitch.edges.files.documents.names import candidates
from lanestitch.edges.files.documents.options import NO_OPTIONS, InputOptions
from lanestitch.edges.files.io.formats import Kind, is_device, is_pipe
from lanestitch.edges.files.io.json_text import Document, Found, parse
from lanestitch.edges.files.io.source import AVRO_MAGIC, Legacy
from lanestitch.edges.files.reading.centrelines import read_centreline
from lanestitch.edges.files.reading.contents import Content, Source, contents, paths_of
from lanestitch.edges.files.tables.table import Table
from lanestitch.edges.files.tables.tracks import read_table
from lanestitch.edges.roads.directions import with_directions
from lanestitch.edges.roads.given import samples_of
from lanestitch.edges.roads.placing import Placer, Rules
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import Arrival, BadRecord, Fragment, Input, Reason, Trajectory
from lanestitch.stream.records.settings import FEET_PER_UNIT
from lanestitch.stream.wire.encoding import as_bad_record, decode_input

_log = logging.getLogger(__name__)

_OURS = Interpreter(InputOptions(time_unit="s"))
_REMEMBERED = 100_000


class Reading(NamedTuple):
    arrivals: Iterator[Arrival]
    name: str
    live: bool
    """From a pipe, each as it comes. A table is never live."""
    placer: Placer


@contextlib.contextmanager
def open_arrivals(source: Source, options: InputOptions) -> Iterator[Reading]:
    """In road coordinates, and each with a direction."""
    line = None if options.centreline is None else read_centreline(options.centreline)
    feet, interpreter, paths = FEET_PER_UNIT[options.units or "feet"], Interpreter(options), paths_of(source)
    placer = Placer(Rules(feet, options.coordinates, line, options.time_unit, options.say))
    with contextlib.closing(contents(source, options, interpreter)) as parts:
        first = next(parts)
        live = len(paths) == 1 and is_pipe(paths[0]) and not isinstance(first.holds, Table)
        files = (_arrivals(part, options, interpreter, live) for part in chain([first], parts))
        placed = placer.place(next(files) if first.alone else _told_apart(files), live=live)
        with contextlib.closing(with_directions(placed, wait=not live)) as arrivals:
            yield Reading(arrivals, first.name, live, placer)


def read_arrivals(source: Source, options: InputOptions = NO_OPTIONS) -> Generator[Arrival, None, None]:
    """The inputs in a file of fragments or of rejects. A bad record arrives as a BadRecord, with its bytes.

    A table has no order of its own, and a fragment whose direction only the other traffic can tell comes last.
    """
    with open_arrivals(source, options) as reading:
        yield from reading.arrivals


def read_trajectories(source: Source, options: InputOptions = NO_OPTIONS) -> Iterator[Trajectory]:
    """Ours, or another program's. A bad record is an error, as a score without it would be wrong."""
    for part in contents(source, options, theirs := Interpreter(options)):
        documents, interpreter = _documents(part, options, theirs, trajectories=True)
        for document, where, _ in documents:
            try:
                if isinstance(document, BadRecord):
                    raise document
                check_version(document, where)
                trajectory = interpreter.trajectory(document)
            except BadRecord as fault:
                raise LanestitchError(f"{where} is not a trajectory: {fault}") from None
            yield trajectory


def kind_of(source: Source, options: InputOptions = NO_OPTIONS) -> Kind:
    """What a file holds, by its first record or its header. A pipe cannot be read twice, and is taken for fragments."""
    if any(is_pipe(path) or is_device(path) for path in paths_of(source)[:1]):
        return "fragments"
    with contextlib.closing(contents(source, options, Interpreter(options))) as parts:
        if isinstance(holds := next(parts).holds, Table):
            return "trajectories" if candidates("fragment_ids", holds.header, options.columns) else "fragments"
        first = next((document for document, *_ in holds if isinstance(document, dict)), {})
    return "rejects" if _is_reject(first) else "trajectories" if "fragment_ids" in first else "fragments"


def _documents(
    part: Content, options: InputOptions, interpreter: Interpreter, *, trajectories: bool
) -> tuple[Iterable[Found], Interpreter]:
    if isinstance(part.holds, Table):  # It applies the options itself.
        return read_table(part.holds, options, trajectories=trajectories, alone=part.alone or trajectories), _OURS
    return part.holds, interpreter


def _told_apart(files: Iterable[Iterator[Arrival]]) -> Iterator[Arrival]:
    """Each camera's file may have an id 1 from time 0. The stitcher would take all but one for repeats."""
    starts: dict[int, tuple[int, int]] = {}
    for number, arrivals in enumerate(files, 1):
        for arrival in islice(arrivals, _REMEMBERED // 10):
            if isinstance(record := arrival.record, Fragment):
                t, x, y = (each[:1].tobytes() for each in samples_of(record))
                file, place = starts.get(key := hash((record.id, t)), (number, hash(x + y)))
                if file != number and place != hash(x + y):
                    record.id = f"{record.id}/{number}"
                elif len(starts) < _REMEMBERED:
                    starts[key] = file, place
            yield arrival
        yield from arrivals


def _arrivals(part: Content, options: InputOptions, interpreter: Interpreter, live: bool) -> Iterator[Arrival]:
    """A file with nothing but bad records is the wrong file, or needs a flag. A pipe's must be kept all the same."""
    documents, interpreter = _documents(part, options, interpreter, trajectories=False)
    understood, first_fault = live, None
    for document, source, payload in documents:
        record: Input | BadRecord
        try:
            if isinstance(document, BadRecord):
                raise document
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
    if first_fault and not understood:
        raise LanestitchError(f"no record can be read; the first is {first_fault}")
    if not understood:
        _log.warning("%s holds no records", part.name)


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
    if isinstance(document := parse(payload, source, Legacy()), BadRecord):
        raise document
    return interpreter.input(document)
