"""Stitch a whole recording. The command and the library differ only in where the results go."""

from collections.abc import Callable
from itertools import chain

from lanestitch.edges.files import Recording
from lanestitch.library.tally import Tally
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, BadRecord, Fragment
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage.stage import LinkCost

_STAGE_MEMORY = 32 << 20


def stitch_recording(
    recording: Recording,
    settings: Settings,
    tally: Tally,
    advance: Callable[[int], object],
    link_cost: LinkCost | None = None,
) -> None:
    pipeline = Pipeline(settings, link_cost=link_cost, in_order=recording.in_order, memory=_STAGE_MEMORY)
    tally.beside = recording.beside
    for arrival in chain((Arrival(roster, recording.name) for roster in recording.rosters), recording):
        tally.write(pipeline.accept(arrival))
        if isinstance(arrival.record, Fragment | BadRecord):
            tally.fragments += 1
            advance(1)
    tally.write(pipeline.finish())
