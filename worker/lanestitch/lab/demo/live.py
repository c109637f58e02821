"""The traffic of `demo --live`. Run as a program, with `--config FILE`, it publishes that to Kafka."""

import math
import sys
import time

from lanestitch.edges.config.sections import load_config
from lanestitch.edges.kafka.producing.producer import Producer
from lanestitch.lab.simulation import Scene, roster
from lanestitch.lab.simulation.files import fragments_of
from lanestitch.lab.simulation.live import publish, with_marks
from lanestitch.lab.viewer.live import LiveRoads
from lanestitch.lab.viewer.store import Store
from lanestitch.stream.records.settings import Settings

_HEAD_START = 420
"""Seconds of traffic that come at once, so that the page begins with final vehicles."""
_BEHIND = 5.0


def _scene(settings: Settings) -> Scene:
    return Scene(
        traffic="stop-and-go",
        length=1500,
        segments=2,
        corridor="simulated",
        start=math.floor(time.time()) - _HEAD_START,
        duration=math.inf,
        units=settings.units,
    )


def without_kafka(store: Store, settings: Settings) -> None:
    scene, roads = _scene(settings), LiveRoads(store, settings, alone=True)
    roads.accept(roster(scene), time.time())
    with fragments_of(scene, None, None) as fragments:
        for due, record in with_marks(scene, fragments):
            time.sleep(max(due - time.time(), 0))
            roads.accept(record, due)
            roads.refresh(is_up_to_date=due > time.time() - _BEHIND)


def _publish(file: str) -> None:
    config = load_config(file)
    scene = _scene(config.stitching)
    with fragments_of(scene, None, None) as fragments, Producer(config=config) as producer:
        publish(scene, fragments, producer)


if __name__ == "__main__":
    _publish(sys.argv[-1])
