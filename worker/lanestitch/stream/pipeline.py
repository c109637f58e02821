"""Both stages in one process, for files, pipes and the library. The worker runs the same ones, with Kafka between."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

from lanestitch.stream.corridor.assembly import Result
from lanestitch.stream.corridor.partition import Roads
from lanestitch.stream.records.public import Arrival, Finish, Reject, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment.partition import Segments
from lanestitch.stream.stage.stage import Context, LinkCost
from lanestitch.stream.stage.status import Status, new_timings
from lanestitch.stream.wire.handoff import Handoff

_NUDGE_EVERY = 60.0


class Pipeline:
    """`in_order` promises input sorted by last timestamp. Results are the same, but no silent segment delays them."""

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
        self._segments, self._roads = Segments(context, 0, 1, clock), Roads(context)
        self._clock, self._lateness = clock, settings.lateness
        self._next_nudge = -math.inf if in_order else math.inf

    def accept(self, arrival: Arrival) -> Iterable[Trajectory | Reject]:
        """Take one record, and give what it made final."""
        outputs = self._segments.accept(arrival, self._clock())
        if not outputs:
            return ()
        watermarks = (segment.watermark for segment in self._segments.segments.values())
        if self._next_nudge < math.inf and (latest := max(watermarks, default=-math.inf)) > self._next_nudge:
            # Slightly short of the latest record, as another may end at the same time.
            outputs += self._segments.advance(latest + self._lateness - 1.0)
            self._next_nudge = latest + _NUDGE_EVERY
        return self._forward(outputs)

    def finish(self) -> Iterator[Trajectory | Reject]:
        """End the recording, and give all that was still open."""
        for corridor in sorted({*self._segments.corridors, *(key[0] for key in self._segments.segments)}):
            last = self._segments.corridors.get(corridor)
            name = "end" if last is None or last.last_finish != "end" else "end again"
            yield from self.accept(Arrival(Finish(name, (corridor,))))

    def status(self) -> list[Status]:
        return self._segments.status() + self._roads.status()

    def _forward(self, outputs: list[Handoff | Reject]) -> Iterable[Trajectory | Reject]:
        results: list[Result | Reject] = []
        for output in outputs:
            results += [output] if isinstance(output, Reject) else self._roads.receive(output)
        return (result if isinstance(result, Reject) else result() for result in results)
