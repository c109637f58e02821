"""`lanestitch finish`: end a recording."""

import argparse
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "end a recording on Kafka, which releases all the vehicles that are open"
EXAMPLES = """
    lanestitch finish                   every corridor that has a recording open
    lanestitch finish --corridor i24    once its producers have stopped: a finish cuts the vehicles on the road
"""
KAFKA = True


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--corridor", metavar="NAME", action="append", default=[], help="only this one; may be repeated"
    )


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.kafka.producing.finishing import finish

    print(f"published a finish of {', '.join(map(repr, finish(config, args.corridor)))}", file=sys.stderr)
    return 0
