"""The generated parts of docs/figures.md: the figures, the formats, the delays, and what a longer road costs."""

import os
import platform
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from benchmarks.figures import Figure, markdown, rounded
from benchmarks.stitching import FORMATS

PAGE = Path(__file__).parent.parent / "docs" / "figures.md"

_SHOWN = (
    *("stitch_rate", "stitch_memory", "duration_time", "duration_memory", "road_free", "road_stop-and-go"),
    *("worker_rate", "second_wall", "second_cpu", "checkpoint_live", "restart", "sigkill", "sigterm"),
    *("jam_speed", "jam_fragments", "jam_input", "jam_pace", "jam_load", "jam_live", "jam_memory"),
    *("jam_first", "jam_restart"),
)
"""What bears on the size of a deployment. The command prints the rest too."""


def hardware() -> str:
    described = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", described.read_text()) if described.exists() else []
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GB; {platform.system()}, "
        f"Python {platform.python_version()}, numba {version('numba')}"
    )


def refreshed(page: str, figures: Sequence[Figure], file: Path | None) -> str:
    command = f"python -m benchmarks {file.name}" if file else "python -m benchmarks"
    parts = {
        "figures": f"`{command}` on {hardware()}.\n\n{listed(each for each in figures if each.name in _SHOWN)}",
        "formats": formats(figures),
        "delay": delays(figures),
        "spread": spread(figures),
        "long": listed(each for each in figures if each.name.startswith("long_")),
    }
    return with_parts(page, parts)


def listed(figures: Iterable[Figure]) -> str:
    return markdown(("What", "Figure"), (figure.cells[:2] for figure in figures))


def with_parts(page: str, parts: Mapping[str, str]) -> str:
    """Put each text between the comments that bear its name, where the page has them."""

    def filled(part: re.Match[str]) -> str:
        return f"<!-- {part[1]} -->\n{parts[part[1]]}\n<!-- /{part[1]} -->" if part[1] in parts else part[0]

    return re.sub(r"(?s)<!-- (\w+) -->\n.*?<!-- /\1 -->", filled, page)


def formats(figures: Sequence[Figure]) -> str:
    """A row for each file format. One core has no gain to show."""
    values = {figure.name: rounded(figure.value) for figure in figures}
    header = "`stitch`", "CPU, s", "Merely reading and writing, s", "Pace on two cores"
    rows = (
        [title, *(values.get(f"{form}_{what}", "") for what in ("cpu", "plain", "cores"))]
        for form, (title, _) in FORMATS.items()
    )
    return markdown(header, rows)


def delays(figures: Sequence[Figure]) -> str:
    """A row for each kind of traffic, from its four figures in the order that they are measured."""
    rows = defaultdict(list)
    for figure in figures:
        if traffic := re.fullmatch(r"delay_\w+ (.*), (?:no )?marks", figure.name):
            rows[traffic[1].capitalize()].append(rounded(figure.value))
    header = "Seconds", "With marks: median", "99th percentile", "With none: median", "99th percentile"
    return markdown(header, ([traffic, *cells] for traffic, cells in rows.items()))


def spread(figures: Sequence[Figure]) -> str:
    """A row for each stage, and in each cell the shorter road's figure and the longer one's."""
    rows: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for figure in figures:
        if found := re.fullmatch(r"spread (\w+) (\w+) (?:short|long)", figure.name):
            rows[found[1].capitalize()][found[2]].append(rounded(figure.value))
    header = "Busiest task", "CPU, s", "Memory, MB", "Scratch files, MB", "Checkpoint, MB", "Restore, s"
    return markdown(header, ([stage, *map(" → ".join, cells.values())] for stage, cells in rows.items()))
