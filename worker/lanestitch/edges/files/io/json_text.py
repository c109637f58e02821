"""Find the records in JSON text, one at a time: lines, an array, or indented objects one after another."""

import codecs
import io
import json
import re
from collections.abc import Generator, Iterator
from typing import Any

import orjson

from lanestitch.edges.files.io.source import CHUNK, LONGEST_RECORD, MOST_COLUMNS, Legacy
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Reason

Document = dict[str, Any]
Found = tuple[Document | BadRecord, str, bytes | None]
"""A record as its format gives it, where it is, and its bytes."""

_NOT_LINES = re.compile(
    rb"""\s*(?: \[\s*(?:\{|\]\s*\Z|\Z)       # an array of objects
              | \{[ \t\r]*\n\s+"             # an indented object
              | \{[^\r\n]*\}\r+\{            # lines that end in a bare carriage return
    )""",
    re.VERBOSE,
)
_STRING = rb'"(?:[^"\\]++|\\.)*+"'
_NEXT_BRACE = re.compile(rb'(?:[^"{}]++|' + _STRING + rb")*+[{}]", re.DOTALL)
_BETWEEN = re.compile(rb"[\s,\x1a]*+")
_STRAY = re.compile(rb'(?:[^"{,\[\]]++|\[[^{\[\]]*+\]|' + _STRING + rb")++(?=[{,\[\]])", re.DOTALL)
_BLANK = b" \t\r\n\x1a"
_SHOWN = 4096
_MOST_VALUES = 2_000_000
_FIELD = rb"\s*%b\s*:\s*" % _STRING
_WRAPPER = re.compile(
    rb"\s*\{(?:%b(?:%b|[-+.\w]+|\{[^{}]*\}|\[(?:[\s,]|%b)*+\])\s*,)*+%b(?=\[\s*\{)" % (_FIELD, *[_STRING] * 2, _FIELD)
)
"""An object up to its first array of objects, if only remarks come before that."""
_TRACK = re.compile(rb'(?=.*"\w*(?:id|track|vehicle)"\s*:).*"(?:t|\w*(?:time|frame)[^"]*)"\s*:', re.I | re.S)


def find_documents(stream: io.BufferedReader, name: str) -> Generator[Found, None, None]:
    legacy, head, first = Legacy(), stream.peek(), 1
    if wrapper := _WRAPPER.match(head):
        inner = head[(start := head.index(b"{", wrapper.end())) : _end_of_item(head, start)]
        if _TRACK.match(inner) and not re.match(rb'.*"_?id"\s*:', wrapper[0], re.S):
            first += stream.read(wrapper.end()).count(b"\n")
    wrapped = stream.peek() != head
    for line, text in _objects(stream, name, first, wrapped) if _NOT_LINES.match(stream.peek()) else _lines(stream):
        source = f"{name}:{line}"
        if len(text) < LONGEST_RECORD and (len(text) < _MOST_VALUES or text.count(b",") < _MOST_VALUES):
            yield parse(text, source, legacy), source, text
        else:
            detail = f"it has over {LONGEST_RECORD >> 20} MB or {_MOST_VALUES:,} values; only its start is kept here"
            yield BadRecord(Reason.OVER_LIMIT, detail), source, text[:_SHOWN]


def parse(text: bytes, source: str, legacy: Legacy) -> Document | BadRecord:
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError:
        # Python's own parser is slower, but takes NaN and Infinity as Python writes them.
        decoded = legacy.decode(text.removeprefix(codecs.BOM_UTF8), source).rstrip().removesuffix(",")
        try:
            document = json.loads(decoded)
        except json.JSONDecodeError as error:
            cut = error.pos == len(decoded) or error.msg.startswith("Unterminated")
            fault = "it is cut short" if cut else f"{error.msg.lower()} at character {error.pos + 1}"
            return BadRecord(Reason.UNDECODABLE, f"not JSON: {fault}")
        except (ValueError, RecursionError):
            return BadRecord(Reason.UNDECODABLE, "not JSON that can be read: it nests too deep or has a huge number")
    if type(document) is not dict:
        return BadRecord(Reason.UNDECODABLE, "not a JSON object")
    wide = len(document) > MOST_COLUMNS
    return BadRecord(Reason.OVER_LIMIT, f"it has over {MOST_COLUMNS:,} fields") if wide else document


def _lines(stream: io.BufferedReader) -> Iterator[tuple[int, bytes]]:
    number = 0
    while line := stream.readline(LONGEST_RECORD):
        number += 1
        if len(line) == LONGEST_RECORD:
            yield number, line
            while line and not line.endswith(b"\n"):
                line = stream.readline(CHUNK)
        elif line[0] not in _BLANK or line.strip(_BLANK):
            yield number, line.rstrip(b"\r\n")


def _objects(stream: io.BufferedReader, name: str, line: int, wrapped: bool) -> Iterator[tuple[int, bytes]]:
    """Each outermost object, and whatever else stands between two commas, with the line on which it starts."""
    text, place, arrays = b"", 0, 0
    while True:
        start = _BETWEEN.match(text, place).end()  # type: ignore[union-attr]
        line += text.count(b"\n", place, start)
        first, place = text[start : start + 1], start
        if first == b"]" and wrapped:
            if re.search(rb"\[\s*\{", text[start:] + stream.read(CHUNK)):
                raise LanestitchError(f"{name}:{line}: more than one array is wrapped in the object: give each a file")
            return
        if first == b"]" or (first == b"[" and not arrays):
            arrays += 1 if first == b"[" else -1
            place += 1
        elif end := _end_of_item(text, start):
            yield line, text[start:end]
            line += text.count(b"\n", start, end)
            place = end
        elif len(text) - start >= LONGEST_RECORD:
            advice = "is a quote or a brace missing?"
            raise LanestitchError(f"{name}:{line}: a record does not end within {LONGEST_RECORD >> 20} MB: {advice}")
        # A long record is scanned afresh after each read, so the reads grow with it.
        elif more := stream.read1(CHUNK) if len(text) - start < CHUNK else stream.read(len(text) - start):
            text, place = text[start:] + more, 0
        elif first:
            raise LanestitchError(f"{name} is truncated, or lacks a quote or brace: a record on line {line} never ends")
        elif arrays > 0:
            raise LanestitchError(f"{name} is truncated: its array has no closing bracket")
        else:
            return


def _end_of_item(text: bytes, place: int) -> int | None:
    if not text.startswith(b"{", place):
        stray = _STRAY.match(text, place)
        return stray.end() if stray else None
    depth = 0
    while brace := _NEXT_BRACE.match(text, place):
        place = brace.end()
        depth += 1 if text[place - 1] == ord("{") else -1
        if depth == 0:
            return place
    return None
