"""Speed and memory with no broker: `lanestitch stitch`, and how the stages scale."""

import filecmp
import gc
import json
import os
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.bench import Bench, count_fragments, records_of
from benchmarks.figures import Figure
from benchmarks.plain import plain_seconds
from benchmarks.release import QUEUE, first_release
from lanestitch.edges.files import open_writer, read_arrivals
from lanestitch.errors import LanestitchError
from lanestitch.lab.simulation import Scene
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, Fragment, Input
from lanestitch.stream.records.settings import Settings

ROUNDS = 3

_PROGRAM = (sys.executable, "-m", "lanestitch")
_TRAFFIC = {"free flow": "free", "jam": "stop-and-go"}
FORMATS = {"jsonl": ("JSON Lines", 0.5), "avro": ("Avro", 0.5), "csv": ("CSV", 0.25), "parquet": ("Parquet", None)}
"""Each with the share of the first release's time that it may take. That release had no Parquet."""


class Usage(NamedTuple):
    """Start-up included."""

    cpu: float
    megabytes: float
    wall: float


def against_json(bench: Bench) -> Iterator[Figure]:
    """`lanestitch stitch` beside the standard library's JSON."""
    file, fragments = bench.fragments, count_fragments(records_of(bench.fragments))
    baseline, own = least_of(partial(_json_seconds, file), lambda: _stitch(file, bench.folder / "out.jsonl").cpu)
    yield Figure("fragments", "Fragments in the input", fragments)
    yield Figure("stitch_ratio", "`stitch` over `json.loads` and `json.dumps`", own / baseline, "x", at_most=2)
    yield Figure("stitch_rate", "`stitch`, fragments a CPU-second", fragments / own)


def against_release(bench: Bench) -> Iterator[Figure]:
    """`lanestitch stitch` in each format: beside the first release, beside mere reading and writing, on two cores."""
    lines, release = bench.fragments if bench.file else bench.simulated(QUEUE), first_release(bench)
    for form, (title, share) in FORMATS.items():
        file, output, again = (bench.folder / f"{name}.{form}" for name in ("in", "out", "again"))
        with open_writer(file, "fragments") as writer:
            for record, *_ in read_arrivals(lines):
                if isinstance(record, Fragment):
                    writer.write(record)
        own = _stitch(file, output)
        yield Figure(f"{form}_cpu", f"`stitch`, {title}: CPU time", own.cpu, "s")
        yield Figure(f"{form}_plain", f"{title}: merely reading and writing", plain_seconds(file, output), "s")
        if share:
            ratio = own.cpu / _stitch(file, again, release).cpu
            yield Figure(f"{form}_release", f"`stitch`, {title}: of the first release's time", ratio, "x", share)
        if len(_cores()) > 1:
            one, two = least_of(partial(_wall_seconds, file, output, 1), partial(_wall_seconds, file, again, 2))
            if not filecmp.cmp(output, again, shallow=False):
                raise LanestitchError(f"two cores gave other {title} than one")
            yield Figure(f"{form}_cores", f"`stitch`, {title}: pace on two cores", one / two, "x")
        for each in file, output, again:
            each.unlink(missing_ok=True)


def longer_duration(bench: Bench) -> Iterator[Figure]:
    """Ten times the duration."""
    # Fragments are cheaper while the window fills, so even the shorter run must last several windows.
    scene = Scene(traffic="stop-and-go", lanes=2, segments=2, duration=1200)
    files = [bench.simulated(replace(scene, duration=scene.duration * times)) for times in (1, 10)]
    yield Figure("duration_time", "Ten times the duration: time a fragment", _slowdown(*files), "x", at_most=1.2)
    short, long = (_stitch(file, bench.folder / "out.jsonl").megabytes for file in files)
    yield Figure("duration_memory", "Ten times the duration: peak memory", long / short, "x", at_most=1.2)
    yield Figure("stitch_memory", "Peak memory of the longer `stitch`", long, "MB")


def longer_road(bench: Bench) -> Iterator[Figure]:
    """Ten times the road in one segment."""
    for label, traffic in _TRAFFIC.items():
        files = [bench.simulated(Scene(traffic=traffic, length=length, duration=600)) for length in (2000, 20_000)]
        what = f"Ten times the road, {label}: time a fragment"
        yield Figure(f"road_{traffic}", what, _slowdown(*files), "x", at_most=1.5)


def least_of(*timings: Callable[[], float]) -> list[float]:
    """Each one's best time. They take turns, so that a busy spell of the machine falls on all."""
    return [min(times) for times in zip(*([timing() for timing in timings] for _ in range(ROUNDS)), strict=True)]


def _json_seconds(file: Path) -> float:
    began = time.process_time()
    with file.open(encoding="utf-8-sig", errors="replace") as lines:
        for line in lines:
            try:
                json.dumps(json.loads(line))
            except ValueError:
                continue
    return time.process_time() - began


def _wall_seconds(file: Path, output: Path, cores: int) -> float:
    return _stitch(file, output, cores=cores).wall


def _stitch(file: Path, output: Path, program: Sequence[str] = _PROGRAM, cores: int = 1) -> Usage:
    meter = (sys.executable, "-I", Path(__file__).with_name("meter.py"))
    command = (*program, "stitch", file, "-o", output)
    environ = {name: value for name, value in os.environ.items() if not name.startswith("LANESTITCH_")}
    confine = partial(os.sched_setaffinity, 0, _cores()[:cores]) if _cores() else None
    began = time.perf_counter()
    done = subprocess.run((*meter, *command), capture_output=True, text=True, env=environ, preexec_fn=confine)
    if done.returncode:
        raise LanestitchError(f"stitch failed: {done.stderr.strip()}")
    return Usage(*map(float, done.stdout.split()), time.perf_counter() - began)


def _cores() -> list[int]:
    """None where a process cannot be held to some."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def _slowdown(small: Path, large: Path) -> float:
    """The stages alone are timed: start-up and file handling would hide a rise.

    The small input runs ten times over, so that each side is as likely to meet a busy spell.
    """
    short, long = least_of(
        partial(_seconds_a_fragment, records_of(small), 10), partial(_seconds_a_fragment, records_of(large), 1)
    )
    return long / short


def _seconds_a_fragment(records: list[Input], repeats: int) -> float:
    gc.freeze()  # Or each collection would walk the benchmark's own copy of the input.
    try:
        began = time.process_time()
        for _ in range(repeats):
            pipeline = Pipeline(Settings(), in_order=True)
            for record in records:
                deque(pipeline.accept(Arrival(record)), 0)
            deque(pipeline.finish(), 0)
        return (time.process_time() - began) / repeats / count_fragments(records)
    finally:
        gc.unfreeze()
