"""`python -m benchmarks [FILE]`: measure, and print each figure beside its target."""

import argparse
import logging
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from benchmarks import delay, long_road, preview, service, solver, spread, stitching, viewer, workers
from benchmarks.bench import Bench
from benchmarks.figures import Figure
from benchmarks.page import PAGE, hardware, refreshed
from lanestitch.errors import LanestitchError
from lanestitch.lab.warm_up import warm_up

MEASUREMENTS: dict[str, Callable[[Bench], Iterable[Figure]]] = {
    "stitch": stitching.against_json,
    "formats": stitching.against_release,
    "solver": solver.solver,
    "duration": stitching.longer_duration,
    "road": stitching.longer_road,
    "delay": delay.delay,
    "preview": preview.preview,
    "view": viewer.long_recording,
    "live-view": viewer.live_delay,
    "worker": workers.one_worker,
    "first-release": service.against_release,
    "second-worker": workers.second_worker,
    "takeover": workers.takeovers,
    "jam": workers.jam,
    "restart": workers.restart_against_release,
    "spread": spread.spread,
    "long-road": long_road.long_road,
}

_ROW = "{:<58}{:>12}  {:<16}{}"


def main(arguments: Sequence[str] | None = None) -> int:
    args, began = _parse(arguments), time.monotonic()
    print(f"{hardware()}\nInput: {args.file or 'simulated'}\n\n{_ROW.format('', 'Figure', 'Target', '')}".rstrip())
    warm_up()
    figures, failed = [], []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lanestitch-bench-")))
        bench = Bench(stack, folder, args.file, args.scale)
        for name in args.only or MEASUREMENTS:
            try:
                for figure in MEASUREMENTS[name](bench):
                    figures.append(figure)
                    print(_ROW.format(*figure.cells).replace("`", "'").rstrip(), flush=True)
            except LanestitchError as error:
                failed.append(name)
                print(f"{name} was not measured: {error}", file=sys.stderr)
    met, missed = (sum(figure.verdict == verdict for figure in figures) for verdict in ("met", "MISSED"))
    print(f"\n{met} of {met + missed} targets met, in {time.monotonic() - began:.0f} s")
    if args.record and not failed:
        PAGE.write_text(refreshed(PAGE.read_text("utf-8"), figures, args.file), "utf-8")
    return int(bool(failed))


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Measure speed, memory and delay. The status is 1 if something could not be measured.",
        epilog="measurements:\n" + "\n".join(f"  {name:<15}{run.__doc__}" for name, run in MEASUREMENTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("file", metavar="FILE", nargs="?", type=Path, help="fragments, in feet (default: simulated)")
    parser.add_argument("--only", metavar="NAME", action="append", choices=MEASUREMENTS, help="one measurement")
    parser.add_argument("--scale", metavar="X", type=float, default=1.0, help="of every simulated duration")
    parser.add_argument("--record", action="store_true", help="write the figures into docs/figures.md")
    args = parser.parse_args(arguments)
    if args.file and not args.file.is_file():
        parser.error(f"{args.file} is not a file")
    if not 0.01 <= args.scale <= 100:
        parser.error("--scale must be from 0.01 to 100")
    if args.record and (args.only or args.scale != 1):
        parser.error("--record needs a whole run, with no --only or --scale")
    return args


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # A new broker's first moments draw warnings that mean nothing.
    sys.exit(main())
