"""The corridor stage for all the roads of one partition."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

from lanestitch.stream.corridor.finishes import Recordings
from lanestitch.stream.corridor.stitching import Road
from lanestitch.stream.records.legs import Dispatch
from lanestitch.stream.stage.stage import NO_TICK, TICK, Context
from lanestitch.stream.stage.status import Status
from lanestitch.stream.wire.handoff import Census, Handoff

RoadKey = tuple[str, int]
"""Corridor and direction."""

log = logging.getLogger(__name__)


class Roads:
    """Work is done as the dispatches are read. Read them all before the next call."""

    def __init__(self, context: Context, clock: Callable[[], float]) -> None:
        self.context = context
        self.roads: dict[RoadKey, Road] = {}
        self.recordings: dict[RoadKey, Recordings] = defaultdict(Recordings)
        self.homes = 1
        """How many partitions new vehicles are spread over."""
        self._clock = clock
        self._counts: dict[RoadKey, Status] = {}

    def receive(self, handoff: Handoff) -> Iterator[Dispatch]:
        """Take a handoff that its partition sent after the last of its finishes that has passed."""
        key = handoff.corridor, handoff.direction
        road = self.road(key)
        if not isinstance(handoff.body, Census):
            assert handoff.segment is not None
            road.take((handoff.partition, handoff.segment), handoff.body)
        elif handoff.body.finished:
            road.finishes.take(handoff.partition, handoff.body, self._clock())
        return self.work(key)

    def delivered(self, time: float) -> Iterator[Dispatch]:
        """All that reached the fragments topic before `time`, by the clock, has come here. Waits may run out."""
        patience = self.context.settings.idle_timeout
        for key, road in list(self.roads.items()):
            road.feeds.delivered(time, patience)
            if road.finishes.lapse(time - patience):
                log.warning("%s goes on, though a finish has missed partitions %s", road.name, road.finishes.missing())
            yield from self.work(key)

    def work(self, key: RoadKey) -> Iterator[Dispatch]:
        road = self.roads[key]
        road.finishes.lapse(-math.inf)
        yield from road.work()
        if road.feeds.least_tick() is None and road.finishes.is_over():
            road.finishes.end()
            self._counts[key].findings = road.stage.findings(fresh=True) or self._counts[key].findings
            del self.roads[key]

    def road(self, key: RoadKey) -> Road:
        if key not in self.roads:
            counts = self._counts.setdefault(key, Status(*key, None))
            self.roads[key] = Road(self.context, counts, self.recordings[key], lambda: self.homes, self._clock)
        return self.roads[key]

    def status(self) -> list[Status]:
        """Every road that has had traffic. One that has finished keeps its counts."""
        return [self._status(key) for key, counts in self._counts.items() if counts.fragments or self._is_open(key)]

    def _is_open(self, key: RoadKey) -> bool:
        return key in self.roads and bool(self.roads[key].feeds.all)

    def _status(self, key: RoadKey) -> Status:
        if not self._is_open(key):
            return replace(self._counts[key], idle=True)
        road = self.roads[key]
        return replace(
            road.stage.measured(),
            watermark=None if road.stage.tick == NO_TICK else road.stage.tick * TICK,
            idle=road.feeds.least_tick() is None,
            open_fragments=road.stage.fragments,
            feeds=road.feeds.status(),
            waits_for=road.waits_for(),
            advanced=road.advanced,
            findings=road.stage.findings(),
        )
