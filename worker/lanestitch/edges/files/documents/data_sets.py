"""The tables of known data sets and tools: their names, their units, and the point of a vehicle that they follow."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lanestitch.edges.files.documents.names import plain, stem


class Facts(NamedTuple):
    units: str
    point: str
    frame_rate: float | None = None
    time_unit: str | None = None
    on_road: bool = False
    passage: str = ""
    """The column that tells apart the vehicles that share an id."""


class Layout(NamedTuple):
    """Names are parted by spaces, and a name's other spellings by bars."""

    title: str
    needs: str
    signs: str
    """A table has the layout if it has all that this `needs`, and three of these."""
    columns: Mapping[str, str]
    """The fields that have other names than the usual ones, or none."""
    facts: Facts


CORNER = "the corner of its box"

_NGSIM = "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length v_Width v_Class v_Vel"
_NGSIM_TEXT = f"{_NGSIM} v_Acc Lane_ID {{}}Preceding Following Space_Headway Time_Headway"
_LOCAL = {"y_position": "Local_X", "direction": ""}

LAYOUTS = {
    "high-sim": Layout(
        "HIGH-SIM",
        "Vehicle_ID Local_X Local_Y Lane_Num",
        "Global_Time Frame_ID Width Length Class Speed",
        {"x_centre": "Local_Y", **_LOCAL},
        Facts("feet", "the centre", 30, "s", on_road=True),
    ),
    "ngsim": Layout(
        "NGSIM",
        "Local_X Local_Y",
        "Frame_ID Total_Frames|Tot_Frames Global_Time|Epoch_ms Lane_ID v_Length|Veh_Len v_Width|Veh_Wid v_Class "
        "v_Vel|Vehicle_Velocity v_Acc|Vehicle_Acceleration Lane_Identification Preceding|Preceeding|Preceding_Vehicle "
        "Space_Headway|Space_Hdwy|Spacing Time_Headway|Time_Hdwy|Headway",
        {"timestamp": "Global_Time|Epoch_ms", "x_front": "Local_Y", **_LOCAL, "corridor": "Location"}
        | {"length": "Veh_Len|v_Len", "width": "Veh_Wid|v_Wid", "vehicle_class": "Veh_Class|Vehicle_Class"},
        Facts("feet", "the front", 10, "ms", on_road=True, passage="Total_Frames|Tot_Frames"),
    ),
    "highd": Layout(
        "highD",
        "frame id x y width height",
        "xVelocity yVelocity xAcceleration precedingId followingId laneId",
        {"x_centre": "x", "x_position": "", "y_position": "y", "length": "width", "width": "height", "height": ""},
        Facts("metres", CORNER, 25, on_road=True),
    ),
    "exid": Layout(
        "exiD",
        "trackId frame xCenter yCenter",
        "recordingId trackLifetime heading xVelocity lonVelocity laneletId",
        {"x_centre": "xCenter", "y_position": "yCenter", "corridor": "recordingId"},
        Facts("metres", "the centre", 25),
    ),
    "tgsim": Layout(
        "TGSIM",
        "xloc_kf|xloc yloc_kf|yloc",
        "id time lane_kf|lane speed_kf|speed length_smoothed|length_sm run_index",
        {"x_centre": "xloc_kf|xloc", "y_position": "yloc_kf|yloc", "vehicle_class": "type_most_common|type"}
        | {"length": "length_smoothed|length_sm", "width": "width_smoothed|width_sm", "corridor": "run_index"},
        Facts("metres", "the centre"),
    ),
    "sumo": Layout(
        "SUMO",
        "timestep_time vehicle_id vehicle_x vehicle_y",
        "timestep_time vehicle_x vehicle_y",
        {"timestamp": "timestep_time", "x_front": "vehicle_x", "y_position": "vehicle_y"},
        Facts("metres", "the front"),
    ),
}


def layout_of(header: Sequence[str], chosen: str | None) -> Layout | None:
    def count(names: str) -> int:
        return sum(spelling(name, header) is not None for name in names.split())

    fitting = (each for each in LAYOUTS.values() if count(each.needs) > each.needs.count(" ") and count(each.signs) > 2)
    return LAYOUTS.get(chosen) if chosen else next(fitting, None)


def spelling(names: str, header: Sequence[str]) -> str | None:
    """As the header has it."""
    wanted = set(map(plain, names.split("|"))) - {""}
    return next((name for name in header if stem(name) in wanted or plain(name) in wanted), None)


def missing_header(row: Sequence[str], chosen: str | None) -> list[str]:
    """NGSIM's text files are known by their width and their clock. Other columns go by number."""
    known = chosen == "ngsim" or (chosen is None and len(row) > 3 and row[3].isdigit() and len(row[3]) in (10, 13))
    streets = "O_Zone D_Zone Int_ID Section_ID Direction Movement "
    headers = [_NGSIM_TEXT.format(each).split() for each in ("", streets) if known]
    return next((each for each in headers if len(each) == len(row)), [str(place + 1) for place in range(len(row))])
