"""The rows of a CSV file, whatever its delimiter, its encoding and the title above its header."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from lanestitch.edges.files.documents.cells import unescape
from lanestitch.edges.files.documents.names import plain, unit_of
from lanestitch.edges.files.documents.options import NO_OPTIONS, InputOptions
from lanestitch.edges.files.io.formats import StrPath, label
from lanestitch.edges.files.io.source import LONGEST_RECORD, Legacy, as_text, open_bytes
from lanestitch.errors import LanestitchError

Row = tuple[int, list[str], str]
"""The line on which it starts, its cells, and its text."""

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 100
_SAMPLE = 1000


class Table:
    """`lacking` names the needed columns that a line does not have. The header is the first line that lacks none.

    An empty file is a table with no header and no rows.
    """

    def __init__(self, stream: io.BufferedReader, name: str, lacking: Callable[[list[str]], Sequence[str]]) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_RECORD))
        self.name, self._legacy = name, Legacy()
        text = io.TextIOWrapper(stream, "utf-8", "surrogateescape", newline="")
        lines = iter(lambda: text.readline(LONGEST_RECORD), "")
        head = list(islice(lines, _HEADER_WITHIN))
        self.line, self.delimiter, self.header = self._find_header(head, lacking)
        if self.line and (missing := lacking(self.header)):
            raise LanestitchError(
                f"{name}:{self.line}: no column for {', '.join(missing)}; "
                f"the nearest thing to a header has {', '.join(self.header):.400}"
            )
        rows = self._rows(chain(head[self.line :], lines))
        self._head = list(islice(rows, _SAMPLE))
        self._rest = rows
        self.titles = self._with_units()
        """The header, with the units that a second line may give."""
        self.sample = [cells for _, cells, _ in self._head if self.misfit(cells) is None]
        """The first rows, from which to learn how the file spells things."""

    def __iter__(self) -> Iterator[Row]:
        return chain(self._head, self._rest)

    def misfit(self, cells: list[str]) -> str | None:
        """With a cell too few or too many, the others may stand under the wrong names."""
        width = len(self.header)
        if len(cells) < width or "".join(cells[width:]).strip():
            return f"the row has {len(cells)} cells, and the header has {width}"
        return None

    def _with_units(self) -> list[str]:
        cells = [cell.strip(" ()[]") for cell in self._head[0][1]] if self._head else []
        numbers = any(cell[:1].isdigit() and "/" not in cell for cell in cells)
        if numbers or not any(cell == "-" or unit_of(f"x {cell}") for cell in cells):
            return self.header
        del self._head[0]
        cells += [""] * len(self.header)
        return [f"{name} ({unit})" if unit else name for name, unit in zip(self.header, cells, strict=False)]

    def _find_header(
        self, head: list[str], lacking: Callable[[list[str]], Sequence[str]]
    ) -> tuple[int, str, list[str]]:
        best: tuple[tuple[int, int], int, str, list[str]] | None = None
        for number, line in enumerate(head, 1):
            for delimiter in _DELIMITERS if line.strip() else ():
                names = _trimmed(next(_reader([self._decoded(line, number)], delimiter)))
                rank = (len(lacking(names)), -len(names) if delimiter != " " else 0)
                if best is None or rank < best[0]:
                    best = (rank, number, delimiter, names)
            if best and not best[0][0]:
                break
        return best[1:] if best else (0, ",", [])

    def _decoded(self, line: str, number: int) -> str:
        if line.isascii():
            return line
        return self._legacy.decode(original_bytes(line), f"{self.name}:{number}").removeprefix("\ufeff")

    def _rows(self, lines: Iterable[str]) -> Iterator[Row]:
        taken: list[str] = []
        number, width = self.line + 1, len(self.header)

        def noted() -> Iterator[str]:
            for line in lines:
                taken.append(line)
                yield line if line.isascii() else self._decoded(line, number)

        try:
            for cells in _reader(noted(), self.delimiter):
                if len(taken) > 1 and self._swallows_rows(taken):
                    raise csv.Error
                first = cells[0].strip() if cells else ""
                blank = not first and not "".join(cells).strip(" \t\x1a\N{NO-BREAK SPACE}")
                remark = first.startswith(("#", "\x1a")) and (len(cells) != width or len(_trimmed(cells)) == 1)
                if not (blank or remark or (first == self.header[0] and _trimmed(cells) == self.header)):
                    yield number, cells, "".join(taken)
                number += len(taken)
                taken.clear()
        except csv.Error:
            raise LanestitchError(f"{self.name}:{number}: a quote opens here and takes in the rows below") from None

    def _swallows_rows(self, lines: list[str]) -> bool:
        whole_rows = sum(line.count(self.delimiter) == len(self.header) - 1 for line in lines)
        return whole_rows > 1 or sum(line.count('"') for line in lines) % 2 == 1


def read_rows(
    path: StrPath, required: Sequence[str], options: InputOptions = NO_OPTIONS
) -> Iterator[tuple[str, dict[str, str]]]:
    """A plain table as text: each row's `file:line`, and its cells under the names in `required` or in lower case."""
    spelling = {plain(name): name for name in required}

    def lacking(header: list[str]) -> list[str]:
        return [name for name in required if plain(name) not in map(plain, header)]

    with open_bytes(path) as stream:
        table = Table(as_text(stream, label(path), options.encoding), label(path), lacking)
        names = [spelling.get(plain(name), name.lower()) for name in table.header]
        for line, cells, _ in table:
            if fault := table.misfit(cells):
                raise LanestitchError(f"{table.name}:{line}: {fault}")
            yield f"{table.name}:{line}", {name: unescape(cell) for name, cell in zip(names, cells, strict=False)}


def original_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True)


def _trimmed(cells: list[str]) -> list[str]:
    """Spreadsheets pad rows with empty cells."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
