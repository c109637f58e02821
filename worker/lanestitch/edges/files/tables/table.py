"""What every table gives, whether it is text, Parquet, records or a DataFrame: batches of whole columns."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lanestitch.edges.files.documents.values import unwrapped
from lanestitch.edges.files.io.json_text import Found
from lanestitch.edges.files.io.source import MOST_COLUMNS
from lanestitch.edges.roads.given import Floats
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import seconds_of

BATCH = 1 << 16
SAMPLE = 1000


class Words(NamedTuple):
    """A column of text. Each word is understood once, however many rows have it."""

    codes: NDArray[Any]
    words: list[str]

    @classmethod
    def of(cls, cells: Iterable[Any], spell: Callable[[Any], str] = str) -> "Words":
        numbers: dict[Any, int] = {}
        codes = np.array([numbers.setdefault(cell, len(numbers)) for cell in cells], np.intp)
        return cls(codes, list(map(spell, numbers)))

    def meaning(self, of: Callable[[str], object]) -> NDArray[Any]:
        return np.array(list(map(of, self.words))).take(self.codes)


Column = Floats | Words


class Batch(NamedTuple):
    columns: Mapping[int, Column]
    """By place in the header."""
    lines: NDArray[Any]
    originals: Callable[[], Sequence[bytes]] | None = None
    """The rows' text, where they have one."""


class Table:
    """Subclasses set these. A table with no header is empty."""

    name: str
    header: list[str]
    titles: list[str]
    """The header, with the units that a second line may give."""
    sample: list[list[str]]
    """The first rows as text, from which to learn how the table spells things."""
    line, delimiter = 1, ""

    def batches(self, numbers: Collection[int], words: Collection[int], decimal: str | None) -> Iterator[Batch | Found]:
        """With the rows that do not fit. The columns in `numbers` come as Words where they are not plain."""
        raise NotImplementedError


class TypedTable(Table):
    """Each part maps a column's name to its values, with whatever is wrong and the rows' numbers if it has them."""

    def __init__(self, name: str, head: Mapping[Any, Any], parts: Callable[[list[Any]], Iterator[Any]]) -> None:
        if len(head) > MOST_COLUMNS:
            raise LanestitchError(f"{name} has {len(head):,} columns, and the limit is {MOST_COLUMNS:,}")
        self.name, self._keys, self._parts = name, list(head), parts
        self.header = self.titles = list(map(str, head))
        self.sample = [list(map(spell, row)) for row in zip(*head.values(), strict=True)]

    def batches(self, numbers: Collection[int], words: Collection[int], decimal: str | None) -> Iterator[Batch | Found]:
        places, done = sorted({*numbers, *words}), 0
        for part, lines, faults in self._parts([self._keys[place] for place in places]):
            yield from faults
            columns = {place: _column(part[self._keys[place]], place not in words) for place in places}
            count = len(first.codes if isinstance(first := columns[places[0]], Words) else first)
            yield Batch(columns, np.array(lines) if lines else done + 1 + np.arange(count))
            done += count


def spell(value: Any) -> str:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.kind}8[us]")
    value = unwrapped(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, dict) and "$date" in value:
        return spell(value["$date"])
    return "" if value is None or str(value) in ("<NA>", "NaT") else str(value)


def _column(values: Sequence[Any] | NDArray[Any] | Words, numeric: bool) -> Column:
    if isinstance(values, Words):
        return values
    if numeric:
        try:
            return np.asarray(seconds_of(values), float).reshape(len(values))
        except (TypeError, ValueError, OverflowError):
            pass
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        words, codes = np.unique(values, return_inverse=True)
        return Words(codes, list(map(spell, words.tolist())))
    try:
        return Words.of(values, spell)
    except TypeError:  # A list or an object in a cell.
        return Words.of(map(spell, values))
