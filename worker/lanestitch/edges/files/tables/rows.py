"""A table in text, whatever its delimiter, its encoding and the title above its header.

It is read in blocks of lines. pyarrow parses a block if it can. Python's `csv` takes the others: it is slower, but
needs no extra, and tells which line is at fault.
"""

import contextlib
import csv
import functools
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice, pairwise

import numpy as np

from lanestitch.edges.files.documents.cells import unescape
from lanestitch.edges.files.documents.data_sets import missing_header
from lanestitch.edges.files.documents.names import plain, unit_of
from lanestitch.edges.files.documents.options import NO_OPTIONS, InputOptions
from lanestitch.edges.files.io.extras import arrow
from lanestitch.edges.files.io.formats import StrPath, label
from lanestitch.edges.files.io.json_text import Found
from lanestitch.edges.files.io.source import LONGEST_RECORD, MOST_COLUMNS, Legacy, as_text, open_bytes
from lanestitch.edges.files.tables.table import SAMPLE, Batch, Column, Table, Words
from lanestitch.edges.files.tables.typed import from_arrow
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Reason

Row = tuple[int, list[str], bytes]
"""The line on which it starts, its cells, and its text. A line that is too long has no cells, and only its start."""

BLOCK, WORTH_ARROW = 1 << 21, 1 << 17
_DELIMITERS = ",;\t| "
_HEADER_WITHIN, _NO_TITLE = 100, 1000
"""Lines; and the cells of one that cannot stand above the header."""
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s*")
_LINE_END = re.compile(rb"\r\n?|\n")
_CUT = b"\0cut: "


