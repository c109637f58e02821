"""The truth as CSV: tables of whose each fragment is, of how each vehicle moved, and of what was faulty."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from lanestitch.edges.files import InputOptions, atomic_file, read_trajectories
from lanestitch.edges.files.documents.cells import Numbers, is_missing
from lanestitch.edges.files.documents.options import NO_OPTIONS
from lanestitch.edges.files.io.formats import StrPath, is_device, is_pipe, label
from lanestitch.edges.files.tables.rows import read_rows
from lanestitch.edges.files.writing.tables import csv_line
from lanestitch.errors import LanestitchError, SettingsError
from lanestitch.lab.tidying import usable
from lanestitch.lab.truth.known import KnownFault, Label, Motion, Truth

_TOTALS = ("total", "totals", "grand total", "sum")
_WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0")
_THOUSANDS = re.compile(r"[.,](?=\d{3}\b)")


def read_truth(path: StrPath, options: InputOptions = NO_OPTIONS) -> Truth:
    """A row for each fragment: `fragment_id`, `vehicle_id` (empty for a ghost) and, if known, `samples`."""
    truth: dict[str, Label] = {}
    for source, row in read_rows(path, ("fragment_id", "vehicle_id"), options):
        fragment = row["fragment_id"]
        if fragment.casefold() in _TOTALS and not row["vehicle_id"]:
            continue
        if not fragment:
            raise LanestitchError(f"{source}: the row has no fragment_id")
        own = Label(_vehicle(row["vehicle_id"]), _count(row.get("samples", "1"), source))
        if truth.setdefault(fragment, own) != own:
            raise LanestitchError(f"{source}: fragment {fragment!r:.60} is in an earlier row too, with other values")
    if not any(each.vehicle_id for each in truth.values()):
        raise LanestitchError(f"{label(path)} names no vehicle")
    return truth


def read_motion(path: StrPath, options: InputOptions = NO_OPTIONS) -> dict[str, Motion]:
    """Any file of tracks whose ids are the truth's vehicles."""
    motion: dict[str, Motion] = {}
    for track in map(usable, read_trajectories(path, options)):
        vehicle = _vehicle(track.id)
        if vehicle in motion:
            raise LanestitchError(f"{label(path)} has more than one track of vehicle {vehicle!r:.60}")
        motion[vehicle] = Motion(
            vehicle, track.timestamp, track.x_position, track.y_position, track.length, track.width
        )
    return motion


@contextlib.contextmanager
def truth_writer(path: StrPath) -> Iterator[Callable[[str, Label], object]]:
    with _table(path, ("fragment_id", "vehicle_id", "samples")) as file:
        yield lambda fragment_id, own: file.write(csv_line((fragment_id, *own)))


@contextlib.contextmanager
def motion_writer(path: StrPath) -> Iterator[Callable[[Motion], object]]:
    def write(motion: Motion) -> None:
        name, size = csv_line([motion.vehicle_id]).rstrip(b"\n"), csv_line((motion.length, motion.width))
        samples = zip(motion.timestamp.tolist(), motion.x_position.tolist(), motion.y_position.tolist(), strict=True)
        file.write(b"".join(b"%b,%r,%r,%r,%b" % (name, *sample, size) for sample in samples))

    with _table(path, ("vehicle_id", "t", "x", "y", "length", "width")) as file:
        yield write


@contextlib.contextmanager
def faults_written(path: StrPath, faults: Iterable[KnownFault]) -> Iterator[None]:
    with _table(path, KnownFault._fields) as file:
        file.writelines(csv_line((*fault[:-1], int(fault.dark))) for fault in faults)
        yield


@contextlib.contextmanager
def _table(path: StrPath, header: tuple[str, ...]) -> Iterator[BinaryIO]:
    if not (Path(path).name.lower().endswith((".csv", ".csv.gz")) or is_pipe(path) or is_device(path)):
        raise SettingsError(f"{path}: the truth is written as CSV, so the name must end in .csv or .csv.gz")
    with atomic_file(path) as file:
        file.write(csv_line(header))
        yield file


def _vehicle(cell: str) -> str:
    """A data frame turns a column of numbers with gaps, which ghosts leave, into 31.0 and NaN."""
    whole = _WHOLE_NUMBER.fullmatch(cell)
    return "" if is_missing(cell) else whole[1] if whole else cell


def _count(cell: str, source: str) -> int:
    with contextlib.suppress(ValueError):
        count = Numbers(".").number(_THOUSANDS.sub("", cell))  # A count has no fraction, so 1.234 has one reading.
        if count.is_integer() and 1 <= count < 1e9:
            return int(count)
    raise LanestitchError(f"{source}: samples must be a whole number above 0, not {cell!r:.40}")
