"""Faults of chance amounts, places and times on chance roads: how many vehicles stay whole, and what is reported."""

import random
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.figures import markdown
from benchmarks.recordings import trajectories_of
from lanestitch.lab.evaluation.evaluation import evaluate
from lanestitch.lab.simulation import Fault, Scene, simulate
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.settings import Settings

_FIRST_SEED = 7000  # Choose another once these scenes have been used in tuning.
_SCENES, _DURATION = 12, 480
_CLOSE = 0.1, 3.0  # Seconds, and feet along the road.


class Draw(random.Random):
    def signed(self, least: float, most: float) -> float:
        return self.choice((-1, 1)) * self.uniform(least, most)

    def fault(self, **what: Any) -> dict[str, Any]:
        """On a stretch that takes in one end of the road, or neither."""
        place = self.uniform(500, 1500)
        where = self.choice(({"begin": place}, {"end": place}, {"begin": place, "end": place + 700}))
        return {"faults": (Fault(**where, **what),)}

    def road(self) -> dict[str, Any]:
        choices: Mapping[str, tuple[Any, ...]] = {
            "traffic": ("free", "queue", "stop-and-go"),
            "cut": ("field", "patchy", "harsh"),
            "length": (2400, 3000),
            "lanes": (2, 3, 4),
            "segments": (1, 2, 3),
            "ramps": (False, True),
            "camera_names": (False, True),
        }
        return {name: self.choice(options) for name, options in choices.items()}


KINDS: Mapping[str, Callable[[Draw], dict[str, Any]]] = {
    "None, for 25 minutes": lambda _: {"duration": 1500},
    "Every camera is off": lambda _: {"clock_spread": 0.3, "offset_spread": 10},
    "A clock is off by 0.5 to 4 s": lambda draw: draw.fault(clock=draw.signed(0.5, 4)),
    "It jumps so far": lambda draw: draw.fault(clock=draw.signed(0.5, 4), since=draw.uniform(60, 240)),
    "It drifts so far in 300 s": lambda draw: draw.fault(clock=draw.signed(0.5, 4), since=60, over=300),
    "A knock of 15 to 60 ft": lambda draw: draw.fault(
        along=draw.signed(15, 60), across=draw.signed(0, 12), since=draw.uniform(60, 240)
    ),
}


class Outcome(NamedTuple):
    whole: float
    sure_right: float
    is_reported: bool
    close: list[bool]
    """For each estimate that is called separable, whether it is near the truth."""


def outcome(scene: Scene) -> Outcome:
    traffic, pipeline = simulate(scene), Pipeline(Settings())
    found = trajectories_of(pipeline, (traffic.roster, *traffic.fragments))
    scored, findings = evaluate(found, truth=traffic.truth).score, pipeline.findings()
    assert scored
    cameras = [each for each in findings if each.kind in ("healthy", "offset") and each.until is None]
    end = max(each.until for each in traffic.faults)
    truths, errors = [each for each in traffic.faults if each.until == end], []
    for camera in cameras:
        true = min(truths, key=lambda each: abs(each.begin + each.end - camera.begin - camera.end))
        errors.append((camera.clock - true.clock, camera.along - true.along))
    # What all cameras share cannot be seen.
    within = (abs(np.subtract(errors, np.median(errors, axis=0))) <= _CLOSE).all(axis=1).tolist()
    close = [near for camera, near in zip(cameras, within, strict=True) if camera.is_fault and camera.separable]
    return Outcome(scored.whole, scored.sure_right or 0.0, any(each.is_fault for each in findings), close)


def table() -> str:
    rows = []
    for number, (name, kind) in enumerate(KINDS.items()):
        outcomes = []
        for seed in range(first := _FIRST_SEED + 100 * number, first + _SCENES):
            draw = Draw(seed)
            outcomes.append(outcome(replace(Scene(seed=seed, duration=_DURATION, rate=5, **draw.road()), **kind(draw))))
        whole, close = [each.whole for each in outcomes], [near for each in outcomes for near in each.close]
        cells = f"{np.median(whole):.3f}", f"{min(whole):.3f}", f"{min(each.sure_right for each in outcomes):.4f}"
        reported = sum(each.is_reported for each in outcomes)
        rows.append([name, *cells, str(reported), f"{sum(close)} of {len(close)}" if close else "-"])
    return markdown(("Fault", "Median `whole`", "Worst", "Worst `sure_right`", "Reported", "Close"), rows)
