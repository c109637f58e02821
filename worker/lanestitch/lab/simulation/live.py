"""A scene as its cameras would publish it: at the pace of the clock, with progress marks."""

import heapq
import time
from collections.abc import Iterable, Iterator
from itertools import tee

import numpy as np

from lanestitch.edges.kafka.producing.producer import Producer
from lanestitch.edges.marks import Marker, Span
from lanestitch.lab.simulation.recorder import REMEMBERED
from lanestitch.lab.simulation.scene import Scene
from lanestitch.stream.records.public import Fragment, ProgressMark


def publish(scene: Scene, fragments: Iterable[Fragment], producer: Producer) -> None:
    """Send each record once its time has come, and a finish if the scene ends."""
    producer.roster(dict.fromkeys(scene.directions, scene.segment_names), scene.corridor)
    for due, record in with_marks(scene, fragments):
        time.sleep(max(due - time.time(), 0))
        producer.send(record)
    producer.finish(scene.corridor)


def with_marks(scene: Scene, fragments: Iterable[Fragment]) -> Iterator[tuple[float, Fragment | ProgressMark]]:
    """Each record with the time at which it is due. The fragments come by last timestamp, and may never end."""
    fragments, ahead = tee(fragments)
    places = [(scene.corridor, direction, name) for direction in scene.directions for name in scene.segment_names]
    marker = Marker(_by_start(map(_span, ahead), REMEMBERED + scene.slack), places)
    for fragment in fragments:
        _, end, _ = _span(fragment)
        yield from ((mark.time, mark) for mark in marker.before(end))
        yield end, fragment


def _span(fragment: Fragment) -> Span:
    start, end = np.asarray(fragment.timestamp)[[0, -1]].tolist()
    return start, end, (fragment.corridor, fragment.direction, fragment.segment)


def _by_start(spans: Iterable[Span], longest: float) -> Iterator[Span]:
    waiting: list[Span] = []
    for span in spans:
        heapq.heappush(waiting, span)
        while waiting[0][0] < span[1] - longest:
            yield heapq.heappop(waiting)
    yield from sorted(waiting)
