"""The library's entry point."""

import warnings
from collections.abc import Callable, Iterable

from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.account import Account
from lanestitch.stream.records.public import Arrival, Fragment, ProgressMark, Reject, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage.stage import LinkCost


class Stitcher:
    """Stitches fragments into trajectories in this process, exactly as the worker would.

    Add fragments in order of last timestamp, give or take `Settings.lateness`. A fragment that ends in no trajectory
    goes to `on_reject`; without one it is appended to `rejects`, which the caller may empty at any time.

    There is no clock here to declare a segment idle: send progress marks for one that is silent, or its road waits.

    `link_cost(earlier, later, cost)` may replace the built-in cost, in nats, of two fragments being one vehicle.
    Lower is likelier, and `math.inf` forbids it. It is asked only about pairs that a vehicle's motion could join.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        link_cost: LinkCost | None = None,
        on_reject: Callable[[Reject], object] | None = None,
    ) -> None:
        self.rejects: list[Reject] = []
        self._on_reject, self._account = on_reject, Account()
        self._pipeline = Pipeline(settings or Settings(), link_cost=link_cost)

    def add(self, record: Fragment | ProgressMark) -> list[Trajectory]:
        """Take a fragment or a progress mark, and return the trajectories that became final."""
        if not isinstance(record, Fragment | ProgressMark):
            raise TypeError(f"add() takes a Fragment or a ProgressMark, not {type(record).__name__}")
        return self._sort_out(self._pipeline.accept(Arrival(record, "Stitcher.add")))

    def preview(self) -> list[Trajectory]:
        """The open vehicles as the solver has them now, joined across segments. It changes no result.

        A fragment shows once it is `lateness` old, even if it will prove to be a false positive. A vehicle keeps its id
        while it keeps its first fragment; its final trajectory has another. The records are shared between calls, so
        leave their arrays as they are.
        """
        return self._pipeline.preview()

    def finish(self) -> list[Trajectory]:
        """End the recording and return all that was still open. The stitcher can then take another recording.

        Warns if most of the recording was rejected.
        """
        trajectories = self._sort_out(self._pipeline.finish())
        alarm, self._account = self._account.alarm(), Account()
        if alarm:
            warnings.warn(alarm, stacklevel=2)
        return trajectories

    def _sort_out(self, results: Iterable[Trajectory | Reject]) -> list[Trajectory]:
        trajectories = []
        for result in results:
            self._account.add(result)
            if isinstance(result, Trajectory):
                trajectories.append(result)
            else:
                (self._on_reject or self.rejects.append)(result)
        return trajectories
