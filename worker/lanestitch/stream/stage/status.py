"""What a task tells the outside about itself."""

from dataclasses import dataclass

Timings = dict[str, float]
"""Seconds spent so far in each of STEPS."""

STEPS = ("admit", "add_node", "find_min_cycle", "clean_graph", "reconstruct")


def new_timings() -> Timings:
    return dict.fromkeys(STEPS, 0.0)


@dataclass(slots=True)
class Status:
    """One segment in the segment stage, or one road in the corridor stage. Counts run from the task's creation."""

    corridor: str
    direction: int
    segment: str | None
    watermark: float | None = None
    idle: bool = False
    silent_for: float = 0.0
    unheard: tuple[str, ...] = ()
    """Of a road: the segments in its roster that have sent nothing."""
    open_fragments: int = 0
    nodes: int = 0
    edges: int = 0
    fragments: int = 0
    late: int = 0
    links: int = 0
    doubtful_links: int = 0
    chains: int = 0
