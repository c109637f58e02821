"""`lanestitch.stitch` and `lanestitch.read`."""

import contextlib
import logging
import os
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from lanestitch.edges.files import InputOptions, kind_of, open_recording, read_trajectories
from lanestitch.edges.files.io.extras import arrow
from lanestitch.edges.files.io.json_text import Found
from lanestitch.edges.files.io.progress import progress_bar
from lanestitch.edges.files.reading.contents import Content, Source
from lanestitch.edges.files.tables.typed import of_arrow, of_frame
from lanestitch.errors import LanestitchError, SettingsError
from lanestitch.library.results import Result, Tracks
from lanestitch.library.running import stitch_recording
from lanestitch.library.tally import Tally
from lanestitch.stream.records.public import BadRecord, Fragment, Reject, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage.rejects import reject_arrival
from lanestitch.stream.stage.stage import LinkCost

_INPUT = tuple(each.name for each in fields(InputOptions) if each.name not in ("units", "say"))
_SETTINGS = tuple(each.name for each in fields(Settings))


def stitch(
    source: Any, settings: Settings | None = None, *, link_cost: LinkCost | None = None, **options: Any
) -> Result:
    """Stitch a whole recording, as `lanestitch stitch` does.

    `source` is a table with a row for each sample, in any order (pandas, Polars, Arrow, or a dictionary of columns),
    a path or several, or fragments. It is left as it was.

    `options` are the command's flags for input: `columns={"id": "car"}`, `time_unit`, `frame_rate`, `layout`,
    `coordinates`, `centreline` (a path or points), `decimal` and `encoding`; and any setting, such as `units="metres"`.

    Raises LanestitchError if the data does not look like traffic on a road, and warns if most of it is rejected.
    """
    began, notes, trajectories, rejects = time.perf_counter(), list[str](), list[Trajectory](), list[Reject]()
    tally = Tally(lambda trajectory, _: trajectories.append(trajectory), rejects.append)
    with _in_python(notes):
        settings, described = _settled(settings, source, options, notes)
        with (
            open_recording(_source(source), described) as recording,
            progress_bar("stitching", recording.fragments, " fragments") as advance,
        ):
            stitch_recording(recording, settings, tally, advance, link_cost)
    if alarm := tally.alarm():
        warnings.warn(alarm, stacklevel=2)
    earlier = source if isinstance(source, Tracks) else None
    summary = [tally.summary(time.perf_counter() - began), *(earlier.notes if earlier else ()), *notes]
    beside = earlier.beside if earlier else recording.beside
    return Result(trajectories, rejects, settings.units, beside, [*summary, *filter(None, [alarm])])


def read(source: Any, **options: Any) -> Tracks[Any]:
    """The fragments or the trajectories in a file, or in anything else that `stitch` takes, with the same options.

    Fragments come in road coordinates, by last timestamp. Those that cannot be read are in `rejects`.
    """
    notes: list[str] = []
    with _in_python(notes):
        settings, described = _settled(None, source, options, notes)
        if isinstance(opened := _source(source), Content) or kind_of(opened, described) != "trajectories":
            with open_recording(opened, described) as recording:
                arrivals = list(recording)
        else:
            trajectories = list(read_trajectories(opened, described))
            return Result(
                trajectories, [], settings.units, lambda _: {}, [f"{len(trajectories):,} trajectories", *notes]
            )
    fragments = [record for record, *_ in arrivals if isinstance(record, Fragment)]
    rejects = [reject_arrival(each, each.record) for each in arrivals if isinstance(each.record, BadRecord)]
    summary = f"{len(fragments):,} fragments"
    if rejects:
        summary += f", and {len(rejects):,} rejects such as {rejects[0].source}: {rejects[0].detail}"
        warnings.warn(summary, stacklevel=2)
    return Tracks(fragments, rejects, settings.units, recording.beside, [summary, *notes])


def _settled(
    settings: Settings | None, source: Any, options: Mapping[str, Any], notes: list[str]
) -> tuple[Settings, InputOptions]:
    if unknown := options.keys() - {*_INPUT, *_SETTINGS}:
        raise SettingsError(f"there is no option {min(unknown)!r}: they are {', '.join(_INPUT)}, and the settings")
    if isinstance(source, Tracks):  # It has been placed and checked.
        options = {"coordinates": "road", **({} if settings else {"units": source.units}), **options}
    settings = replace(settings or Settings(), **{name: options[name] for name in options.keys() & set(_SETTINGS)})
    described = {name: options[name] for name in options.keys() & set(_INPUT)}
    return settings, InputOptions(units=settings.units, say=notes.append, **described)


def _source(source: Any) -> Source:
    if isinstance(source, str | os.PathLike):
        return source
    if isinstance(source, Mapping) or hasattr(source, "iterrows") or hasattr(source, "get_column"):
        return Content("table", of_frame("table", source))
    if hasattr(source, "__arrow_c_stream__") and not hasattr(source, "dtype"):  # A lone column has one.
        batches = arrow("an Arrow table").RecordBatchReader.from_stream(source)
        return Content("table", of_arrow("table", iter(batches)))
    if hasattr(source, "collect"):  # A lazy frame.
        return _source(source.collect())
    if getattr(getattr(source, "dtype", None), "names", None):
        return _source({name: source[name] for name in source.dtype.names})
    if getattr(source, "ndim", None) == 2:  # Its columns go by number, as in a file with no header.
        return _source({str(place): column for place, column in enumerate(source.T, 1)})
    if not isinstance(source, Iterable):
        raise TypeError(f"the source must be a table, a path or fragments, not {type(source).__name__}")
    if isinstance(source, Iterator):
        source = list(source)
    if isinstance(source, list | tuple) and source and all(isinstance(each, str | os.PathLike) for each in source):
        return source
    return Content("fragments", _documents(source))


def _documents(records: Iterable[Any]) -> Iterator[Found]:
    for number, record in enumerate(records, 1):
        if is_dataclass(record):
            record = {field.name: getattr(record, field.name) for field in fields(record)}
        if not isinstance(record, Mapping):
            raise TypeError(f"the source must hold fragments or dictionaries, not {type(record).__name__}")
        yield dict(record), f"fragments:{number}", None


class _Doubts(logging.Handler):
    """Keeps this thread's warnings with its result, which outlives the output of a notebook's cell."""

    def __init__(self, notes: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._notes, self._thread = notes, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self._notes.append(f"warning: {record.getMessage()}")
        if not logging.root.handlers and logging.lastResort:  # As if this handler were not there.
            logging.lastResort.handle(record)


@contextlib.contextmanager
def _in_python(notes: list[str]) -> Iterator[None]:
    (log := logging.getLogger("lanestitch.edges")).addHandler(doubts := _Doubts(notes))
    try:
        yield
    except LanestitchError as error:
        if " --" in str(error).replace("(", " "):
            error.add_note('In Python, a flag is an argument: units="metres", frame_rate=25, columns={"id": "car"}.')
        raise
    finally:
        log.removeHandler(doubts)
