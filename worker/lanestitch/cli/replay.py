"""`lanestitch replay`: publish a file to the fragments topic."""

import argparse
import math
import sys
from typing import TYPE_CHECKING

from lanestitch.cli.inputs import add_input_options, input_options

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "publish a file of fragments to Kafka"
EXAMPLES = """
    lanestitch replay fragments.jsonl.gz --finish     all at once, as one recording
    lanestitch replay tracks.csv --speed 1 --marks    as the cameras would have sent it
"""
KAFKA = True


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="FILE", nargs="+", help="whatever `stitch` reads; - is a pipe")
    parser.add_argument("--speed", metavar="X", type=_speed, help="X times real time, with long silences cut short")
    parser.add_argument("--marks", action="store_true", help="add the progress marks that a producer would send")
    parser.add_argument("--finish", action="store_true", help="end the recording, which releases all that is open")
    add_input_options(parser)


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.files import open_recording
    from lanestitch.edges.files.io.progress import progress_bar
    from lanestitch.edges.kafka.producing.joining import Joined
    from lanestitch.edges.kafka.producing.publisher import Publisher
    from lanestitch.edges.kafka.producing.replay import replay

    options = input_options(args, config)
    publisher = Publisher(config)  # Before the file is sorted, which may take long.
    with open_recording(args.input, options, marks=args.marks) as recording:
        may_have_segments = bool(recording.rosters) or not recording.in_order
        joined = Joined(config, publisher.router, look=may_have_segments)
        with progress_bar("publishing", recording.fragments, " fragments") as advance:
            sent = replay(recording, publisher, joined, args.speed, args.finish, advance)
    print(f"published {sent:,} fragments{' and a finish' * args.finish}", file=sys.stderr)
    return 0


def _speed(text: str) -> float:
    try:
        speed = float(text)
    except ValueError:
        speed = math.nan
    if not 0 < speed < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number above 0, not {text!r}")
    return speed
