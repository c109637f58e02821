"""The paper's two charts of a run: the size of the graph, and the time spent in each step."""

from collections import deque
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from matplotlib.ticker import StrMethodFormatter

from lanestitch.edges.files import Recording
from lanestitch.errors import LanestitchError
from lanestitch.lab.pictures.canvas import PALETTE, canvas
from lanestitch.lab.warm_up import warm_up
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, Fragment
from lanestitch.stream.records.settings import Settings

_STEPS = {
    "admit": "check and reorder",
    "add_node": "AddNode, with link costs",
    "find_min_cycle": "FindMinCycle and PushFlow",
    "clean_graph": "CleanGraph",
    "reconstruct": "reconstruct",
}
_MOST_READINGS = 1000


class Reading(NamedTuple):
    fragments: int
    nodes: int
    edges: int
    seconds: dict[str, float]


def trace(recording: Recording, settings: Settings) -> list[Reading]:
    """Stitch the recording, and read the pipeline's gauges at even intervals, however long it is."""
    warm_up()
    pipeline = Pipeline(settings, in_order=recording.in_order)
    readings, interval, fragments = [_read(pipeline, 0)], 1, 0
    for arrival in chain(map(Arrival, recording.rosters), recording):
        deque(pipeline.accept(arrival), 0)  # Trajectories are reconstructed as they are taken.
        if isinstance(arrival.record, Fragment):
            fragments += 1
            if fragments % interval == 0:
                readings.append(_read(pipeline, fragments))
            if len(readings) > _MOST_READINGS:
                readings, interval = readings[::2], 2 * interval
    if not fragments:
        raise LanestitchError("there is nothing to draw: the input has no fragments")
    last = _read(pipeline, fragments)
    deque(pipeline.finish(), 0)
    return [*readings, last._replace(seconds=dict(pipeline.timings))]  # The finish takes time, and empties the graph.


def _read(pipeline: Pipeline, fragments: int) -> Reading:
    stages = pipeline.status()
    nodes, edges = sum(stage.nodes for stage in stages), sum(stage.edges for stage in stages)
    return Reading(fragments, nodes, edges, dict(pipeline.timings))


def draw(path: Path, readings: list[Reading]) -> None:
    fragments = [reading.fragments for reading in readings]
    with canvas(path, 12, 4) as figure:
        size, time = figure.subplots(1, 2)
        size.plot(fragments, [reading.edges for reading in readings], color=PALETTE[1], label="edges")
        size.plot(fragments, [reading.nodes for reading in readings], color=PALETTE[0], label="nodes")
        size.set_title("Size of the graphs", fontweight="bold")
        size.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        for (step, name), colour in zip(_STEPS.items(), PALETTE, strict=False):
            seconds = [reading.seconds.get(step, 0.0) for reading in readings]
            label = f"{name}: {1e6 * seconds[-1] / fragments[-1]:.0f} µs a fragment"
            time.plot(fragments, seconds, color=colour, label=label)
        time.set_title("Cumulative time in each step", fontweight="bold")
        time.set_ylabel("seconds")
        for panel in size, time:
            panel.set_xlabel("fragments read")
            panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
            panel.set_xlim(left=0)
            panel.set_ylim(0, 1.2 * panel.get_ylim()[1])
            panel.grid(color="#eeeeee")
            panel.legend(loc="upper left")
