"""`lanestitch evaluate`: how good a file of trajectories is, with the truth or without it."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from lanestitch.cli.inputs import add_input_options, input_options
from lanestitch.errors import SettingsError

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "judge trajectories against the truth, or by their plausibility alone"
EXAMPLES = """
    lanestitch evaluate out.jsonl                              what is implausible, and where trajectories break
    lanestitch evaluate out.jsonl --fragments fragments.jsonl  with the camera at each such place
    lanestitch evaluate out.jsonl --truth truth.csv --vehicles vehicles.csv.gz --json
"""
KAFKA = False


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", help="trajectories: .jsonl, .json, .avro or .csv, each also .gz, or -")
    parser.add_argument("--truth", metavar="FILE", help="CSV of fragment_id and vehicle_id, by last timestamp")
    parser.add_argument(
        "--vehicles", metavar="FILE", help="each vehicle's true motion, for HOTA and, with --truth, the position error"
    )
    parser.add_argument(
        "--fragments",
        metavar="FILE",
        help="what was stitched, to name cameras; the input flags then describe this file",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the tables")
    add_input_options(parser)


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.files import InputOptions, read_arrivals, read_trajectories
    from lanestitch.lab.evaluation.evaluation import evaluate
    from lanestitch.lab.evaluation.report import as_json, table
    from lanestitch.lab.truth.files import read_motion, read_truth
    from lanestitch.stream.records.public import Fragment

    if [args.input, args.truth, args.vehicles, args.fragments].count("-") > 1:
        raise SettingsError("only one of the files can be standard input")
    options, units = input_options(args, config), config.stitching.units
    of_truth = replace(options, columns={}, frame_rate=None)
    truth = read_truth(args.truth, of_truth) if args.truth else None
    motion = read_motion(args.vehicles, of_truth) if args.vehicles else None
    cameras = {}
    if args.fragments:
        for record, *_ in read_arrivals(args.fragments, options):
            if isinstance(record, Fragment) and record.camera:
                cameras[record.id] = record.camera
        options = InputOptions(units=units)
    evaluation = evaluate(read_trajectories(args.input, options), units, truth, motion, cameras)
    print(as_json(evaluation) if args.json else table(evaluation))
    return 0
