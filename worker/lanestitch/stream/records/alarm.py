"""What to say when most of a run is rejected."""

from collections import Counter
from collections.abc import Mapping

from lanestitch.stream.records.public import Reason


def alarm(reasons: Counter[Reason], examples: Mapping[Reason, str], stitched: int) -> str | None:
    """`stitched` fragments are in trajectories."""
    if reasons.total() <= stitched:
        return None
    ((reason, count),) = reasons.most_common(1)
    return (
        f"MOST OF THE INPUT WAS REJECTED: {reasons.total():,} of {reasons.total() + stitched:,} records, "
        f"{count:,} of them as {reason.value}, such as {examples[reason]!r:.300}"
    )
