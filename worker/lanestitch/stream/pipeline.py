"""All the stages in one process, for files, pipes and the library. The worker runs the same, with Kafka between."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

from lanestitch.stream.assembly.partition import Vehicles
from lanestitch.stream.corridor.partition import Roads
from lanestitch.stream.preview.roads import Preview
from lanestitch.stream.records.findings import Finding
from lanestitch.stream.records.public import Arrival, Finish, Reject, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment.partition import Segments
from lanestitch.stream.stage.stage import Context, LinkCost
from lanestitch.stream.stage.status import Status, new_timings
from lanestitch.stream.wire.handoff import Handoff

_NUDGE_EVERY = 60.0


class Pipeline:
    """`in_order` promises input sorted by last timestamp. Results are the same, but no silent segment delays them.

    Work is done as the results are read. Read them all before the next call.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        clock: Callable[[], float] = time.time,
        link_cost: LinkCost | None = None,
        in_order: bool = False,
        memory: float = math.inf,
    ) -> None:
        self.timings = new_timings()
        context = Context(settings, self.timings, link_cost, memory)
        self._segments, self._roads = Segments(context, 0, 1, clock), Roads(context, clock)
        self._vehicles, self._clock = Vehicles(context), clock
        self._preview = Preview(context, self._segments, self._roads, self._vehicles)
        self._next_nudge = -math.inf if in_order else math.inf

    def accept(self, arrival: Arrival) -> Iterator[Trajectory | Reject]:
        """Take one record, and give what it made final."""
        return self.results(self.handoffs(arrival))

    def finish(self) -> Iterator[Trajectory | Reject]:
        """End the recording, and give all that was still open."""
        return self.results(self.last_handoffs())

    def results(self, outputs: Iterable[Handoff | Reject]) -> Iterator[Trajectory | Reject]:
        """The later stages alone. They share nothing with the segment stage, which may run in another process."""
        for output in outputs:
            if isinstance(output, Handoff):
                for dispatch in self._roads.receive(output):
                    yield from self._vehicles.receive(dispatch)
            else:
                yield output

    def handoffs(self, arrival: Arrival) -> Iterator[Handoff | Reject]:
        """The segment stage's part of `accept`."""
        segments = self._segments
        yield from filter(None, segments.accept(arrival, self._clock()))
        if isinstance(arrival.record, Finish):
            self._preview.forget()
        if segments.latest > self._next_nudge:
            self._next_nudge = segments.latest + _NUDGE_EVERY
            # Slightly short of the latest record, as another may end at the same time.
            yield from filter(None, segments.advance(segments.latest - 1.0))

    def last_handoffs(self) -> Iterator[Handoff | Reject]:
        """The segment stage's part of `finish`."""
        for corridor in sorted({*self._segments.corridors, *(key[0] for key in self._segments.segments)}):
            last = self._segments.corridors.get(corridor)
            name = "end" if last is None or last.last_finish != "end" else "end again"
            yield from self.handoffs(Arrival(Finish(name, (corridor,))))

    def preview(self) -> list[Trajectory]:
        """The open vehicles as the solver has them now. It changes no result."""
        return self._preview.trajectories()

    def status(self) -> list[Status]:
        return self._segments.status() + self._roads.status()

    def findings(self) -> list[Finding]:
        """What the traffic so far shows of each road's cameras and dark stretches, road by road in order of x."""
        roads = sorted(self._roads.status(), key=lambda road: (road.corridor, -road.direction))
        return [finding for road in roads for finding in road.findings]
