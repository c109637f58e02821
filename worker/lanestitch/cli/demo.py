"""`lanestitch demo`: simulate, stitch on Kafka, score and draw."""

import argparse
import contextlib
import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from lanestitch.cli import stitch, view

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config
    from lanestitch.lab.demo.steps import Demo

HELP = "simulate a jam, stitch it with real workers on a throwaway Kafka, then score and draw the result"
EXAMPLES = """
    lanestitch demo
    lanestitch demo --no-kafka -o first-try  the same job in this process, and into another folder
    lanestitch demo --live                   traffic, workers and the viewer, until you press Ctrl-C
"""
KAFKA = False

_KERNELS = "Loading the numeric kernels"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", type=Path, default=Path("demo-output"), help="(default: demo-output)"
    )
    parser.add_argument("--no-kafka", action="store_true", help="start no broker, and stitch in this process")
    parser.add_argument("--live", action="store_true", help="run the traffic in real time, and show it in the browser")
    view.add_page_options(parser)


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.lab.demo.steps import Demo
    from lanestitch.lab.evaluation.report import score_table
    from lanestitch.lab.pictures import HOW_TO_INSTALL, can_draw

    demo = Demo(args.output, config.stitching)
    if args.live:
        _live(args, demo)
        return 0
    _say("Simulating stop-and-go traffic, and the cameras that watch it")
    demo.simulate()
    if args.no_kafka or not _on_kafka(demo):
        _say(f"{_KERNELS}\nStitching in this process")
        parser = argparse.ArgumentParser()
        stitch.configure(parser)
        files = [f"--output={demo.trajectories}", f"--rejects={demo.rejects}", "--", str(demo.fragments)]
        stitch.run(parser.parse_args(files, argparse.Namespace(config=args.config)), config)
    _say(f"\n{score_table(demo.score())}\n")
    if can_draw():
        demo.draw()
        _say(f"Before and after: {demo.picture}")
    else:
        _say(f"No picture: {HOW_TO_INSTALL}")
    more = [demo.trajectories, "--truth", demo.truth, "--vehicles", demo.vehicles, "--fragments", demo.fragments]
    units = ["--units", "metres"] * (config.stitching.units == "metres")
    _say(f"More figures: {program()} evaluate {shlex.join(map(str, [*more, *units]))}")
    shown = [demo.fragments, demo.trajectories, demo.rejects, *units]
    _say(f"Open it in the browser: {program()} view {shlex.join(map(str, shown))}")
    return 0


def _on_kafka(demo: "Demo") -> bool:
    """False where there is no broker to be had."""
    from lanestitch.lab.demo.workers import through_workers

    with contextlib.ExitStack() as stack:
        if servers := _broker(stack, demo):
            through_workers(servers, demo.settings, demo.fragments, demo.trajectories, demo.rejects, demo.logs)
    return bool(servers)


def _live(args: argparse.Namespace, demo: "Demo") -> None:
    from lanestitch.lab.demo import live
    from lanestitch.lab.demo.workers import Deployment
    from lanestitch.lab.viewer.store import Store

    with contextlib.ExitStack() as stack:
        if servers := not args.no_kafka and _broker(stack, demo):
            deployment = Deployment(stack, servers, demo.settings, demo.logs)
            deployment.keep("cameras", module=live.__name__)
            view.show_live(args, deployment.config, deployment.check)
        else:
            _say(f"{_KERNELS}\nStitching in this process")
            store = stack.enter_context(contextlib.closing(Store("demo", demo.settings.units, live=True)))
            view.show(args, store, lambda: live.without_kafka(store, demo.settings))


def _broker(stack: contextlib.ExitStack, demo: "Demo") -> str | None:
    from lanestitch.lab.broker.throwaway import NoBroker, throwaway_kafka
    from lanestitch.lab.demo.workers import WORKERS, start, wait

    with contextlib.ExitStack() as meanwhile:
        # Once for all the workers, and while the broker starts.
        warming = start(meanwhile, demo.logs / "warm-up.log", "lanestitch.lab.warm_up")
        _say("Starting a throwaway Kafka (a first run downloads it)")
        try:
            broker = stack.enter_context(throwaway_kafka())
        except NoBroker as error:
            _say(f"Going on without it: {error}")
            return None
        _say(_KERNELS)
        wait(warming)
    _say(f"Stitching with {WORKERS} workers on {broker.servers}")
    return broker.servers


def program() -> str:
    """As the user must type it: `make demo` runs it from a folder that is not on the PATH."""
    own = Path(sys.argv[0])
    if own.name != "lanestitch" or ((found := shutil.which(own.name)) and own.samefile(found)):
        return "lanestitch"
    return shlex.quote(os.path.relpath(own) if own.absolute().parent.parent.is_relative_to(Path.cwd()) else str(own))


def _say(text: str) -> None:
    print(text, flush=True)
