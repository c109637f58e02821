"""`lanestitch export`: committed results, or the input, into a file."""

import argparse
import contextlib
import logging
import math
import sys
from collections import Counter
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from lanestitch.errors import SettingsError

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config
    from lanestitch.edges.kafka.consuming.selection import Selection

HELP = "read committed trajectories, or the fragments, from Kafka into a file"
EXAMPLES = """
    lanestitch export -o trajectories.jsonl --rejects rejects.jsonl --wait
    lanestitch export -o morning.csv --corridor i24 --from 2024-05-06T06:00-05:00 --to 2024-05-06T10:00-05:00
    lanestitch export -o - --follow
    lanestitch export --fragments day.jsonl.gz --from 2024-05-06 --to 2024-05-07
"""
KAFKA = True

_LATEST_SECONDS = 1e11


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="OUT", help="trajectories: .jsonl, .json, .avro or .csv; - is a pipe")
    parser.add_argument("--fragments", metavar="FILE", help="the input, in the same formats; with -o or without")
    parser.add_argument("--rejects", metavar="FILE", help="also the records that are in no trajectory")
    parser.add_argument("--wait", action="store_true", help="until there is a finish, and all have passed every stage")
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
    from lanestitch.edges.files.io.formats import format_of
    from lanestitch.edges.kafka.consuming.selection import Selection

    for is_wrong, message in (
        (args.start >= args.end, "--from must be before --to"),
        (not (args.output or args.fragments), "give -o FILE for the trajectories, or --fragments FILE for the input"),
        (not args.output and (args.rejects or args.wait), "--rejects and --wait are about results, and need -o"),
        (args.fragments and args.follow, "--fragments sorts what it copies, and so cannot --follow"),
    ):
        if is_wrong:
            raise SettingsError(message)
    check_outputs([args.output, args.rejects, args.fragments], [args.config])
    if args.fragments:
        format_of(args.fragments, writing=True)  # A wrong name is refused before the results are waited for.
    selection = Selection(
        start=args.start,
        end=args.end,
        corridors=args.corridor,
        rejects=bool(args.rejects),
        wait=args.wait,
        follow=args.follow,
    )
    if args.output:
        _export_results(args, config, selection)
    if args.fragments:
        _export_input(args.fragments, config, selection)
    return 0


def _export_results(args: argparse.Namespace, config: "Config", selection: "Selection") -> None:
    from lanestitch.edges.files.io.progress import progress_bar
    from lanestitch.edges.kafka.consuming.export import read_results
    from lanestitch.edges.kafka.consuming.repeats import Repeats
    from lanestitch.library.tally import open_tally
    from lanestitch.stream.records.public import Reject, Trajectory

    counts, repeats = Counter[type](), Repeats()
    with contextlib.ExitStack() as stack:
        # Kafka first: a file that is followed is written in place, and a wrong address must not cost its content.
        results = stack.enter_context(read_results(config, selection))
        tally = stack.enter_context(open_tally(args.output, args.rejects, live=args.follow))
        shown = args.output != "-" or not sys.stdout.isatty()
        advance = stack.enter_context(progress_bar("exporting", None, " results", shown))
        for result in results:
            tally.write([result])
            counts[type(result)] += 1
            if isinstance(result, Trajectory):
                repeats.note(result)
            advance(1)
    repeated = f" ({repeats.count:,} with a repeated id)" if repeats.count else ""
    rejects = f" and {counts[Reject]:,} rejects" if args.rejects else ""
    print(f"exported {counts[Trajectory]:,} trajectories{repeated}{rejects}", file=sys.stderr)


def _export_input(path: str, config: "Config", selection: "Selection") -> None:
    from lanestitch.edges.files import open_writer
    from lanestitch.edges.files.io.formats import format_of
    from lanestitch.edges.files.io.progress import progress_bar
    from lanestitch.edges.kafka.consuming.fragments import read_input
    from lanestitch.stream.records.public import Finish, Fragment, ProgressMark

    counts, only_fragments = Counter[type](), format_of(path, writing=True) in ("avro", "csv")
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(open_writer(path, "fragments"))
        with progress_bar("reading", None, " records") as advance:
            records = stack.enter_context(read_input(config, selection, advance))
        for record in records:
            counts[type(record)] += 1
            if isinstance(record, Fragment) or not only_fragments:
                writer.write(record)
    if only_fragments and (counts[ProgressMark] or counts[Finish]):
        logging.getLogger(__name__).warning(
            "%d progress marks and %d finishes are left out, so the file may stitch differently: .jsonl holds them",
            counts[ProgressMark],
            counts[Finish],
        )
    print(f"exported {counts[Fragment]:,} fragments", file=sys.stderr)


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
