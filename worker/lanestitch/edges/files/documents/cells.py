"""Numbers, times and text as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "hhmmss": 1.0, "hhmmssfff": 1e3}

_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "-", "--", "?", "\N{EM DASH}", "\\n"})
_MISSING |= {"nat", "<na>"}
_SPACE = "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}]"
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}([{other}]|{_SPACE})\d{{3}}(?:\1\d{{3}})*|\d*)"
        rf"(?:[{mark}]\d*)?(?<=[\d{mark}])(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_CLOCK = r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)"
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_SPAN = re.compile(r"(?:(-?\d+) days?,? \+?)?(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
"""A time of day, or a span as pandas and Python write one."""
_ISO_SPAN = re.compile(rf"P(?:(-?\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:{_NUMBER}S)?")
_DATE = re.compile(rf"(\d{{1,4}})([-/.])(\d{{1,2}})\2(\d{{1,4}}),?[ T]+{_CLOCK} ?([AP]M)? ?(Z|[-+][\d:]+)?")
_EPOCH, _NAIVE_EPOCH = datetime(1970, 1, 1, tzinfo=UTC), datetime(1970, 1, 1)
_FORMULA = re.compile(r"'*(?:\s*[-=+@]|[\t\r])")


class Ambiguous(Exception):
    """A cell has two readings. Its whole column is then in doubt, so this ends the run."""


class Numbers:
    """Reads one file's numbers. Only the likes of `1,234` have two readings, and `decimal` decides between them."""

    def __init__(self, decimal: str | None) -> None:
        self.decimal = decimal

    def number(self, cell: str) -> float:
        """NaN for a missing value. Raises ValueError for what is no number."""
        try:
            return float(cell if self.decimal == "." else cell.replace(".", "?").replace(self.decimal or ".", "."))
        except ValueError:
            cell = cell.strip().removeprefix("'").replace("\N{MINUS SIGN}", "-")
        if is_missing(cell):
            return math.nan
        readings = _readings(cell)
        if not readings:
            return float(cell)
        if self.decimal in readings:
            return readings[self.decimal]
        if len(values := sorted(set(readings.values()))) > 1:
            raise Ambiguous(f"{cell!r} may be {values[0]:g} or {values[1]:g}: say which with --decimal point or comma")
        return values[0]

    def time(self, cell: str) -> float:
        """Seconds, from a date and time, a span or a count. The size of a Unix time tells its unit."""
        if is_dated(cell):
            return _date_and_time(cell.strip())
        count = self.number(cell)
        return count / ticks_a_second(count)


def is_dated(cell: str) -> bool:
    return ":" in cell or bool(_ISO_SPAN.fullmatch(cell))


def in_seconds(counts: Any, unit: str) -> Any:
    seconds = counts / PER_SECOND[unit]
    return seconds - 40 * (seconds // 100) - 2400 * (seconds // 10_000) if unit.startswith("hh") else seconds


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be in use."""
    return {next(iter(readings)) for cell in set(cells) if len(readings := _readings(cell.strip())) == 1}


def ticks_a_second(time: float) -> float:
    """The unit in which a Unix time falls between the years 1973 and 2255; seconds if there is none."""
    return next((ticks for ticks in PER_SECOND.values() if 1e8 <= time / ticks <= 9e9), 1.0)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def escape(text: str) -> str:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(cell: str) -> str:
    """A cell's text, trimmed."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that can spell it."""
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(cell) and re.match(r"[-+]?[.,]?\d", cell)
    }


def _date_and_time(cell: str) -> float:
    if span := _SPAN.fullmatch(cell) or _ISO_SPAN.fullmatch(cell):
        if span.re is _SPAN and span[2] is None and not re.search("[.,]", span[4]):
            raise ValueError(cell)  # Hours and minutes, or minutes and seconds.
        days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in span.groups())
        return (days * 24 + hours) * 3600 + minutes * 60 + seconds
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        moment = datetime.fromisoformat(_as_iso(re.sub(r" ?(UTC|GMT)$", "Z", cell.upper())))
    return (moment - (_EPOCH if moment.tzinfo else _NAIVE_EPOCH)).total_seconds()


def _as_iso(text: str) -> str:
    parts = _DATE.fullmatch(text)
    if parts is None or 4 not in (len(parts[1]), len(parts[4])):
        raise ValueError(text)
    year, month, day, hour = int(parts[1]), int(parts[3]), int(parts[4]), int(parts[5])
    if len(parts[4]) == 4:
        year, day = day, year
        if month > 12:
            day, month = month, day
        elif day <= 12 and day != month and parts[2] != ".":
            raise Ambiguous(f"{text!r} may have the day or the month first: write dates as year-month-day")
    if parts[8]:
        hour = hour % 12 + 12 * (parts[8] == "PM")
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{parts[6]}:{parts[7]}{parts[9] or ''}"