class TextTable(Table):
    """`lacking` names the needed columns that a line does not have. The header is the first line that lacks none."""

    def __init__(
        self, stream: io.BufferedReader, name: str, lacking: Callable[[list[str]], Sequence[str]], layout: str | None
    ) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_RECORD))
        self.name, self._legacy, self._longest = name, Legacy(), 4 * BLOCK
        self._blocks = self._read_blocks(stream)
        lines = next(self._blocks, b"").splitlines(keepends=True)
        _, self.line, self.delimiter, self.header, self._skipped = self._find_header(lines, lacking, layout)
        if self.header and (missing := lacking(self.header)):
            found = "the nearest thing to a header has" if self._skipped == self.line else "its columns are"
            raise LanestitchError(
                f"{name}:{self.line}: no column for {', '.join(missing)}; {found} {', '.join(self.header):.400}"
            )
        if "payload" in map(plain, self.header):
            self._longest = LONGEST_RECORD
        head = list(islice(self._rows(lines[self._skipped :], self._skipped + 1), SAMPLE))
        self.titles = self.header
        units = [cell.strip(" ()[]") for cell in head[0][1]] if head else []
        numbers = any(cell[:1].isdigit() and "/" not in cell for cell in units)
        if not numbers and any(cell == "-" or unit_of(f"x {cell}") for cell in units):
            self._skipped, units = head.pop(0)[0], units + [""] * len(self.header)
            self.titles = [f"{name} ({unit})" if unit else name for name, unit in zip(self.header, units, strict=False)]
        self.sample = [cells for _, cells, _ in head if self._misfit(cells) is None]
        self._blocks = chain([b"".join(lines[self._skipped :])], self._blocks)

    def rows(self) -> Iterator[tuple[str, list[str]]]:
        """Each row's `file:line` and cells. One that does not fit is an error."""
        lines = (line for block in self._blocks for line in block.splitlines(keepends=True))
        for line, cells, _ in self._rows(lines, self._skipped + 1):
            if fault := self._misfit(cells):
                raise LanestitchError(f"{self.name}:{line}: {fault}")
            yield f"{self.name}:{line}", list(map(unescape, cells[: len(self.header)]))

    def batches(self, numbers: Collection[int], words: Collection[int], decimal: str | None) -> Iterator[Batch | Found]:
        places, first = sorted({*numbers, *words}), self._skipped + 1
        odd = re.compile(r"[:,P]" if decimal == "." else r"[:.P]" if decimal else "")
        floats = {each for each in numbers if each not in words and not any(odd.search(r[each]) for r in self.sample)}
        with ThreadPoolExecutor(1) as core:  # It parses each block while the one before is used.
            parses = ((block, core.submit(self._by_arrow, block, places, floats, decimal)) for block in self._blocks)
            for (block, parse), _ in pairwise(chain(parses, [(b"", Future())])):
                count, columns = parse.result()
                if columns:
                    yield Batch(columns, first + np.arange(count), functools.cache(block.splitlines))
                else:
                    yield from self._by_csv(block, first, places)
                first += count

    def _by_arrow(
        self, block: bytes, places: list[int], floats: set[int], decimal: str | None
    ) -> tuple[int, dict[int, Column]]:
        """How many lines it has; and its columns, if each line is a row and each number plain."""
        count = block.count(b"\n") + (b"\r" in block and block.count(b"\r") - block.count(b"\r\n"))
        odd = (b"#" in block and re.search(rb"(?m)^\W*#", block)) or (b'"' in block and b' "' in block)
        if odd or len(block) < WORTH_ARROW:
            return count, {}
        if self.delimiter == " ":
            block = b"\n".join(b" ".join(line.split()) for line in block.splitlines())
        with contextlib.suppress(LanestitchError, ValueError):  # There is no pyarrow, or it finds fault.
            pa, reader, names = arrow(""), arrow("", "csv"), list(map(str, range(len(self.header))))
            types = {str(each): pa.float64() if each in floats else pa.dictionary("int32", "string") for each in places}
            parsed = reader.read_csv(
                pa.py_buffer(block),
                reader.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
                reader.ParseOptions(delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=False),
                reader.ConvertOptions(column_types=types, include_columns=list(types), decimal_point=decimal or "."),
            )
            if parsed.num_rows == count:
                return count, {each: _trim(from_arrow(parsed[str(each)].chunk(0))) for each in places}
        return count, {}

    def _by_csv(self, block: bytes, first: int, places: list[int]) -> Iterator[Batch | Found]:
        rows, width = [], len(self.header)
        for row in self._rows(block.splitlines(keepends=True), first):
            if len(row[1]) != width and (fault := self._misfit(row[1])):
                yield fault, f"{self.name}:{row[0]}", row[2].removeprefix(_CUT).rstrip(b"\r\n")
            else:
                rows.append(row)
        columns = {place: Words.of([row[1][place] for row in rows], unescape) for place in places}
        yield Batch(columns, np.array([row[0] for row in rows]), functools.cache(lambda: [row[2] for row in rows]))

    def _misfit(self, cells: list[str]) -> BadRecord | None:
        """With a cell too few or too many, the others may stand under the wrong names."""
        if not cells:
            return BadRecord(Reason.OVER_LIMIT, f"the line is over {self._longest >> 20} MB; only its start is kept")
        if len(cells) < (width := len(self.header)) or "".join(cells[width:]).strip():
            return BadRecord(Reason.UNDECODABLE, f"the row has {len(cells)} cells, and the header has {width}")
        return None

    def _read_blocks(self, stream: io.BufferedReader) -> Iterator[bytes]:
        """Each ends with a line, and outside quotes unless one is never closed."""
        rest = b""
        while chunk := stream.read(max(BLOCK, len(rest))):
            block = rest + chunk
            end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
            if len(chunk) < BLOCK or (b'"' in block and len(block) < 2 * BLOCK and block.count(b'"', 0, end) % 2):
                end = 0
            if not end and len(block) >= self._longest and not _LINE_END.search(block):
                while not (stop := _LINE_END.search(chunk)) and (chunk := stream.read(BLOCK)):
                    pass
                yield _CUT + block[:4096] + b"\n"
                block = chunk[stop.end() :] if stop else b""
            elif end:
                yield block[:end]
            rest = block[end:]
        if rest:
            yield rest if rest.endswith((b"\n", b"\r")) else rest + b"\n"

    def _find_header(
        self, lines: list[bytes], lacking: Callable[[list[str]], Sequence[str]], layout: str | None
    ) -> tuple[tuple[int, int], int, str, list[str], int]:
        """Its rank, line, delimiter and names, and the lines that hold no rows."""
        best = None
        for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
            cells = max(*map(line.count, b",;\t|"), len(line.split(None, MOST_COLUMNS)) - 1)
            if line.startswith(_CUT) or cells >= MOST_COLUMNS or len(line) > BLOCK:
                limits = f"{MOST_COLUMNS:,} columns or {BLOCK >> 20} MB"
                raise LanestitchError(f"{self.name}:{number}: the line has more than a header may: {limits}")
            for delimiter in _DELIMITERS if line.strip() else ():
                names, skipped = _trimmed(next(_reader([self._decoded(line, number)], delimiter))), number
                counting = names[1:3] in (["0", "1"], ["1", "2"], ["2", "3"]) and all(map(str.isdigit, names[1:]))
                if not counting and 2 * sum(map(bool, map(_NUMBER.fullmatch, names))) >= len(names) > 1:
                    names, skipped = missing_header(names, layout), number - 1
                rank = (len(lacking(names)), -len(names) if delimiter != " " or skipped < number else 0)
                if best is None or rank < best[0]:
                    best = (rank, number, delimiter, names, skipped)
            if best and (not best[0][0] or cells > _NO_TITLE):
                break
        return best or ((0, 0), 0, ",", [], 0)

    def _decoded(self, line: bytes, number: int) -> str:
        return self._legacy.decode(line, f"{self.name}:{number}").removeprefix("\ufeff")

    def _rows(self, lines: Iterable[bytes], number: int) -> Iterator[Row]:
        taken: list[bytes] = []
        width, delimiter = len(self.header), self.delimiter.encode()

        def noted() -> Iterator[str]:
            for line in lines:
                taken.append(line)
                yield "-" if line.startswith(_CUT) else line.decode() if line.isascii() else self._decoded(line, number)

        try:
            for cells in _reader(noted(), self.delimiter):
                text = b"".join(taken)
                if len(taken) > 1 and (text.count(b'"') % 2 or sum(e.count(delimiter) == width - 1 for e in taken) > 1):
                    raise csv.Error
                first = cells[0].strip() if cells else ""
                blank = not first and not "".join(cells).strip(" \t\x1a\N{NO-BREAK SPACE}")
                remark = first.startswith(("#", "\x1a")) and (len(cells) != width or len(_trimmed(cells)) == 1)
                if not (blank or remark or (first == self.header[0] and _trimmed(cells) == self.header)):
                    yield number, [] if first == "-" and text.startswith(_CUT) else cells, text
                number += len(taken)
                taken.clear()
        except csv.Error:
            raise LanestitchError(f"{self.name}:{number}: a quote opens here and takes in the rows below") from None


def read_rows(
    path: StrPath, required: Sequence[str], options: InputOptions = NO_OPTIONS
) -> Iterator[tuple[str, dict[str, str]]]:
    """A plain table as text: each row's `file:line`, and its cells under the names in `required` or in lower case."""
    spelling = {plain(name): name for name in required}

    def lacking(header: list[str]) -> list[str]:
        return [name for name in required if plain(name) not in map(plain, header)]

    with open_bytes(path) as stream:
        table = TextTable(as_text(stream, label(path), options.encoding), label(path), lacking, "none")
        names = [spelling.get(plain(name), name.lower()) for name in table.header]
        for source, cells in table.rows():
            yield source, dict(zip(names, cells, strict=True))


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True)


def _trim(column: Column) -> Column:
    return Words(column.codes, list(map(unescape, column.words))) if isinstance(column, Words) else column


def _trimmed(cells: list[str]) -> list[str]:
    """Spreadsheets pad rows with empty cells."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
