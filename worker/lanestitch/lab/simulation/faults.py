"""What goes wrong with an instrument: cameras whose clock or aim is off, and stretches that are dark."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lanestitch.errors import SettingsError

_WORST_CLOCK = 600.0
_WORST_SHIFT = 1000.0
_FASTEST_DRIFT = 0.1  # Seconds a second: a clock that drifts must still run forwards.


@dataclass(frozen=True, kw_only=True)
class Fault:
    """One fault of a stretch, in feet and seconds. Faults add up, so a second one can change the first."""

    clock: float = 0.0
    """Added to the timestamps."""
    along: float = 0.0
    """Added to x."""
    across: float = 0.0
    """Added to y."""
    dark: bool = False
    """Nothing is seen from `begin` to `end`."""
    begin: float = -math.inf
    """From the road's least x. An error belongs to the cameras whose middle lies from `begin` to `end`."""
    end: float = math.inf
    since: float = 0.0
    """From the scene's start."""
    until: float = math.inf
    every: float = math.inf
    """It comes back with this period."""
    over: float = 0.0
    """The error grows evenly to its amount over this long. Without it, the tracks that are open break."""

    def __post_init__(self) -> None:
        rules = {
            "have a clock, along, across or dark": any((self.clock, self.along, self.across, self.dark)),
            f"have a clock within {_WORST_CLOCK:g} s": abs(self.clock) <= _WORST_CLOCK,
            f"have along and across within {_WORST_SHIFT:g} ft": math.hypot(self.along, self.across) <= _WORST_SHIFT,
            "begin before its end": self.begin < self.end,
            "have 0 <= since < until": 0 <= self.since < self.until,
            "end before it comes back, a second later or more": self.every == math.inf
            or self.every >= max(self.until - self.since, 1),
            f"drift by at most {_FASTEST_DRIFT:g} s a second, and reach its amount before it ends": self.over == 0
            or (math.isfinite(self.over) and abs(self.clock) / _FASTEST_DRIFT <= self.over <= self.until - self.since),
        }
        for wanted, holds in rules.items():
            if not holds:
                raise SettingsError(f"fault must {wanted}")

    @classmethod
    def parse(cls, text: str) -> "Fault":
        """From the command line's form: `clock=1,begin=800` or `dark,begin=700,end=1300`."""
        names = [field.name for field in dataclasses.fields(cls) if field.name != "dark"]
        parts = [part.strip() for part in text.split(",")]
        numbers = {}
        for name, _, value in (part.partition("=") for part in parts if part != "dark"):
            if name not in names:
                raise SettingsError(f"fault takes dark, {'=, '.join(names)}=, not {name!r}")
            try:
                numbers[name] = float(value)
            except ValueError:
                raise SettingsError(f"fault needs a number for {name}, not {value!r}") from None
        return cls(dark="dark" in parts, **numbers)

    def strength(self, time: NDArray[np.float64]) -> NDArray[np.float64]:
        """From 0 to 1, at these seconds from the scene's start."""
        age = np.fmod(time - self.since, self.every)
        grown = np.minimum(age / self.over, 1) if self.over else 1.0
        return np.where((time >= self.since) & (age < self.until - self.since), grown, 0.0)

    def spells(self, duration: float) -> Iterator[tuple[float, float]]:
        """When it begins and ends, each time that it does within a recording."""
        beginnings = itertools.accumulate(itertools.repeat(self.every), initial=self.since)
        for since in itertools.takewhile(lambda time: time < duration, beginnings):
            yield since, min(since + self.until - self.since, duration)
