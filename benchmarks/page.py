"""The generated parts of docs/figures.md: the figures, the delays, and the sizing that follows from them."""

import os
import platform
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from benchmarks.bench import MILE
from benchmarks.figures import Figure, markdown, rounded
from benchmarks.workers import JAM
from lanestitch.stream.records.settings import Settings

PAGE = Path(__file__).parent.parent / "docs" / "figures.md"

_SHOWN = (
    *("stitch_rate", "stitch_memory", "duration_time", "duration_memory", "road_free", "road_stop-and-go"),
    *("worker_rate", "second_wall", "second_cpu", "checkpoint_live", "restart", "sigkill", "sigterm"),
    *("jam_pace", "jam_load", "jam_live", "jam_memory", "jam_restart", "jam_speed"),
)
"""What bears on the size of a deployment. The command prints the rest too."""

_MILES = (4, 20, 100)
_SHORT_PARTS = 300.0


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
    table = markdown(("What", "Figure"), (figure.cells[:2] for figure in figures if figure.name in _SHOWN))
    parts = {"figures": f"`{command}` on {hardware()}.\n\n{table}", "delay": delays(figures), "sizing": sizing(figures)}
    return with_parts(page, parts)


def with_parts(page: str, parts: Mapping[str, str]) -> str:
    """Put each text between the comments that bear its name, where the page has them."""

    def filled(part: re.Match[str]) -> str:
        return f"<!-- {part[1]} -->\n{parts[part[1]]}\n<!-- /{part[1]} -->" if part[1] in parts else part[0]

    return re.sub(r"(?s)<!-- (\w+) -->\n.*?<!-- /\1 -->", filled, page)


def delays(figures: Sequence[Figure]) -> str:
    """A row for each kind of traffic, from its four figures in the order that they are measured."""
    rows = defaultdict(list)
    for figure in figures:
        if traffic := re.fullmatch(r"delay_\w+ (.*), (?:no )?marks", figure.name):
            rows[traffic[1].capitalize()].append(rounded(figure.value))
    header = "Seconds", "With marks: median", "99th percentile", "With none: median", "99th percentile"
    return markdown(header, ([traffic, *cells] for traffic, cells in rows.items()))


def sizing(figures: Sequence[Figure]) -> str:
    """The jam's figures, scaled to longer corridors."""
    found = {figure.name: figure.value for figure in figures}
    columns = [size(found, miles) for miles in _MILES]
    rows = ([what, *(rounded(column[what]) for column in columns)] for what in columns[0])
    return markdown(("Jammed throughout", *(f"{miles} miles" for miles in _MILES)), rows)


def size(found: dict[str, float], miles: float) -> dict[str, float]:
    times, crossing = miles * MILE / JAM.length, 3600 * miles / found["jam_speed"]

    def held(longest: float) -> float:
        """A vehicle's samples wait from its entry, or its last part, so they are half that time old on average."""
        return times * found["jam_packed"] / 2 * min(crossing, longest) / 2

    return {
        "Segments of half a mile, both directions": times * 2 * JAM.segments,
        "Fragments a second": times * found["jam_fragments"],
        "Input, MB/s": times * found["jam_input"],
        "Input and checkpoints, MB/s": times * found["jam_input"] * (1 + found["jam_live"]),
        "Cores to keep pace": times * found["jam_load"],
        "Cores to clear an hour's backlog in ten minutes": times * (3600 + 600) / 600 / found["jam_pace"],
        "One direction's corridor task: cores, at least": times * found["jam_corridor"] / 100 / found["jam_pace"] / 2,
        "The same task: samples held on disk, MB": held(Settings().max_trajectory_duration),
        f"The same with `max_trajectory_duration = {_SHORT_PARTS:g}`": held(_SHORT_PARTS),
    }
