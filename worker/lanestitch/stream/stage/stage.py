"""What a segment and a road both do: put items in order of their ends, stitch them, and clean at each tick."""

import heapq
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from operator import attrgetter
from time import perf_counter
from typing import Generic, NamedTuple, TypeVar

from lanestitch.association.window.window import Run, Window
from lanestitch.stream.checkpoint.scratch import Store
from lanestitch.stream.records.findings import Finding
from lanestitch.stream.records.pieces import PackedFragment, Piece
from lanestitch.stream.records.public import Fragment
from lanestitch.stream.records.settings import FEET_PER_UNIT, Settings
from lanestitch.stream.stage.calibration import Batch, Calibration, Waiting
from lanestitch.stream.stage.instrument import Instrument
from lanestitch.stream.stage.status import Status, Timings
from lanestitch.stream.wire.surveys import Survey, encode_survey

TICK = 2.0
"""Seconds of event time between cleanings. Tick k is at Unix time k * TICK."""

NO_TICK = -(1 << 40)
SURE = 0.99

TASK_MEMORY = 1 << 20
"""The `Context.memory` of a worker, which may hold many stages."""

_NEWS_EVERY = 16.0  # Seconds.

Item = TypeVar("Item", PackedFragment, Piece)
Step = TypeVar("Step")

LinkCost = Callable[[Fragment, Fragment, float], float]
"""Given two fragments and the built-in cost in nats of their being one vehicle, the cost to use instead."""


class Context(NamedTuple):
    """What all the stages of one task share."""

    settings: Settings
    timings: Timings
    link_cost: LinkCost | None = None
    memory: float = math.inf
    """Bytes of fragments that each stage keeps in memory. The rest wait in scratch files."""
    guarded: bool = False
    """A worker would meet a record that it fails on again at every start, so it must get past it."""

    def survives(self, fault: Exception) -> bool:
        """A lack of memory or a bad disk is no record's fault."""
        return self.guarded and not isinstance(fault, MemoryError | OSError)


def tick_at(time: float) -> int:
    """The first tick that is not before `time`."""
    return math.ceil(time / TICK)


