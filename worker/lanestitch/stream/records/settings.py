"""The settings that shape results. With the input, they are all that results depend on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from lanestitch.errors import SettingsError
from lanestitch.stream.records.public import DIRECTIONS

FEET_PER_UNIT = {"feet": 1.0, "metres": 1 / 0.3048}


def setting(default: Any, doc: str, least: float | None = None, most: float | None = None) -> Any:
    """Declare a setting with its line in the manual and, for a number, its range."""
    metadata = {"doc": doc, "least": least, "most": most}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def check_ranges(settings: Any) -> None:
    """Refuse a number outside the range that `setting` declared for it."""
    for declared in fields(settings):
        value, least, most = getattr(settings, declared.name), declared.metadata["least"], declared.metadata["most"]
        if least is None or (value is None and declared.default is None):
            continue
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise SettingsError(f"{declared.name} must be a number, not {value!r}")
        if value < least or (most is not None and value > most):
            wanted = f"at least {least:g}" if most is None else f"from {least:g} to {most:g}"
            raise SettingsError(f"{declared.name} must be {wanted}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How fragments are stitched. Times are seconds of event time unless a setting says otherwise."""

    units: Literal["feet", "metres"] = setting("feet", "The unit of positions and sizes, in and out.")
    lateness: float = setting(
        5.0,
        "How far out of order fragments may arrive with no effect on results, less any time that they coast.",
        0,
        3600,
    )
    horizon: float = setting(
        600.0, "How long identities are remembered; a fragment further behind the watermark is `too_late`.", 0, 86400
    )
    max_skew: float = setting(60.0, "A record that ends this long after it was received is `future`.", 0)
    idle_timeout: float = setting(60.0, "Wall-clock silence after which a worker flushes a segment.", 0.1)
    max_gap: float = setting(
        60.0,
        "The longest that a slow vehicle may be unseen; fast ones get less. "
        "Across a dark stretch it is 600 s, whatever this says.",
        1,
        120,
    )
    max_fragment_duration: float = setting(
        120.0, "How long a successor is waited for when no progress mark says that none is open.", 1, 3600
    )
    window: float = setting(120.0, "How long a contested link stays open to rerouting.", 1, 3600)
    max_trajectory_duration: float = setting(3600.0, "A longer trajectory is published in parts.", 60, 86400)
    smooth: bool = setting(True, "Reconstruct motion on a regular time grid; `false` publishes the raw samples.")
    output_rate: float | None = setting(None, "Samples a second on that grid; the input's rate unless set.", 0.1, 100)
    max_samples: int = setting(100_000, "A fragment with more samples is `over_limit`.", 1)
    max_open_fragments: int = setting(200_000, "A segment that holds this many rejects more as `over_limit`.", 1)
    max_segments: int = setting(2_000, "Records of further segments on one partition are `over_limit`.", 1)
    roster: Mapping[str, Mapping[int, tuple[str, ...]]] = setting(
        {}, "For each corridor and direction, the segments to wait for. A roster record replaces it."
    )

    def __post_init__(self) -> None:
        check_ranges(self)
        if self.units not in FEET_PER_UNIT:
            raise SettingsError(f"units must be 'feet' or 'metres', not {self.units!r}")
        if self.window < self.max_gap:
            raise SettingsError(f"window ({self.window:g}) must be at least max_gap ({self.max_gap:g})")
        for corridor, directions in self.roster.items():
            for direction, segments in directions.items():
                if direction not in DIRECTIONS or isinstance(segments, str):
                    raise SettingsError(f"the roster of {corridor!r} must map direction 1 or -1 to a list of segments")
