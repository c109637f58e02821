"""`lanestitch view`: files, or the road as it is now, in the browser."""

import argparse
import contextlib
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from lanestitch.cli.inputs import add_input_options, input_options
from lanestitch.errors import SettingsError

if TYPE_CHECKING:
    from collections.abc import Callable

    from lanestitch.edges.config.sections import Config
    from lanestitch.lab.viewer.store import Store

HELP = "show files, or a live road, in the browser"
EXAMPLES = """
    lanestitch view fragments.csv                      stitches them, and shows before and after
    lanestitch view fragments.jsonl trajectories.jsonl rejects.jsonl
    lanestitch view --live --kafka broker:9092
"""
KAFKA = True


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", metavar="FILE", nargs="*", help="fragments, trajectories or rejects, in any order")
    parser.add_argument("--live", action="store_true", help="follow a deployment on Kafka instead")
    add_page_options(parser)
    add_input_options(parser)


def add_page_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the page", "It has no password: whoever can reach it sees the traffic."
    ).add_argument
    add("--port", metavar="N", type=int, help="0 takes any that is free (default: 8464, if that is)")
    add("--host", metavar="ADDRESS", default="127.0.0.1", help="to listen on (default: 127.0.0.1)")
    add("--allow-host", metavar="NAME", action="append", default=[], help="another name that browsers call it by")
    add("--no-browser", action="store_true", help="only print the address")


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.files.io.formats import label
    from lanestitch.lab.viewer import files
    from lanestitch.lab.viewer.store import Store

    if args.live == bool(args.inputs):
        raise SettingsError("give files to view, or --live" + ", not both" * args.live)
    if args.live:
        show_live(args, config)
        return 0
    title = ", ".join(Path(label(path)).name for path in args.inputs)
    with (
        contextlib.closing(Store(title, config.stitching.units)) as store,
        files.opened(store, args.inputs, input_options(args, config), config.stitching) as fill,
    ):
        show(args, store, fill)
    return 0


def show_live(args: argparse.Namespace, config: "Config", go_on: "Callable[[], object]" = lambda: None) -> None:
    """`go_on` is called several times a second, and may raise."""
    from lanestitch.lab.viewer.following import following
    from lanestitch.lab.viewer.store import Store

    with (
        contextlib.closing(Store(config.kafka.prefix, config.stitching.units, live=True)) as store,
        following(store, config) as topics,
    ):
        show(args, store, lambda: topics.run(go_on))


def show(args: argparse.Namespace, store: "Store", fill: "Callable[[], None]") -> None:
    import webbrowser

    from lanestitch.lab.viewer.server import serve

    with serve(store, args.host, args.port, args.allow_host) as address:
        print(f"The viewer is at {address} until you press Ctrl-C", flush=True)
        # With no desktop, a browser for the terminal would take this one over.
        has_desktop = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        if has_desktop and sys.stdout.isatty() and not args.no_browser:
            webbrowser.open(address)
        fill()
        while True:
            time.sleep(60)
