"""`lanestitch export`: committed results into a file."""

import argparse
import contextlib
import math
import sys
from collections import Counter
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from lanestitch.errors import SettingsError

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "read committed trajectories from Kafka into a file"
EXAMPLES = """
    lanestitch export -o trajectories.jsonl --rejects rejects.jsonl --wait
    lanestitch export -o morning.csv --corridor i24 --from 2024-05-06T06:00-05:00 --to 2024-05-06T10:00-05:00
    lanestitch export -o - --follow
"""
KAFKA = True

_LATEST_SECONDS = 1e11


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="OUT", required=True, help=".jsonl, .json, .avro or .csv; - is a pipe"
    )
    parser.add_argument("--rejects", metavar="FILE", help="also the records that are in no trajectory")
    parser.add_argument("--wait", action="store_true", help="until there is a finish, and all have passed both stages")
    parser.add_argument("--follow", action="store_true", help="write each result as it is committed, until interrupted")
    group = parser.add_argument_group("selection", "TIME is Unix seconds or ISO 8601, in UTC unless it names a zone.")
    group.add_argument(
        "--from", metavar="TIME", dest="start", type=time_argument, default=-math.inf, help="what ends then or later"
    )
    group.add_argument(
        "--to", metavar="TIME", dest="end", type=time_argument, default=math.inf, help="what starts before then"
    )
    group.add_argument("--corridor", metavar="NAME", action="append", default=[], help="only this one; may be repeated")


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.files import check_outputs
    from lanestitch.edges.files.io.progress import progress_bar
    from lanestitch.edges.files.writing.tally import open_tally
    from lanestitch.edges.kafka.consuming.export import Selection, read_results
    from lanestitch.stream.records.public import Reject, Trajectory

    if args.start >= args.end:
        raise SettingsError("--from must be before --to")
    check_outputs([args.output, args.rejects], [args.config])
    selection = Selection(
        start=args.start,
        end=args.end,
        corridors=args.corridor,
        rejects=bool(args.rejects),
        wait=args.wait,
        follow=args.follow,
    )
    counts: Counter[type] = Counter()
    with contextlib.ExitStack() as stack:
        # Kafka first: a file that is followed is written in place, and a wrong address must not cost its content.
        results = stack.enter_context(read_results(config, selection))
        tally = stack.enter_context(open_tally(args.output, args.rejects, live=args.follow))
        shown = args.output != "-" or not sys.stdout.isatty()
        advance = stack.enter_context(progress_bar("exporting", None, " results", shown))
        for result in results:
            tally.write([result])
            counts[type(result)] += 1
            advance(1)
    rejects = f" and {counts[Reject]:,} rejects" if args.rejects else ""
    print(f"exported {counts[Trajectory]:,} trajectories{rejects}", file=sys.stderr)
    return 0


def time_argument(text: str) -> float:
    with contextlib.suppress(ValueError):
        # Digits that could be a date, or milliseconds, are not guessed at.
        if abs(seconds := float(text)) < _LATEST_SECONDS and not (len(text) == 8 and text.isdigit()):
            return seconds
        raise argparse.ArgumentTypeError(f"{text!r} is not plainly Unix seconds: write a date as 2024-05-06T06:00Z")
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected Unix seconds or a time like 2024-05-06T06:00Z, not {text!r}"
        ) from None
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
