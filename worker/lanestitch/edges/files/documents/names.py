"""The names that other people's files give to our fields."""

import functools
import re
from collections.abc import Container, Mapping, Sequence

from lanestitch.edges.roads.given import Given
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.settings import FEET_PER_UNIT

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
    "longitude": ("lon", "lng", "long"),
    "latitude": ("lat",),
    "lane": ("lane_id", "lane_number", "lane_num", "lane_no", "lane_index", "traffic_lane"),
    "direction": ("dir",),
    "corridor": ("corridor_id",),
    "segment": ("compute_node_id", "segment_id"),
    "camera": ("camera_id", "cam", "cam_id"),
    "length": ("v_length", "vehicle_length", "veh_length"),
    "width": ("v_width", "vehicle_width", "veh_width"),
    "height": ("v_height", "vehicle_height", "veh_height"),
    "vehicle_class": ("coarse_vehicle_class", "object_class", "v_class", "class", "vehicle_type"),
    "detection_confidence": ("confidence", "conf"),
    **dict.fromkeys(("speed", "imputed", "fragment_ids", "links", "late", "continues", "format_version"), ()),
}
"""For each field, its other names, best first."""

_LAST_RESORT = {"id": "tracker_id agent_id target_id", "timestamp": "elapsed seconds", "longitude": "gps_lon"}
_LAST_RESORT |= {"x_position": "local_x world_x x_coord longitudinal", "y_position": "local_y world_y y_coord lateral"}
_LAST_RESORT |= {"latitude": "gps_lat"}

ALONG = {"x_position": 0.0, "x_front": 1.0, "x_centre": 0.5, "longitude": 0.0}
"""The fields that give x, and the share of the vehicle's length by which each lies ahead of its rear."""
ACROSS = ("y_position", "lane", "latitude")
SAMPLES = ("timestamp", "x_position", "y_position")
SIZES = ("length", "width", "height")

_LANE_WIDTH = 12.0
_METRE = FEET_PER_UNIT["metres"]
_FEET = {**FEET_PER_UNIT, "cm": _METRE / 100, "mm": _METRE / 1000, "km": 1000 * _METRE, "miles": 5280.0, "yards": 3.0}
_SPELLINGS = (
    *("feet ft foot", "metres m metre meter meters", "cm centimetres centimeters", "mm millimetres millimeters"),
    *("km kilometres kilometers", "miles mi mile", "yards yd", "pixels px pix pixel", "degrees deg", "ns nanoseconds"),
    *("s sec secs seconds", "ms msec millis milliseconds", "us \N{GREEK SMALL LETTER MU}s microseconds"),
)
_UNITS = {word: words[0] for words in map(str.split, _SPELLINGS) for word in words}


def plain(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return _parts(name)[0]


def stem(name: str) -> str:
    """The same, without its unit."""
    return _parts(name)[1]


def unit_of(name: str) -> str | None:
    """The unit in a name such as `x (m)` or `time_ms`."""
    return _parts(name)[2]


def measures_of(
    where: str, pair: tuple[str, str], names: Mapping[str, str], units: str | None, assumed: str | None = None
) -> tuple[dict[str, float], Given]:
    """What turns the `pair` of positions and the sizes into the run's `units`, and what those positions mean."""
    fields, lanes = (field for field in (*pair, *SIZES) if field in names or field in pair), pair[1] == "lane"
    scales = {field: _scale_of(where, field, names.get(field, ""), units, assumed) for field in fields}
    return scales, Given(ALONG[pair[0]], pair[0] == "longitude", scales[pair[0]], lanes, lanes)


def _scale_of(where: str, field: str, name: str, units: str | None, assumed: str | None) -> float:
    """Feet and metres are not mixed: columns with no unit would be too."""
    run, unit = units or "feet", unit_of(name)
    if field == "lane":
        return _LANE_WIDTH / _FEET[run]
    if field in ("longitude", "latitude"):
        return 1.0
    if unit in ("pixels", "degrees"):
        remedy = "use --columns longitude=NAME,latitude=NAME" if unit == "degrees" else "project them onto the ground"
        raise LanestitchError(f"{where} {name!r} is in {unit}, and positions must be in {run}: {remedy}")
    if unit in FEET_PER_UNIT and unit != run and not assumed:
        if units is None:
            return 1.0
        remedy = f"use --units {unit}, with every position and size in {unit}"
        raise LanestitchError(f"{where} {name!r} is in {unit}, and the run is in {run}: {remedy}")
    return _FEET.get(unit or assumed or run, _FEET[run]) / _FEET[run]


def candidates(field: str, names: Sequence[str], chosen: Mapping[str, str]) -> list[int]:
    """The places of the names that may stand for a field, best first. `chosen` is the user's `--columns`."""
    if field in chosen:
        wanted = chosen[field]
        exact = [place for place, name in enumerate(names) if wanted and name == wanted]
        alike = [place for place, name in enumerate(names) if plain(wanted) and plain(name) == plain(wanted)]
        return exact or alike or [place for place in range(len(names)) if wanted == str(place + 1)]
    taken = {plain(name) for name in chosen.values()}
    for ours in (field, *ALIASES[field]), _LAST_RESORT.get(field, "").split():
        ranks = {plain(name): rank for rank, name in reversed(list(enumerate(ours)))}
        found = [
            (ranks[stem(name)], ours.index(name) if name in ours else len(ours), place)
            for place, name in enumerate(names)
            if stem(name) in ranks and plain(name) not in taken
        ]
        if found:
            return [place for *_, place in sorted(found)]
    return []


def position_fields(present: Container[str], chosen: Mapping[str, str]) -> tuple[str, str]:
    """Which two fields to use: those that the user chose, or else the first pair that is there."""
    pairs = [(x, y) for y in ACROSS for x in ALONG if (x == "longitude") == (y == "latitude")]
    return max(pairs, key=lambda pair: sum(3 * (field in present) + bool(chosen.get(field)) for field in pair))


@functools.lru_cache(1 << 15)
def _parts(name: str) -> tuple[str, str, str | None]:
    words = re.findall(r"[^\W_]+", name[:1000].casefold())
    unit = _UNITS.get(words[-1]) if len(words) > 1 else None
    return "".join(words), "".join(words[:-1] if unit else words), unit
