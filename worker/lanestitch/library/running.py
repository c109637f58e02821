"""Stitch a whole recording. The command and the library differ only in where the results go."""

import contextlib
from collections.abc import Callable, Iterator
from itertools import chain, islice

from lanestitch.edges.files import Recording
from lanestitch.library.background import has_second_core, in_background
from lanestitch.library.tally import Tally
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, BadRecord, Fragment, Reject
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage.stage import LinkCost
from lanestitch.stream.wire.handoff import Handoff

WORTH_A_PROCESS = 2000
"""Fragments."""

_STAGE_MEMORY = 32 << 20
_BATCH = 256


def stitch_recording(
    recording: Recording,
    settings: Settings,
    tally: Tally,
    advance: Callable[[int], object],
    link_cost: LinkCost | None = None,
    *,
    may_fork: bool = False,
) -> None:
    """With `may_fork`, a second process runs the segment stage, which is about half of the work."""
    pipeline = Pipeline(settings, link_cost=link_cost, in_order=recording.in_order, memory=_STAGE_MEMORY)
    tally.beside = recording.beside
    linked = _linked(recording, pipeline)
    forks = may_fork and (recording.fragments or 0) >= WORTH_A_PROCESS and has_second_core()
    with in_background(linked) if forks else contextlib.nullcontext(linked) as batches:
        for count, outputs in batches:
            tally.write(pipeline.results(outputs))
            tally.fragments += count
            advance(count)


def _linked(recording: Recording, pipeline: Pipeline) -> Iterator[tuple[int, list[Handoff | Reject]]]:
    """How many more fragments are taken, and what they gave. Each step is quicker for doing many before the next."""
    arrivals = chain((Arrival(roster, recording.name) for roster in recording.rosters), recording)
    size = 1 if recording.fragments is None else _BATCH
    while batch := list(islice(arrivals, size)):
        yield sum(isinstance(each.record, Fragment | BadRecord) for each in batch), []
        yield from _in_lists(chain.from_iterable(map(pipeline.handoffs, batch)))
    yield from _in_lists(pipeline.last_handoffs())


def _in_lists(outputs: Iterator[Handoff | Reject]) -> Iterator[tuple[int, list[Handoff | Reject]]]:
    while some := list(islice(outputs, _BATCH)):
        yield 0, some
