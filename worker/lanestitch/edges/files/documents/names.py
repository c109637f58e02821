"""The names that other people's files give to our fields."""

import re
from collections.abc import Container, Mapping, Sequence

ALIASES: Mapping[str, tuple[str, ...]] = {
    "id": (
        *("_id", "fragment_id", "trajectory_id", "traj_id", "tracklet_id", "track_id", "object_id", "obj_id"),
        *("vehicle_id", "veh_id", "car_id", "track", "vehicle"),
    ),
    "timestamp": ("timestamps", "time", "t", "ts", "global_time", "unix_time", "epoch", "datetime", "time_utc"),
    "frame": ("frame_id", "frame_number", "frame_num", "frame_no", "frame_index"),
    "x_position": ("x", "pos_x", "x_pos", "position_x", "x_rear", "veh_rear_x"),
    "x_front": ("front_x",),
    "x_centre": ("x_center", "center_x", "centre_x"),
    "y_position": ("y", "pos_y", "y_pos", "position_y", "veh_center_y", "y_center", "y_centre", "center_y", "centre_y"),
    "direction": ("dir",),
    "corridor": ("corridor_id",),
    "segment": ("compute_node_id", "segment_id"),
    "camera": ("camera_id", "cam", "cam_id"),
    "length": ("v_length", "vehicle_length", "veh_length"),
    "width": ("v_width", "vehicle_width", "veh_width"),
    "height": ("v_height", "vehicle_height", "veh_height"),
    "vehicle_class": ("coarse_vehicle_class", "object_class", "v_class", "class", "vehicle_type"),
    "detection_confidence": ("confidence", "conf"),
    "speed": (),
    "imputed": (),
    "fragment_ids": (),
    "links": (),
    "late": (),
    "continues": (),
    "format_version": (),
}
"""For each field, its other names, best first."""

ALONG = {"x_position": 0.0, "x_front": 1.0, "x_centre": 0.5}
"""The fields that give x, and the share of the vehicle's length by which each lies ahead of its rear."""

LENGTHS = (*ALONG, "y_position", "length", "width", "height")

_UNITS = {
    **dict.fromkeys(("ft", "feet", "foot"), "feet"),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), "metres"),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nanoseconds"), "ns"),
}


def plain(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(_words(name))


def unit_of(name: str) -> str | None:
    """The unit in a name such as `x (m)` or `time_ms`."""
    words = _words(name)
    return _UNITS.get(words[-1]) if len(words) > 1 else None


def unit_fault(field: str, name: str, units: str | None) -> str | None:
    """What is wrong if the name of a length declares another unit than the run's."""
    if field not in LENGTHS or units is None or (unit := unit_of(name)) not in {"feet", "metres"} - {units}:
        return None
    return (
        f"{name!r} is in {unit}, and the run is in {units}: use --units {unit}, with every position and size in {unit}"
    )


def candidates(field: str, names: Sequence[str], chosen: Mapping[str, str]) -> list[int]:
    """The places of the names that may stand for a field, best first. `chosen` is the user's `--columns`."""
    if field in chosen:
        wanted = chosen[field]
        exact = [place for place, name in enumerate(names) if wanted and name == wanted]
        return exact or [place for place, name in enumerate(names) if plain(wanted) and plain(name) == plain(wanted)]
    ours, taken = (field, *ALIASES[field]), {plain(name) for name in chosen.values()}
    ranks = {plain(name): rank for rank, name in reversed(list(enumerate(ours)))}
    found = []
    for place, name in enumerate(names):
        stem = "".join(_words(name)[:-1]) if unit_of(name) else plain(name)
        if stem in ranks and plain(name) not in taken:
            found.append((ranks[stem], ours.index(name) if name in ours else len(ours), place))
    return [place for *_, place in sorted(found)]


def along_field(present: Container[str], chosen: Mapping[str, str]) -> str | None:
    """Which of the fields that give x to use: the one that the user chose, or else the first."""
    return next((field for field in sorted(ALONG, key=lambda field: field not in chosen) if field in present), None)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())
