"""What a user can say about an input file that the file does not say itself."""

import codecs
import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from lanestitch.edges.files.documents.cells import PER_SECOND
from lanestitch.edges.files.documents.data_sets import LAYOUTS
from lanestitch.edges.files.documents.names import ALIASES, plain, stem
from lanestitch.errors import SettingsError

_SHORT = {"t": "timestamp", "time": "timestamp", "x": "x_position", "y": "y_position", "class": "vehicle_class"}
_SHORT |= {"lon": "longitude", "lat": "latitude", "x_center": "x_centre"}
_CHOICES = {
    "time_unit": tuple(PER_SECOND),
    "decimal": (".", ","),
    "layout": (*LAYOUTS, "none"),
    "coordinates": ("road", "map"),
}


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """Whatever is None is worked out from the file."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """For one of our field names, the file's name. An empty name leaves the field out."""
    time_unit: str | None = None
    frame_rate: float | None = None
    encoding: str | None = None
    decimal: str | None = None
    units: str | None = None
    """Of the run."""
    layout: str | None = None
    coordinates: str | None = None
    centreline: object = None
    """A path, a shape or points."""
    say: Callable[[str], object] = logging.getLogger("lanestitch.input").info
    """Is told what was assumed, and what was done."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", {_field(*pair): str(pair[1]) for pair in self.columns.items()})
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise SettingsError(f"--{name.replace('_', '-')} is one of {' '.join(choices)}, not {value!r}")
        if self.centreline is not None and self.coordinates == "road":
            raise SettingsError("--coordinates road leaves positions as they are, and takes no --centreline")
        if self.frame_rate is not None and not 0 < self.frame_rate < math.inf:
            raise SettingsError(f"--frame-rate must be above 0, not {self.frame_rate:g}")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise SettingsError(f"--encoding: {self.encoding!r} is not a known text encoding") from None


def _field(wanted: str, name: object) -> str:
    """A position that is called `lon` or `lane` is one."""
    wanted = _SHORT.get(wanted, wanted)
    if wanted not in ALIASES:
        raise SettingsError(f"--columns: there is no field {wanted!r}; the fields are {', '.join(ALIASES)}")
    others = ("longitude", "latitude", "lane") if wanted in ("x_position", "y_position") else ()
    return next((each for each in others if stem(str(name)) in map(plain, (each, *ALIASES[each]))), wanted)


NO_OPTIONS = InputOptions()
