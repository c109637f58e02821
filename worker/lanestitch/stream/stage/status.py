"""What a task tells the outside about itself."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from lanestitch.stream.records.findings import Finding

Timings = dict[str, float]
"""Seconds spent so far in each of STEPS."""

STEPS = ("admit", "add_node", "find_min_cycle", "clean_graph", "reconstruct")


def new_timings() -> Timings:
    return dict.fromkeys(STEPS, 0.0)


FeedState = Literal["open", "idle", "ended", "left behind", "unheard"]


class FeedStatus(NamedTuple):
    """One segment, as its road sees it."""

    segment: str
    partition: int | None
    """Of the fragments topic. None while it is unheard."""
    state: FeedState
    reported: float | None = None
    """The event time up to which it has reported."""
    behind: float = 0.0
    """Seconds by which that trails the road's other segments."""
    split: bool = False
    """Its records go to another partition as well."""
    late: int = 0
    """Fragments that came behind the road."""


@dataclass(slots=True)
class Status:
    """One segment in the segment stage, or one road in the corridor stage. Counts run from the task's creation."""

    corridor: str
    direction: int
    segment: str | None
    watermark: float | None = None
    idle: bool = False
    silent_for: float = 0.0
    feeds: tuple[FeedStatus, ...] = ()
    waits_for: str | None = None
    """Of a road that has input which it cannot use yet."""
    advanced: float | None = None
    """When a road last moved or began to wait, by the wall clock."""
    open_fragments: int = 0
    nodes: int = 0
    edges: int = 0
    fragments: int = 0
    late: int = 0
    links: int = 0
    doubtful_links: int = 0
    chains: int = 0
    findings: tuple[Finding, ...] = ()
    """Of a road: each of its cameras, and its dark stretches. They outlast a finish."""