class Stage(Generic[Item]):
    """Each item gets a ticket on arrival, waits for its turn, and then becomes a node of the window."""

    def __init__(self, context: Context, status: Status) -> None:
        settings = context.settings
        self.status = status
        self.tick = NO_TICK
        self.items: Store[int, Item] = Store(context.memory, attrgetter("weight"))
        self.fragments = 0
        """In all the items."""
        self.next_ticket = 0
        self.waiting: Waiting = []
        self.window = Window(settings.max_gap, settings.window)
        self.tickets: dict[int, int] = {}
        """The item of each node."""
        self.unfinished: dict[tuple[str, int, int], int] = {}
        """The node of each piece whose successor is still to come."""
        self.unsettled: set[int] = set()
        """Items that have been queued, and not yet passed on."""
        self._just_settled: list[int] = []
        self._sizes: dict[int, int] = {}
        """Of the items that have several fragments."""
        self._settings = settings
        self._timings, self._link_cost = context.timings, context.link_cost
        self._feet = FEET_PER_UNIT[settings.units]
        self.calibration = self._new_calibration()
        self.instrument = Instrument(status.corridor, status.direction, self._feet)
        self.next_news = -math.inf
        self._findings: tuple[object, tuple[Finding, ...]] = None, ()

    def __len__(self) -> int:
        return len(self.waiting) + len(self.window)

    def item(self, node: int) -> Item:
        return self.items[self.tickets[node]]

    def store(self, item: Item) -> int:
        ticket = self.next_ticket
        self.next_ticket += 1
        self.items[ticket] = item
        self.fragments += (size := item.size)
        if size > 1:
            self._sizes[ticket] = size
        return ticket

    def keep_stored(self, tickets: list[int], size: int, decode: Callable[[], Iterable[Item]]) -> None:
        """Items of a checkpoint, each of `size` fragments. None is needed at once, and many never again."""
        self.items.defer(tickets, decode)
        self.fragments += size * len(tickets)
        self._sizes.update(dict.fromkeys(tickets if size > 1 else (), size))

    def queue(self, ticket: int) -> None:
        item = self.items[ticket]
        self.unsettled.add(ticket)
        heapq.heappush(self.waiting, (item.end, item.rank, ticket, item.chain_start))

    def ticks(
        self, last: int | None, next_event: Callable[[], int | None], next_look: Callable[[], int] = lambda: NO_TICK
    ) -> Iterator[int]:
        """The ticks to run up to `last`, or until nothing is left.

        With an empty window it skips to the next event. With any other it skips no further than `next_look`.
        """
        while last is None or self.tick < last:
            due, furthest = self.tick + 1, next_look() if len(self.window) else last
            if furthest is None or furthest > due:
                events = [tick_at(self.waiting[0][0]) if self.waiting else None, next_event(), furthest]
                if (soonest := min((event for event in events if event is not None), default=None)) is None:
                    return
                due = max(due, soonest)
            if last is not None and due > last:
                self.tick = last
                return
            self.tick = due
            yield due

    def in_place(self, steps: Iterator[Step]) -> Iterator[Step]:
        """Take steps that run ticks, and between them and after them be at the tick where they began."""
        here = self.tick
        try:
            for step in steps:
                reached, self.tick = self.tick, here
                yield step
                self.tick = reached
        finally:
            self.tick = here

    def stitch(self, until: float, ready: Collection[int] = ()) -> None:
        """Add to the graph every waiting item that ends at `until` or before, or is among the tickets `ready`."""
        window, began, placing = self.window, perf_counter(), 0.0
        for batch in self.calibration.admit(self.waiting, until, ready, window.end, self._take_surveys):
            self.describe(batch)
            proposals = window.propose(len(batch.items), self._custom_cost if self._link_cost else None)
            costed = perf_counter()
            window.place(proposals, self._join(batch.items, window.end - len(batch.items)))
            placing += perf_counter() - costed
        self._timings["add_node"] += perf_counter() - began - placing
        self._timings["find_min_cycle"] += placing

    def describe(self, batch: Batch) -> None:
        """Make these items the window's next nodes."""
        self.tickets.update(enumerate(batch.tickets, self.window.end))
        self.window.describe_nodes(batch.samples, batch.sizes, batch.traits, self._feet)

    def settle(self, horizon: float, run_span: float) -> list[Run]:
        """The runs that are final, given that nothing still to come starts before `horizon`."""
        began, horizon = perf_counter(), min(horizon, self.calibration.bounds[1])
        runs = self.window.release(horizon, run_span, self._custom_cost if self._link_cost else None)
        self.calibration.doubt(runs, self.window.first)
        self._timings["clean_graph"] += perf_counter() - began
        self._just_settled = [self.tickets[node] for run in runs for node in run.nodes + run.guests]
        for run in runs:
            self.status.links += len(run.confidences) - run.confidences.count(None)
            self.status.doubtful_links += len([one for one in run.confidences if one is not None and one < SURE])
            self.status.chains += not (run.continues or run.left_out)
        return runs

    def retire(self, horizon: float) -> tuple[float, float]:
        """Drop the items that the window has done with, and give its bounds on the runs still to come."""
        first, held = self.window.first, self.calibration.bounds
        earliest_end, earliest_start = self.window.retire(min(horizon, held[1]))
        self.calibration.forget(range(first, self.window.first))
        self.release([self.tickets.pop(node) for node in range(first, self.window.first)])
        self.unsettled.difference_update(self._just_settled)
        return min(earliest_end, held[0]), min(earliest_start, held[1])

    def abandon(self) -> list[int]:
        """After a tick has raised: go on with an empty window. Returns the tickets that are the owner's to pass on."""
        unsettled, end = sorted(self.unsettled), self.window.end
        self.release([ticket for ticket in self.tickets.values() if ticket not in self.unsettled])
        self.window = Window(self._settings.max_gap, self._settings.window)
        self.window.first = self.window.end = end
        self.calibration = self._new_calibration()
        self.waiting, self.tickets, self.unfinished, self.unsettled = [], {}, {}, set()
        return unsettled

    def release(self, tickets: list[int]) -> None:
        for ticket in tickets:
            self.fragments -= self._sizes.pop(ticket, 1)
            del self.items[ticket]

    def measured(self) -> Status:
        unreleased, nodes, edges = self.window.size()
        return replace(self.status, open_fragments=unreleased + len(self.waiting), nodes=nodes, edges=edges)

    def survey(self) -> bytes:
        """Of a segment, for its next piece: now and then, what it has found of its cameras."""
        if not self._is_news_due():
            return b""
        return encode_survey(Survey(self.calibration.cameras(), self.window.darkness.stretches()))

    def outgoing(self: "Stage[Piece]", node: int) -> Piece:
        """A settled piece, with all that is known of its cameras' offsets."""
        if self._is_news_due():
            self.instrument.find_frame(self.calibration.cameras())
        return self.item(node).shifted(self.calibration.stamps.offsets([node]), self.instrument.frame)

    def findings(self, fresh: bool = False) -> tuple[Finding, ...]:
        """Of a road. They may be some seconds old, unless `fresh`."""
        moment = self.tick * TICK // _NEWS_EVERY, self.next_news
        if fresh or self._findings[0] != moment:
            found = self.instrument.findings(self.calibration.cameras(), self.window.darkness.stretches())
            self._findings = moment, found
        return self._findings[1]

    def _is_news_due(self) -> bool:
        now = self.tick * TICK
        if now < self.next_news <= now + _NEWS_EVERY:
            return False
        self.next_news = now + _NEWS_EVERY
        return True

    def _take_surveys(self, items: list[Item]) -> None:
        for piece in items if self.status.segment is None else ():
            if isinstance(piece, Piece) and piece.survey:
                self.next_news = self.next_news if piece.segment in self.instrument.surveys else -math.inf
                self.instrument.take(piece.segment, piece.survey)

    def _new_calibration(self) -> Calibration:
        return Calibration(self.items, self._feet, self.status.direction, of_pieces=self.status.segment is None)

    def _join(self, items: list[Item], first_node: int) -> dict[int, int]:
        """The predecessors that the segment stage gave these items' nodes."""
        predecessors: dict[int, int] = {}
        for node, piece in enumerate(items, first_node):
            if not isinstance(piece, Piece):
                break
            if piece.continues:
                self.unfinished[piece.rank] = node
            if piece.predecessor is not None:
                predecessor = self.unfinished.pop((piece.segment, piece.predecessor, piece.partition), None)
                predecessors |= {} if predecessor is None else {node: predecessor}
        return predecessors

    def _custom_cost(self, tail: int, head: int, cost: float) -> float:
        assert self._link_cost
        return float(self._link_cost(self._fragment(tail, -1), self._fragment(head, 0), cost))

    def _fragment(self, node: int, end: int) -> Fragment:
        item, where = self.item(node), self.status
        if isinstance(item, Piece):
            return item.chain[end].unpacked(where.corridor, where.direction, item.segment)
        return item.unpacked(where.corridor, where.direction, where.segment or "")
