"""Stitch multi-camera vehicle track fragments into whole trajectories.

The names here are the whole public interface. They load on first use, so that `lanestitch --help` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lanestitch.edges.kafka.producing.producer import Producer
    from lanestitch.errors import LanestitchError
    from lanestitch.stream.records.public import Fragment, Link, ProgressMark, Reason, Reject, Trajectory
    from lanestitch.stream.records.settings import Settings
    from lanestitch.stream.stitcher import Stitcher

__all__ = [
    "Fragment",
    "LanestitchError",
    "Link",
    "Producer",
    "ProgressMark",
    "Reason",
    "Reject",
    "Settings",
    "Stitcher",
    "Trajectory",
]

_HOMES = {
    "LanestitchError": "errors",
    "Producer": "edges.kafka.producing.producer",
    "Settings": "stream.records.settings",
    "Stitcher": "stream.stitcher",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'lanestitch' has no attribute {name!r}")
        return getattr(import_module(f"lanestitch.{_HOMES.get(name, 'stream.records.public')}"), name)
