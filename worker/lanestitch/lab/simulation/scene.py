"""What to simulate: the road, its traffic and the cameras' faults."""

import math
from dataclasses import dataclass
from typing import Literal

from lanestitch.errors import SettingsError
from lanestitch.lab.simulation.faults import Fault
from lanestitch.stream.records.public import DEFAULT_NAME, DIRECTIONS
from lanestitch.stream.records.settings import FEET_PER_UNIT

TRAFFIC = ("free", "queue", "stop-and-go")
SHORTEST_SEGMENT = 300.0
_LONGEST_ROAD = 100 * 5280.0


@dataclass(frozen=True, kw_only=True)
class Cut:
    """How cameras cut a vehicle's motion into fragments. Distances are in feet, errors are standard deviations."""

    overlap: tuple[float, float]
    """The range of overlaps between neighbouring views; a negative one is a gap."""
    blind_stretch: float = 0.0
    offset: float = 0.0
    """A camera's constant error along the road."""
    noise: float = 0.0
    dropouts: float = 0.0
    """How many a second, for each vehicle in view."""
    dropout_seconds: float = 0.0
    size_error: float = 0.0
    ghosts: float = 0.0
    """False fragments for each real one."""
    duplicates: float = 0.0


# fmt: off
CUTS = {
    "clean": Cut(overlap=(20, 90)),
    "field": Cut(overlap=(20, 90), blind_stretch=100, offset=2, noise=0.8,
                 dropouts=1 / 33, dropout_seconds=1, size_error=0.08, ghosts=0.02, duplicates=0.02),
    "patchy": Cut(overlap=(-40, 0), blind_stretch=100, offset=2, noise=0.6,
                  dropouts=1 / 7, dropout_seconds=2, size_error=0.06, ghosts=0.02, duplicates=0.01),
    "harsh": Cut(overlap=(-30, 90), blind_stretch=150, offset=3.5, noise=1.5,
                 dropouts=1 / 17, dropout_seconds=1.8, size_error=0.15, ghosts=0.05, duplicates=0.05),
}
# fmt: on


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A recording to simulate. The same scene always gives the same fragments."""

    seed: int = 0
    traffic: str = "free"
    """One of `TRAFFIC`."""
    cut: str = "field"
    """One of `CUTS`."""
    length: float = 2000.0
    """Feet, whatever the `units`."""
    duration: float = 120.0
    """Seconds; `math.inf` for a stream without end."""
    lanes: int = 3
    segments: int = 1
    directions: tuple[int, ...] = (1,)
    demand: float | None = None
    """Vehicles an hour that try to enter each lane; unless set, what suits the `traffic`."""
    ramps: bool = False
    """An on-ramp and an off-ramp, joined by a weaving lane."""
    parked: bool = False
    """A vehicle stands on the shoulder throughout."""
    empty_ends: bool = False
    """The road starts empty and drains after `duration`, so that every vehicle's whole passage is recorded."""
    corridor: str = DEFAULT_NAME
    rate: float = 10.0
    """Samples a second."""
    units: Literal["feet", "metres"] = "feet"
    origin: tuple[float, float] = (0.0, 0.0)
    """The least x of the road and the y of its median, in `units`."""
    start: float = 1_700_000_000.0
    """Unix seconds."""
    sizes: bool = True
    classes: bool = True
    camera_names: bool = True
    clock_spread: float = 0.0
    """Seconds: the standard deviation of the error that each camera's clock has throughout."""
    offset_spread: float = 0.0
    """Feet: the same for its offset along the road. That across the road is a quarter of it."""
    faults: tuple[Fault, ...] = ()
    coasting: float = 0.0
    """Seconds for which the tracker goes on reporting a vehicle that it has lost."""
    stubs: float = 0.0
    """The share of cars' tracks that begin as a few brief, poor ones. Trucks suffer about three times as often."""
    cabs: float = 0.0
    """The share of trucks' tracks whose cab is also tracked apart."""
    frozen: float = 0.0
    """The share of tracks that leave a box behind, which stands or creeps."""
    tiny: float = 0.0
    """The share of tracks that come with a box of a foot or two."""

    def __post_init__(self) -> None:
        shortest = SHORTEST_SEGMENT * self.segments
        rules = {
            "seed": (self.seed >= 0, "0 or more"),
            "traffic": (self.traffic in TRAFFIC, f"one of {', '.join(TRAFFIC)}"),
            "cut": (self.cut in CUTS, f"one of {', '.join(CUTS)}"),
            "segments": (self.segments >= 1, "1 or more"),
            "length": (
                shortest <= self.length <= _LONGEST_ROAD,
                f"at least {SHORTEST_SEGMENT:g} ft for each segment, and at most 100 miles",
            ),
            "duration": (self.duration > 0, "more than 0"),
            "lanes": (1 <= self.lanes <= 12, "from 1 to 12"),
            "directions": (self.directions in {(1,), (-1,), DIRECTIONS, DIRECTIONS[::-1]}, "1, -1 or both"),
            "demand": (self.demand is None or 0 < self.demand < math.inf, "more than 0"),
            "corridor": (bool(self.corridor), "a name"),
            "rate": (2 <= self.rate <= 30, "from 2 to 30"),
            "units": (self.units in FEET_PER_UNIT, "feet or metres"),
            "origin": (all(map(math.isfinite, self.origin)), "two finite numbers"),
            "start": (0 <= self.start < math.inf, "a time in Unix seconds"),
            "clock_spread": (0 <= self.clock_spread <= 10, "from 0 to 10"),
            "offset_spread": (0 <= self.offset_spread <= 100, "from 0 to 100"),
            "coasting": (0 <= self.coasting <= 10, "from 0 to 10"),
            **{name: (0 <= getattr(self, name) <= 1, "from 0 to 1") for name in ("stubs", "cabs", "frozen", "tiny")},
        }
        for name, (holds, wanted) in rules.items():
            if not holds:
                raise SettingsError(f"{name} must be {wanted}, not {getattr(self, name)!r}")

    @property
    def slack(self) -> float:
        """The most seconds by which the faults can move a track's timestamps, or lengthen it."""
        return 3 * self.clock_spread + sum(abs(fault.clock) for fault in self.faults) + self.coasting

    @property
    def segment_names(self) -> tuple[str, ...]:
        """In order of rising x; both directions have the same segments."""
        return tuple(f"seg{number}" for number in range(self.segments))
