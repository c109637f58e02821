"""What a user can say about an input file that the file does not say itself."""

import codecs
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from lanestitch.edges.files.documents.names import ALIASES
from lanestitch.errors import SettingsError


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
    """Of the run. A column that declares another unit is refused."""

    def __post_init__(self) -> None:
        for name in self.columns:
            if name not in ALIASES:
                raise SettingsError(f"--columns: there is no field {name!r}; the fields are {', '.join(ALIASES)}")
        if self.frame_rate is not None and not 0 < self.frame_rate < math.inf:
            raise SettingsError(f"--frame-rate must be above 0, not {self.frame_rate:g}")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise SettingsError(f"--encoding: {self.encoding!r} is not a known text encoding") from None


NO_OPTIONS = InputOptions()
