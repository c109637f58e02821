"""`python -m lanestitch.lab.warm_up` compiles and caches every kernel that a worker calls."""

import time

from lanestitch.lab.simulation import Fault, Scene, simulate
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment.task import SegmentTask

_FAULTS = Fault(dark=True, begin=200, end=700, since=40), Fault(along=25, across=6, begin=1600, since=60)
_SCENE = Scene(traffic="stop-and-go", cut="harsh", segments=2, faults=_FAULTS)


def warm_up() -> None:
    """Stitch a jam on a faulty instrument, and write and restore a checkpoint of it."""
    traffic, settings = simulate(_SCENE), Settings()
    pipeline, task = Pipeline(settings), SegmentTask(settings, 0, 1)
    for arrival in Arrival(traffic.roster), *map(Arrival, traffic.fragments):
        list(pipeline.accept(arrival))
        list(task.accept(arrival, time.time()))
    list(pipeline.finish())
    entries = {key: entry for key, entry in task.checkpoint.changes() if entry is not None}
    SegmentTask(settings, 0, 1, entries).status()


if __name__ == "__main__":
    warm_up()
