"""Send results where they are kept, and account for them at the end."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

from lanestitch.edges.files import open_writer
from lanestitch.edges.files.documents.layouts import Beside
from lanestitch.edges.files.io.formats import StrPath
from lanestitch.edges.text import one_line
from lanestitch.stream.records.account import Account
from lanestitch.stream.records.public import Reject, Trajectory


class Tally(Account):
    def __init__(self, keep: Callable[[Trajectory, Beside], object], keep_reject: Callable[[Reject], object] | None):
        super().__init__()
        self._keep, self._keep_reject = keep, keep_reject
        self.beside: Callable[[Trajectory], Beside] = lambda _: {}
        self.fragments = 0

    def write(self, results: Iterable[Trajectory | Reject]) -> None:
        for result in results:
            self.add(result)
            if isinstance(result, Trajectory):
                self._keep(result, self.beside(result))
            elif self._keep_reject:
                self._keep_reject(result)

    def summary(self, seconds: float) -> str:
        lines = [
            f"fragments in      {self.fragments:>9,}  in {seconds:.1f} s, {self.fragments / seconds:,.0f} a second",
            f"trajectories out  {self.trajectories:>9,}  of {self.stitched:,} fragments",
            f"rejects           {self.reasons.total():>9,}",
        ]
        if self.reasons and not self._keep_reject:
            lines[-1] += "  not kept: add --rejects rejects.jsonl to keep them"
        for reason, count in self.reasons.most_common():
            lines.append(f"  {reason.value:<16}{count:>9,}  first at {one_line(self.examples[reason])}")
        return "\n".join(lines)


@contextlib.contextmanager
def open_tally(output: StrPath, rejects: StrPath | None, *, live: bool = False) -> Iterator[Tally]:
    """Both files appear, or neither."""
    with contextlib.ExitStack() as names, contextlib.ExitStack() as stack:
        yield Tally(
            stack.enter_context(open_writer(output, "trajectories", live=live, named_by=names)).write,
            stack.enter_context(open_writer(rejects, "rejects", live=live, named_by=names)).write if rejects else None,
        )
