"""What a live view pays for `preview()`, and how far it can be believed."""

import math
import statistics
import time
from collections.abc import Iterable, Iterator

from benchmarks.bench import Bench, time_of
from benchmarks.figures import Figure
from benchmarks.workers import JAM
from lanestitch.lab.simulation import roster, sightings
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, Fragment, Input, Reject, Trajectory
from lanestitch.stream.records.settings import Settings

_EVERY, _WATCHED = 2.0, 30.0
"""Seconds between calls, and for which they are made."""
_AFTERWARDS = 0.25  # The share of the recording that comes after the last call, and may overturn its links.
_YOUNG = 20.0

Pair = tuple[str, str]


def preview(bench: Bench) -> Iterator[Figure]:
    """`preview()` every 2 s on four miles of jam: its cost, and its links that the final result keeps."""
    scene = bench.scaled(JAM)
    records: list[Iterable[Input]] = [[roster(scene)], (sighting.fragment for sighting in sightings(scene))]
    until = scene.start + (1 - _AFTERWARDS) * scene.duration
    yield from watched((record for each in records for record in each), until, Settings(output_rate=2))


def watched(records: Iterable[Input], until: float, settings: Settings) -> Iterator[Figure]:
    pipeline, final, ends, costs = Pipeline(settings), set[Pair](), dict[str, float](), []
    shown, young, due, vehicles = set[Pair](), set[Pair](), until - _WATCHED, []
    for record in records:
        final.update(_links(pipeline.accept(Arrival(record))))
        now = ends.setdefault(record.id, time_of(record)) if isinstance(record, Fragment) else -math.inf
        if due <= now <= until:
            began = time.process_time()
            vehicles = pipeline.preview()
            costs.append(time.process_time() - began)
            shown, due = set(_links(vehicles)), now + _EVERY
            young.update(link for link in shown if ends[link[1]] > now - _YOUNG)
    final.update(_links(pipeline.finish()))
    yield Figure("preview_vehicles", "Preview: open vehicles", len(vehicles))
    yield Figure("preview_first", "Preview: CPU of the first call", costs[0], "s")
    yield Figure("preview_next", "Preview: CPU of a call 2 s after the last", statistics.median(costs[1:]), "s")
    for name, what, links in ("kept", "links", shown), ("young", f"links under {_YOUNG:g} s old", young):
        yield Figure(f"preview_{name}", f"Preview: {what} that are final", 100 * len(links & final) / len(links), "%")


def _links(results: Iterable[Trajectory | Reject]) -> Iterator[Pair]:
    return ((link.predecessor, link.successor) for one in results if isinstance(one, Trajectory) for link in one.links)
