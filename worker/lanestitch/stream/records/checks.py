"""Refuse a record that decodes but makes no sense."""

from numbers import Real

from lanestitch.stream.records.packing import LATEST_TIME, pack
from lanestitch.stream.records.pieces import PackedFragment
from lanestitch.stream.records.public import DIRECTIONS, BadRecord, Finish, Fragment, ProgressMark, Reason, Roster

MAX_NAME = 256
"""Characters in an id, or in the name of a corridor, segment, camera or class."""

_LARGEST = 1e9


def checked_fragment(fragment: Fragment, source: str, max_samples: int) -> PackedFragment:
    _check_place(fragment)
    _check_name("id", fragment.id)
    if not fragment.id:
        raise BadRecord(Reason.INVALID, "id is empty")
    if fragment.camera is not None:
        _check_name("camera", fragment.camera)
    if fragment.vehicle_class is not None:
        _check_name("vehicle_class", fragment.vehicle_class)
    samples, start, end = pack(fragment, max_samples)
    return PackedFragment(
        fragment.id,
        samples,
        start,
        end,
        source,
        False,
        fragment.camera,
        _measure("length", fragment.length),
        _measure("width", fragment.width),
        _measure("height", fragment.height),
        fragment.vehicle_class,
        _measure("detection_confidence", fragment.detection_confidence),
    )


def check_mark(mark: ProgressMark) -> None:
    _check_place(mark)
    for time in (mark.time, mark.oldest_open):
        if not (isinstance(time, Real) and abs(time) <= LATEST_TIME):
            raise BadRecord(Reason.INVALID, f"a progress mark's times must be Unix seconds, not {time!r}")


def check_roster(roster: Roster, max_segments: int) -> None:
    _check_name("corridor", roster.corridor)
    for direction, segments in roster.segments.items():
        _check_direction(direction)
        if len(segments) > max_segments:
            raise BadRecord(Reason.OVER_LIMIT, f"{len(segments)} segments, and max_segments is {max_segments}")
        for segment in segments:
            _check_name("segment", segment)


def check_finish(finish: Finish, max_segments: int) -> None:
    _check_name("id", finish.id)
    if not finish.corridors:
        raise BadRecord(Reason.INVALID, "a finish must name its corridors")
    if len(finish.corridors) > max_segments:
        raise BadRecord(Reason.OVER_LIMIT, f"{len(finish.corridors)} corridors, and max_segments is {max_segments}")
    for corridor in finish.corridors:
        _check_name("corridor", corridor)


def _check_place(record: Fragment | ProgressMark) -> None:
    _check_direction(record.direction)
    _check_name("corridor", record.corridor)
    _check_name("segment", record.segment)


def _check_direction(direction: object) -> None:
    if direction not in DIRECTIONS:
        raise BadRecord(Reason.INVALID, f"direction must be 1 or -1, not {direction!r:.40}")


def _check_name(field: str, name: object) -> None:
    if not isinstance(name, str):
        raise BadRecord(Reason.INVALID, f"{field} must be text, not {name!r:.40}")
    if len(name) > MAX_NAME:
        raise BadRecord(Reason.OVER_LIMIT, f"{field} has {len(name)} characters, and the limit is {MAX_NAME}")
    if not name.isascii() and any("\ud800" <= character <= "\udfff" for character in name):
        raise BadRecord(Reason.INVALID, f"{field} is not valid Unicode")


def _measure(field: str, value: float | None) -> float | None:
    """Trackers write 0, -1 or NaN for a size that they do not know."""
    if value is None or (type(value) is float and 0 < value < _LARGEST):
        return value
    if not isinstance(value, Real) or abs(value) >= _LARGEST:
        raise BadRecord(Reason.INVALID, f"{field} must be a finite number, not {value!r:.40}")
    return float(value) if value > 0 else None
