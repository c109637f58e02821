"""Stitch multi-camera vehicle track fragments into whole trajectories.

The names here are the whole public interface. They load on first use, so that `lanestitch --help` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lanestitch.edges.kafka.consuming.consumer import Consumer
    from lanestitch.edges.kafka.producing.producer import Producer
    from lanestitch.errors import LanestitchError
    from lanestitch.library.functions import read, stitch
    from lanestitch.library.results import Result
    from lanestitch.stream.records.public import Fragment, Link, ProgressMark, Reason, Reject, Trajectory
    from lanestitch.stream.records.settings import Settings
    from lanestitch.stream.stitcher import Stitcher

__all__ = [
    "Consumer",
    "Fragment",
    "LanestitchError",
    "Link",
    "Producer",
    "ProgressMark",
    "Reason",
    "Reject",
    "Result",
    "Settings",
    "Stitcher",
    "Trajectory",
    "read",
    "stitch",
]

_HOMES = {
    "Consumer": "edges.kafka.consuming.consumer",
    "LanestitchError": "errors",
    "Producer": "edges.kafka.producing.producer",
    "Result": "library.results",
    "Settings": "stream.records.settings",
    "Stitcher": "stream.stitcher",
    "read": "library.functions",
    "stitch": "library.functions",
}


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]


if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'lanestitch' has no attribute {name!r}")
        return getattr(import_module(f"lanestitch.{_HOMES.get(name, 'stream.records.public')}"), name)
