"""What each stage's busiest task spends on a jammed road, and on ten times the road with ten times the partitions.

The real tasks run in one process, with no broker, so that each one's share can be told apart.
"""

import gc
import os
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from benchmarks.bench import MILE, Bench, time_of
from benchmarks.figures import Figure
from lanestitch.edges.kafka.deployment.checkpoint_log import CheckpointLog, Commit, Progress
from lanestitch.lab.simulation import Scene, roster, sightings
from lanestitch.stream.assembly.task import AssemblyTask
from lanestitch.stream.corridor.task import CorridorTask
from lanestitch.stream.records.legs import Dispatch
from lanestitch.stream.records.public import Arrival
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment.task import SegmentTask
from lanestitch.stream.wire.dispatch import encode_dispatch
from lanestitch.stream.wire.handoff import Handoff, encode_handoff

SHORT = Scene(traffic="stop-and-go", length=4 * MILE, lanes=2, segments=8, rate=5, duration=900)
TIMES = 10
COSTS = {"cpu": "s", "memory": "MB", "scratch": "MB", "checkpoint": "MB", "restore": "s"}

_COMMIT_EVERY = 10.0
_MAX_BYTES = 900_000


class _Partition:
    def __init__(self, build: Callable[[Mapping[str, bytes]], Any]) -> None:
        self.build, self.task = build, build({})
        self.entries: dict[str, bytes] = {}
        self.seconds = 0.0

    def commit(self, steps: Iterable[Iterable[object]]) -> list[tuple[int, bytes]]:
        """Work and checkpoint. Returns the messages for the next stage, each with its partition."""
        began, messages = time.process_time(), []
        for output in (output for each in steps for output in each):
            if isinstance(output, Handoff):
                messages += [(0, part) for part in encode_handoff(output, _MAX_BYTES)]
            elif isinstance(output, Dispatch):
                messages += [(output.home, part) for part in encode_dispatch(output, _MAX_BYTES)]
        for key, value in self.task.checkpoint.changes():
            self.entries.pop(key, None)
            self.entries |= {} if value is None else {key: value}
        self.seconds += time.process_time() - began
        return messages

    def costs(self) -> dict[str, float]:
        log = CheckpointLog(_MAX_BYTES, 0)
        records = list(enumerate(log.records(self.entries.items())))
        commit = Commit.decode(log.commit_record(Progress("", 0, 0))[1])

        def restore() -> object:
            return (log := CheckpointLog(_MAX_BYTES, 0)), self.build(log.restore(commit, records))

        began = time.process_time()
        restore()
        seconds, scratch = time.process_time() - began, _scratch_bytes()
        tracemalloc.start()
        restored = restore()
        scratch, memory = _scratch_bytes() - scratch, tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        del restored
        return dict(zip(COSTS, (self.seconds, memory / 1e6, scratch / 1e6, log.written / 1e6, seconds), strict=True))


def spread(bench: Bench) -> Iterator[Figure]:
    """The busiest task of each stage, on a jammed road and on one ten times as long."""
    scene = bench.scaled(SHORT)
    longer = replace(scene, length=scene.length * TIMES, segments=scene.segments * TIMES)
    short, long = _busiest(scene), _busiest(longer)
    for stage in short:
        for cost, unit in COSTS.items():
            name, what = f"spread {stage} {cost}", f"Busiest {stage} task, {cost}"
            before, after = short[stage][cost], long[stage][cost]
            yield Figure(f"{name} short", f"{what}: {scene.length / MILE:g} miles", before, unit)
            yield Figure(f"{name} long", f"{what}: {longer.length / MILE:g} miles", after, unit)
            if before and stage != "corridor":
                yield Figure(f"{name} growth", f"{what}: growth", after / before, "x", at_most=1.5)


def _busiest(scene: Scene) -> dict[str, dict[str, float]]:
    """The most CPU that any task of a stage took, and the other costs of the one with the largest checkpoint."""
    found = {}
    for stage, partitions in _run(scene).items():
        for each in partitions:
            each.task = None
        largest = max(partitions, key=lambda each: sum(map(len, each.entries.values())))
        found[stage] = largest.costs() | {"cpu": max(each.seconds for each in partitions)}
    return found


def _run(scene: Scene) -> dict[str, list[_Partition]]:
    settings, count, offset = Settings(), scene.segments, 0
    segments = [_Partition(partial(SegmentTask, settings, number, count)) for number in range(count)]
    corridor = _Partition(partial(CorridorTask, settings, count, homes=count))
    assemblies = [_Partition(partial(AssemblyTask, settings, number)) for number in range(count)]
    inputs: dict[str, list[Any]] = {name: [roster(scene)] for name in scene.segment_names}
    fragments = (sighting.fragment for sighting in sightings(scene))
    for _, batch in groupby(fragments, lambda fragment: time_of(fragment) // _COMMIT_EVERY):
        for fragment in batch:
            inputs[fragment.segment].append(fragment)
        pieces, legs = [], [[] for _ in assemblies]
        for each, records in zip(segments, inputs.values(), strict=True):
            pieces += each.commit(each.task.accept(Arrival(record), time.time()) for record in records)
            records.clear()
        for home, leg in corridor.commit(corridor.task.accept(n, part) for n, (_, part) in enumerate(pieces, offset)):
            legs[home].append(leg)
        offset += len(pieces)
        for each, own in zip(assemblies, legs, strict=True):
            each.commit(map(each.task.accept, own))
        gc.freeze()  # Or a task would pay for walking all the others' objects.
    gc.unfreeze()
    return {"segment": segments, "corridor": [corridor], "assembly": assemblies}


def _scratch_bytes() -> int:
    """Of the open files that have no name."""
    gc.collect()
    files = [os.fstat(int(path.name)) for path in list(Path("/proc/self/fd").iterdir()) if path.is_file()]
    return sum(file.st_size for file in files if not file.st_nlink)
