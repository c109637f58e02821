"""Where a run's records ended."""

from collections import Counter

from lanestitch.stream.records.public import Reason, Reject, Trajectory


class Account:
    def __init__(self) -> None:
        self.trajectories = self.stitched = 0
        """The latter counts the fragments in them."""
        self.reasons: Counter[Reason] = Counter()
        self.examples: dict[Reason, str] = {}

    def add(self, result: Trajectory | Reject) -> None:
        if isinstance(result, Trajectory):
            self.trajectories += 1
            self.stitched += len(result.fragment_ids)
        else:
            self.reasons[result.reason] += 1
            self.examples.setdefault(result.reason, f"{result.source}: {result.detail}")

    def alarm(self) -> str | None:
        if (rejected := self.reasons.total()) <= self.stitched:
            return None
        ((reason, count),) = self.reasons.most_common(1)
        return (
            f"most of the input was REJECTED: {rejected:,} of {rejected + self.stitched:,} records, "
            f"{count:,} of them as {reason.value}, such as {self.examples[reason]!r:.300}"
        )
