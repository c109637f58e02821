"""`lanestitch worker`: the service."""

import argparse
import gc
import signal
import threading
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "stitch the fragments on Kafka; start more workers to share the load"
EXAMPLES = """
    lanestitch worker --kafka broker:9092
    lanestitch worker --config lanestitch.toml --http-port 0
"""
KAFKA = True


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--http-port", metavar="N", dest="http.port", help="for metrics and probes; 0 is any free port (default: 9464)"
    )


def run(args: argparse.Namespace, config: "Config") -> int:
    stop = threading.Event()
    earlier = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        from lanestitch.edges.kafka.worker.allocator import share_arenas
        from lanestitch.edges.kafka.worker.loop import run_worker

        gc.freeze()  # Or each search for cycles, and several at exit, would walk all that numba has loaded.
        share_arenas()
        run_worker(config, stop)
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
    return 0
