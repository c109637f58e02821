"""The look that all pictures share, and how they are saved."""

import contextlib
import io
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from lanestitch.edges.files.writing.atomic import atomic_file
from lanestitch.edges.text import one_line

PALETTE = ("#2b7bba", "#f28522", "#2ca25f", "#e0393e", "#9467bd", "#12b0c4", "#e668b5", "#b5a21b", "#a6603c")
SPEED_COLOURS = LinearSegmentedColormap.from_list("speed", ["#b3132b", "#f06a2b", "#eec21f", "#45ac54", "#1c72b8"], 24)

_STYLE: dict[Any, object] = {
    "text.parse_math": False,  # Names come from the data, and may hold dollar signs.
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 12),
    "legend.frameon": False,
    "agg.path.chunksize": 20_000,
}
_DOTS_AN_INCH = 125
_LONGEST_NAME = 40
_LAST_DATE = 2.5e11


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it without pyplot."""
        with matplotlib.rc_context(_STYLE):
            self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def moment(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC" if 0 <= time < _LAST_DATE else f"{time:g}"


def short(name: str) -> str:
    """A name from the user's data, fit for a title."""
    name = one_line(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}\N{HORIZONTAL ELLIPSIS}"


@contextlib.contextmanager
def canvas(path: Path | None, width: float, height: float) -> Iterator[Figure]:
    """A figure of so many inches, saved to any `path` in the format of its extension once the block ends well."""
    with matplotlib.rc_context(_STYLE):
        figure = _Shown((width, height), _DOTS_AN_INCH, layout="constrained")
        yield figure
        if path:
            with atomic_file(path) as file:
                figure.savefig(file, format=path.suffix[1:].lower())
