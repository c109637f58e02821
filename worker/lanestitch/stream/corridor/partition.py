"""The corridor stage for all the roads of one partition."""

from dataclasses import replace

from lanestitch.stream.corridor.assembly import Result
from lanestitch.stream.corridor.stitching import Road
from lanestitch.stream.stage.stage import NO_TICK, TICK, Context
from lanestitch.stream.stage.status import Status
from lanestitch.stream.wire.handoff import Handoff, State

RoadKey = tuple[str, int]
"""Corridor and direction."""


class Roads:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.roads: dict[RoadKey, Road] = {}
        self.recordings: dict[RoadKey, int] = {}
        """How many finishes have passed."""
        self._counts: dict[RoadKey, Status] = {}

    def receive(self, handoff: Handoff) -> list[Result]:
        """Take a handoff of the road's present recording."""
        key = handoff.corridor, handoff.direction
        road = self.road(key)
        results = road.receive(handoff)
        if road.finished:
            del self.roads[key]
            self.recordings[key] = handoff.recording + 1
        return results

    def road(self, key: RoadKey) -> Road:
        if key not in self.roads:
            self.roads[key] = Road(self.context, self._counts.setdefault(key, Status(*key, None)))
        return self.roads[key]

    def status(self) -> list[Status]:
        """Every road that has had traffic. One that has finished keeps its counts."""
        return [self._status(key) for key, counts in self._counts.items() if counts.fragments or self._is_open(key)]

    def _is_open(self, key: RoadKey) -> bool:
        return key in self.roads and bool(self.roads[key].feeds)

    def _status(self, key: RoadKey) -> Status:
        if not self._is_open(key):
            return replace(self._counts[key], idle=True)
        road = self.roads[key]
        return replace(
            road.stage.measured(),
            watermark=None if road.stage.tick == NO_TICK else road.stage.tick * TICK,
            idle=all(feed.state is not State.OPEN for feed in road.feeds.values()),
            open_fragments=road.stage.fragments,
            unheard=tuple(sorted(road.unheard())),
        )
