"""Send results to their files, and account for them at the end."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from lanestitch.edges.files.documents.layouts import Beside
from lanestitch.edges.files.io.formats import StrPath
from lanestitch.edges.files.writing.writers import open_writer
from lanestitch.edges.text import one_line
from lanestitch.stream.records.alarm import alarm
from lanestitch.stream.records.public import Reason, Reject, Trajectory


class Tally:
    def __init__(
        self, trajectories: Callable[[Trajectory, Beside], object], rejects: Callable[[Reject], object] | None
    ) -> None:
        self._keep_trajectory, self._keep_reject = trajectories, rejects
        self.beside: Callable[[Trajectory], Beside] = lambda _: {}
        self.fragments = self._trajectories = self._stitched = 0
        self._reasons: Counter[Reason] = Counter()
        self._examples: dict[Reason, str] = {}

    def write(self, results: Iterable[Trajectory | Reject]) -> None:
        for result in results:
            if isinstance(result, Trajectory):
                self._trajectories += 1
                self._stitched += len(result.fragment_ids)
                self._keep_trajectory(result, self.beside(result))
            else:
                self._reasons[result.reason] += 1
                self._examples.setdefault(result.reason, f"{result.source}: {result.detail}")
                if self._keep_reject:
                    self._keep_reject(result)

    def summary(self, seconds: float) -> str:
        lines = [
            f"fragments in      {self.fragments:>9,}  in {seconds:.1f} s, {self.fragments / seconds:,.0f} a second",
            f"trajectories out  {self._trajectories:>9,}  of {self._stitched:,} fragments",
            f"rejects           {self._reasons.total():>9,}",
        ]
        if self._reasons and not self._keep_reject:
            lines[-1] += "  not kept: add --rejects rejects.jsonl to keep them"
        for reason, count in self._reasons.most_common():
            lines.append(f"  {reason.value:<16}{count:>9,}  first at {one_line(self._examples[reason])}")
        return "\n".join(lines)

    def alarm(self) -> str | None:
        return alarm(self._reasons, self._examples, self._stitched)


@contextlib.contextmanager
def open_tally(output: StrPath, rejects: StrPath | None, *, live: bool = False) -> Iterator[Tally]:
    """Both files appear, or neither."""
    with contextlib.ExitStack() as names, contextlib.ExitStack() as stack:
        yield Tally(
            stack.enter_context(open_writer(output, "trajectories", live=live, named_by=names)).write,
            stack.enter_context(open_writer(rejects, "rejects", live=live, named_by=names)).write if rejects else None,
        )
