"""What the traffic shows to be wrong with the instrument."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Finding:
    """One camera or stretch during one spell. Lengths are in `Settings.units`, and times in Unix seconds."""

    corridor: str
    direction: int
    kind: Literal["offset", "dark", "mismatch", "healthy", "unchecked"]
    """A camera is off; nothing is seen; a camera's tracks fit those before it under no offset; a camera agrees with
    most; or it has not been compared with either neighbour."""
    begin: float
    """The least x."""
    end: float
    since: float
    until: float | None = None
    """None while it lasts."""
    segment: str | None = None
    camera: str | None = None
    clock: float = 0.0
    """What the camera reports less what most cameras would: in its timestamps,"""
    along: float = 0.0
    """in x,"""
    across: float = 0.0
    """and in y."""
    separable: bool = True
    """Speeds varied enough to tell `clock` from `along`. Otherwise only their joint effect is known."""

    @property
    def is_fault(self) -> bool:
        return self.kind not in ("healthy", "unchecked")
