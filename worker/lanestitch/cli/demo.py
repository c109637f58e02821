"""`lanestitch demo`: simulate, stitch on Kafka, score and draw."""

import argparse
import contextlib
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from lanestitch.cli import stitch

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config
    from lanestitch.lab.demo.steps import Demo

HELP = "simulate a jam, stitch it with real workers on a throwaway Kafka, then score and draw the result"
EXAMPLES = """
    lanestitch demo
    lanestitch demo --no-kafka -o first-try  the same job in this process, and into another folder
"""
KAFKA = False

_KERNELS = "Loading the numeric kernels"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", type=Path, default=Path("demo-output"), help="(default: demo-output)"
    )
    parser.add_argument("--no-kafka", action="store_true", help="start no broker, and stitch in this process")


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.lab.demo.steps import Demo
    from lanestitch.lab.evaluation.report import score_table
    from lanestitch.lab.pictures import HOW_TO_INSTALL, can_draw

    demo = Demo(args.output, config.stitching)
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
    _say(f"More figures: lanestitch evaluate {shlex.join(map(str, [*more, *units]))}")
    return 0


def _on_kafka(demo: "Demo") -> bool:
    """False where there is no broker to be had."""
    from lanestitch.lab.broker.throwaway import NoBroker, throwaway_kafka
    from lanestitch.lab.demo.workers import WORKERS, start, through_workers, wait

    with contextlib.ExitStack() as stack:
        # Once for all the workers, and while the broker starts.
        warming = start(stack, demo.logs / "warm-up.log", "lanestitch.lab.warm_up")
        _say("Starting a throwaway Kafka (a first run downloads it)")
        try:
            broker = stack.enter_context(throwaway_kafka())
        except NoBroker as error:
            _say(f"Going on without it: {error}")
            return False
        _say(_KERNELS)
        wait(warming)
        _say(f"Stitching with {WORKERS} workers on {broker.servers}")
        through_workers(broker.servers, demo.settings, demo.fragments, demo.trajectories, demo.rejects, demo.logs)
    return True


def _say(text: str) -> None:
    print(text, flush=True)
