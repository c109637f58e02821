"""`lanestitch stitch`: all the stages on a file or a pipe."""

import argparse
import atexit
import contextlib
import gc
import logging
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from lanestitch.cli.inputs import add_input_options, input_options

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "stitch a file of fragments into trajectories, with no broker"
EXAMPLES = """
    lanestitch stitch fragments.jsonl.gz -o trajectories.jsonl
    lanestitch stitch i24-day.json -o stitched.json --rejects rejects.jsonl
    lanestitch stitch tracks.csv -o out.csv --columns id=car,timestamp=clock --units metres
    lanestitch stitch east.parquet west.parquet -o out.parquet --centreline road.geojson
    lanestitch stitch - -o -  a pipe of JSON Lines; each trajectory leaves once it is final
"""
KAFKA = False

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="IN", nargs="+", help=".jsonl, .json, .avro, .csv or .parquet, also packed; - is a pipe"
    )
    parser.add_argument("-o", "--output", metavar="OUT", required=True, help="the trajectories, in any such format")
    parser.add_argument("--rejects", metavar="FILE", help="keep the records that are in no trajectory")
    parser.add_argument("--marks", action="store_true", help="add the progress marks that a producer would send")
    add_input_options(parser)


@contextlib.contextmanager
def _with_few_collections() -> Iterator[None]:
    """Stitching makes hardly any cycles, and each search for them walks all that numba has loaded, even at exit."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@_with_few_collections()
def run(args: argparse.Namespace, config: "Config") -> int:
    began = time.perf_counter()
    from lanestitch.edges.files import check_outputs, open_recording
    from lanestitch.edges.files.io.progress import progress_bar
    from lanestitch.library.running import stitch_recording
    from lanestitch.library.tally import open_tally

    check_outputs([args.output, args.rejects], [*args.input, args.centreline, args.config])
    options = input_options(args, config)
    with contextlib.ExitStack() as stack:
        tally = stack.enter_context(open_tally(args.output, args.rejects))
        recording = stack.enter_context(open_recording(args.input, options, marks=args.marks))
        shown = args.output != "-" or not sys.stdout.isatty()
        advance = stack.enter_context(progress_bar("stitching", recording.fragments, " fragments", shown))
        stitch_recording(recording, config.stitching, tally, advance, may_fork=True)
    print(tally.summary(time.perf_counter() - began), file=sys.stderr)
    if alarm := tally.alarm():
        _log.warning("%s", alarm)
    return 0
