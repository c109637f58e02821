"""Catch the wrong units that only a file's values give away."""

import logging
import statistics
from collections.abc import Iterator

import numpy as np

from lanestitch.edges.files.documents.options import InputOptions
from lanestitch.edges.files.documents.values import samples_of
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import Arrival, Fragment

_log = logging.getLogger(__name__)

_JUDGED, _FEWEST_WIDTHS = 100, 10
_SLOWEST, _FASTEST = 10.0, 1e-4
"""Seconds between samples beyond which the times must be in another unit."""
_WIDTH = 3.5
"""The usual vehicle is narrower than this in metres, and wider in feet."""


def in_plausible_units(arrivals: Iterator[Arrival], options: InputOptions) -> Iterator[Arrival]:
    """Judges by the first fragments that have a few samples."""
    steps: list[tuple[float, str]] = []
    widths: list[tuple[float, str]] = []
    for arrival in arrivals:
        if isinstance(fragment := arrival.record, Fragment):
            times = samples_of(fragment)[0]
            if len(gaps := np.diff(np.unique(times[np.isfinite(times)]))) > 1:
                steps.append((statistics.median_low(gaps.tolist()), arrival.source))
                widths += [(fragment.width, arrival.source)] if fragment.width else []
        yield arrival
        if len(steps) == _JUDGED:
            break
    if steps and options.time_unit is None:
        _check_step(*statistics.median_low(steps))
    if len(widths) >= _FEWEST_WIDTHS and options.units is not None:
        _check_width(*statistics.median_low(widths), options.units)
    yield from arrivals


def _check_step(step: float, source: str) -> None:
    """Milliseconds from the start of a video look like seconds."""
    if not _FASTEST < step < _SLOWEST:
        advice = "Say their unit with --time-unit" if step > 1 else "Convert them to seconds"
        raise LanestitchError(
            f"{source}: samples are {step:g} apart, which no camera gives in seconds. "
            f"Are the times in {'milliseconds' if step > 1 else 'days'}? {advice}"
        )


def _check_width(width: float, source: str, units: str) -> None:
    if (likely := "metres" if width < _WIDTH else "feet") != units:
        _log.warning(
            "%s: the usual vehicle is %g %s wide; if it is %s, add --units %s", source, width, units, likely, likely
        )
