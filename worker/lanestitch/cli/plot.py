"""`lanestitch plot`: time-space diagrams, the speed field, and the charts of a run."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lanestitch.cli.export import time_argument
from lanestitch.cli.inputs import add_input_options, input_options
from lanestitch.cli.measure import add_cell_options
from lanestitch.errors import LanestitchError, SettingsError

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config
    from lanestitch.lab.pictures.points import Extent
    from lanestitch.lab.pictures.sources import Source

HELP = "draw fragments and trajectories in time and space, lane by lane"
EXAMPLES = """
    lanestitch plot fragments.jsonl trajectories.jsonl -o before-and-after.png
    lanestitch plot trajectories.jsonl -o waves.png --colour speed --direction 1 --lane 2
    lanestitch plot trajectories.jsonl -o close.svg --from +60 --to +120 --x-from 500 --x-to 1500
    lanestitch plot trajectories.jsonl -o field.png --field --by-lane  a heat map of speed
    lanestitch plot fragments.jsonl -o run.png --run  graph size, and time in each step
"""
KAFKA = False

_FORMATS = (".png", ".svg", ".pdf")
_MOST_FILES = 4


class _Time(NamedTuple):
    seconds: float
    from_start: bool = False


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", metavar="IN", nargs="+", help="fragments or trajectories; each file is a column")
    parser.add_argument("-o", "--output", metavar="OUT", type=Path, required=True, help=", ".join(_FORMATS))
    parser.add_argument("--run", action="store_true", help="stitch the fragments, and chart that run instead")
    parser.add_argument("--field", action="store_true", help="draw the speed in each cell of a grid instead")
    add = parser.add_argument_group("time-space diagrams").add_argument
    add("--colour", "--color", choices=("vehicle", "speed"), help="(default: vehicle)")
    add("--from", metavar="TIME", dest="start", type=_time, help="Unix seconds, ISO 8601, or +SECONDS from the start")
    add("--to", metavar="TIME", dest="end", type=_time)
    add("--x-from", metavar="X", type=float, help="the least x to draw")
    add("--x-to", metavar="X", type=float)
    add("--corridor", metavar="NAME")
    add("--direction", type=int, choices=(1, -1))
    add("--lane", metavar="N", type=int, action="append", help="from 1, in order of rising y; may be repeated")
    add_cell_options(parser)
    add_input_options(parser)


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.files import check_outputs
    from lanestitch.lab.pictures import HOW_TO_INSTALL, can_draw

    if args.output.suffix.lower() not in _FORMATS:
        raise SettingsError(f"{args.output}: the name must end in {', '.join(_FORMATS[:-1])} or {_FORMATS[-1]}")
    check_outputs([args.output], [*args.inputs, args.config])
    if not can_draw():
        raise LanestitchError(HOW_TO_INSTALL)
    if args.field and (args.run or len(args.inputs) > 1):
        raise SettingsError("--field takes one file, and no --run")
    (_chart_run if args.run else _draw_diagram)(args, config)
    return 0


def _chart_run(args: argparse.Namespace, config: "Config") -> None:
    from lanestitch.edges.files import kind_of, open_recording
    from lanestitch.lab.pictures import run_charts

    chosen = (args.colour, args.start, args.end, args.x_from, args.x_to, args.corridor, args.direction, args.lane)
    if any(value is not None for value in chosen):
        raise SettingsError("--run charts the whole file, and takes none of the flags of a time-space diagram")
    options = input_options(args, config)
    if len(args.inputs) > 1 or kind_of(args.inputs[0], options) == "trajectories":
        raise SettingsError("--run takes one file, of fragments")
    with open_recording(args.inputs[0], options) as recording:
        run_charts.draw(args.output, run_charts.trace(recording, config.stitching))


def _draw_diagram(args: argparse.Namespace, config: "Config") -> None:
    from lanestitch.edges.files.io.formats import label
    from lanestitch.lab.pictures import time_space
    from lanestitch.lab.pictures.points import NOTHING, Extent, View, gather
    from lanestitch.lab.pictures.sources import Source

    if len(args.inputs) > _MOST_FILES:
        raise SettingsError(f"at most {_MOST_FILES} files fit side by side")
    sources = [Source(path, input_options(args, config), alone=len(args.inputs) == 1) for path in args.inputs]
    extent, bounds = Extent(), (args.start or _Time(-math.inf), args.end or _Time(math.inf))
    if any(bound.from_start for bound in bounds):
        if "-" in args.inputs:
            raise SettingsError("a time such as +60 needs a file: the start of a pipe is not known until its end")
        for source in sources:
            gather(source, NOTHING, extent)
    start, end = (seconds + extent.origin if from_start else seconds for seconds, from_start in bounds)
    x_range = (-math.inf if args.x_from is None else args.x_from, math.inf if args.x_to is None else args.x_to)
    if not start < end:
        raise SettingsError("--from must be before --to")
    if not x_range[0] < x_range[1]:
        raise SettingsError("--x-from must be less than --x-to, whatever the direction")
    if args.field:
        _draw_field(args, config, sources[0], (start, end))
        return
    view = View(corridor=args.corridor, direction=args.direction, times=(start, end), x_range=x_range)
    columns = [
        time_space.Column(Path(label(source.path)).name, source.kind, gather(source, view, extent))
        for source in sources
    ]
    if not any(column.roads for column in columns):
        raise LanestitchError(f"there is nothing to draw: {_what_there_is(extent)}")
    units, by_speed = config.stitching.units, args.colour == "speed"
    time_space.draw(args.output, columns, extent.origin, units=units, by_speed=by_speed, lanes=args.lane or ())


def _draw_field(args: argparse.Namespace, config: "Config", source: "Source", times: tuple[float, float]) -> None:
    from lanestitch.lab.measures.traffic import Cells, Traffic
    from lanestitch.lab.pictures import speed_field

    place = {"length": args.length, "x_from": args.x_from, "x_to": args.x_to}
    cells = Cells(seconds=args.seconds, by_lane=args.by_lane or bool(args.lane), times=times, **place)
    tracks = (
        each for each in source if args.corridor in (None, each.corridor) and args.direction in (None, each.direction)
    )
    speed_field.draw(args.output, Traffic(tracks, config.stitching.units, cells), args.lane or ())


def _what_there_is(extent: "Extent") -> str:
    if not extent.roads:
        return "the input has no samples"
    roads = ", ".join(f"{corridor!r} {direction:+d}" for corridor, direction in sorted(extent.roads))
    return (
        f"the samples run from time {extent.origin:.0f} (+0) to +{extent.last_time - extent.origin:.0f} "
        f"and from x {extent.least_x:.0f} to {extent.most_x:.0f}, in the corridors and directions {roads:.200}"
    )


def _time(text: str) -> _Time:
    return _Time(time_argument(text), text.startswith("+"))
