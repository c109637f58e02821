"""Event time from a vehicle's last sample to the record that makes its trajectory final."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.bench import CORRIDOR, Bench, records_of, time_of
from benchmarks.figures import Figure
from lanestitch.lab.simulation import Scene
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, Fragment, Input, ProgressMark, Trajectory
from lanestitch.stream.records.settings import Settings

_SCENES = {
    "free flow": Scene(traffic="free", duration=1200),
    "jam": Scene(traffic="stop-and-go", duration=1200),
    "free flow, 4 segments": replace(CORRIDOR, traffic="free", duration=1200),
}
_MOST = {"free flow, marks": 30, "free flow, 4 segments, marks": 45}
_LAST_STRETCH = 400.0


def delay(bench: Bench) -> Iterator[Figure]:
    """Delay to publication, with and without progress marks."""
    files: dict[str, Path] = {label: bench.simulated(scene) for label, scene in _SCENES.items()}
    if bench.file:
        files["the input"] = bench.fragments
    for label, file in files.items():
        for marks in (True, False):
            if not (delays := delays_of(records_of(file, marks=marks))):
                continue
            case = f"{label}, {'marks' if marks else 'no marks'}"
            median, slowest = np.quantile(delays, (0.5, 0.99)).tolist()
            yield Figure(f"delay_median {case}", f"Delay, {case}: median", median, "s", at_most=_MOST.get(case))
            yield Figure(f"delay_99 {case}", f"Delay, {case}: 99th percentile", slowest, "s")


def delays_of(records: list[Input]) -> list[float]:
    """The end of the recording releases trajectories early, so those that end in its last stretch are left out."""
    pipeline, times = Pipeline(Settings()), []
    published: list[tuple[float, float]] = []
    for record in records:
        if isinstance(record, Fragment | ProgressMark):
            times.append(time_of(record))
        results = pipeline.accept(Arrival(record))
        published += [(one.timestamp[-1], times[-1]) for one in results if isinstance(one, Trajectory)]
    published += [(one.timestamp[-1], times[-1]) for one in pipeline.finish() if isinstance(one, Trajectory)]
    cutoff = max(times[-1] - _LAST_STRETCH, (times[0] + times[-1]) / 2)
    return [when - last_sample for last_sample, when in published if last_sample <= cutoff]
