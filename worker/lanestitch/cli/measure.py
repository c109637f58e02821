"""`lanestitch measure`: flow, density and speed on a grid, and each vehicle's travel time."""

import argparse
import contextlib
import logging
import sys
from typing import TYPE_CHECKING

from lanestitch.cli.inputs import add_input_options, input_options

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "measure flow, density and speed on a grid, and travel times"
EXAMPLES = """
    lanestitch measure trajectories.jsonl -o grid.csv
    lanestitch measure trajectories.jsonl -o lanes.parquet --by-lane --seconds 30 --length 500
    lanestitch measure trajectories.jsonl -o grid.csv --vehicles times.csv --x-from 200 --x-to 1800
"""
KAFKA = False

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="IN", help="trajectories, in any format that `stitch` reads; - is a pipe")
    add("-o", "--output", metavar="OUT", required=True, help="a row for each cell: .csv, .parquet, .jsonl or .json")
    add("--vehicles", metavar="FILE", help="a row for each vehicle, with its travel time and lane changes")
    add_cell_options(parser)
    add("--x-from", metavar="X", type=float, help="the least x to measure")
    add("--x-to", metavar="X", type=float)
    add_input_options(parser)


def add_cell_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the grid").add_argument
    add("--seconds", metavar="N", type=float, default=10.0, help="of a cell (default: 10)")
    add("--length", metavar="N", type=float, help="of a cell (default: 100 feet, or 30 metres)")
    add("--by-lane", action="store_true", help="each lane apart, in place of all together")


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.files import check_outputs, read_trajectories
    from lanestitch.lab.measures.files import table_format, write_table
    from lanestitch.lab.measures.traffic import Cells, Traffic
    from lanestitch.lab.pictures.sources import Source

    check_outputs([args.output, args.vehicles], [args.input, args.config])
    for path in filter(None, (args.output, args.vehicles)):
        table_format(path)
    cells = Cells(seconds=args.seconds, length=args.length, by_lane=args.by_lane, x_from=args.x_from, x_to=args.x_to)
    options = input_options(args, config)
    source = None if args.input == "-" else Source(args.input, options)
    if source and source.kind != "trajectories":
        _log.warning("%s was not stitched: where its tracks overlap or break, flow and density are off", args.input)
    traffic = Traffic(source or read_trajectories("-", options), config.stitching.units, cells)
    grid, vehicles = traffic.grid(), traffic.vehicles()
    with contextlib.ExitStack() as names:
        write_table(args.output, grid, names)
        if args.vehicles:
            write_table(args.vehicles, vehicles, names)
    print(f"measured {len(vehicles['id']):,} vehicles in {len(grid['direction']):,} cells", file=sys.stderr)
    return 0
