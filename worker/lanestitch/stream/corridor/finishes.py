"""When a road's recording ends: once a finish has come from every partition of the fragments topic.

What a partition sends after its finish belongs to the next recording, and waits. A producer may die halfway through
sending a finish, so that wait runs out: the finish *lapses*, and the partition goes on within the same recording.
"""

import math
from dataclasses import dataclass, field

from lanestitch.stream.corridor.feeds import Feeds
from lanestitch.stream.wire.handoff import Census, State

_REMEMBERED = 16


@dataclass
class Recordings:
    """What outlasts a road's recordings."""

    ended: int = 0
    passed: dict[int, int] = field(default_factory=dict)
    """For each partition, how many of its finishes."""
    finishes: tuple[str, ...] = ()
    """The ids of those that ended the last recording."""
    earlier_finishes: tuple[str, ...] = ()
    """The ids of the last few before those."""


class Finishes:
    def __init__(self, recordings: Recordings, feeds: Feeds) -> None:
        self.censuses: dict[int, Census] = {}
        self.lapsed: set[int] = set()
        self._recordings, self._feeds = recordings, feeds
        self._waiting_since: dict[int, float] = {}

    def take(self, partition: int, census: Census, now: float) -> None:
        self.censuses[partition] = census
        self.lapsed.discard(partition)
        # Had this finish ended the last recording, the other partitions would have sent theirs already.
        self._waiting_since[partition] = -math.inf if census.finish in self._recordings.finishes else now

    def adopt(self, partition: int, census: Census, lapsed: bool, now: float) -> None:
        """From a checkpoint."""
        self.take(partition, census, now)
        if lapsed:
            self.lapsed.add(partition)
            del self._waiting_since[partition]

    def go_on(self, partition: int) -> None:
        """The partition has sent a report."""
        if partition in self.lapsed:
            self.lapsed.remove(partition)
            del self.censuses[partition]

    def lapse(self, before: float) -> list[int]:
        """Give up on the finishes that came before this time. Returns their partitions."""
        due = [each for each, since in self._waiting_since.items() if since <= before and self._has_ended(each)]
        if not due or not self.missing():
            return []
        for partition in due:
            del self._waiting_since[partition]
            self.lapsed.add(partition)
            self._pass(partition)
        return due

    def missing(self) -> list[int]:
        """The partitions that a finish has yet to reach, if it has reached any."""
        count = max((census.partitions for census in self.censuses.values()), default=0)
        return [partition for partition in range(count) if partition not in self.censuses]

    def names_every_segment(self) -> bool:
        """Whether a finish has come from all partitions, and no segment that it ended is thought idle."""
        if not self.censuses or self.missing():
            return False
        named = ((partition, name) for partition in self._waiting_since for name in self.censuses[partition].segments)
        return all(self._state(*key) is not State.IDLE for key in named)

    def is_over(self) -> bool:
        if not self.censuses:
            return False
        if self.missing():
            return not self._waiting_since and all(feed.state is State.ENDED for feed in self._feeds.all.values())
        return all(map(self._has_ended, self._waiting_since))

    def end(self) -> None:
        for partition in self._waiting_since:
            self._pass(partition)
        recordings = self._recordings
        recordings.ended += 1
        recordings.earlier_finishes = (recordings.earlier_finishes + recordings.finishes)[-_REMEMBERED:]
        recordings.finishes = tuple(sorted({each.finish for each in self.censuses.values() if each.finish}))

    def _has_ended(self, partition: int) -> bool:
        """Whether the last report of each of its segments has come."""
        return all(self._state(partition, name) is State.ENDED for name in self.censuses[partition].segments)

    def _state(self, partition: int, segment: str) -> State:
        """One that is no feed ended in the last recording, which a finish that had lapsed ended before its census."""
        feed = self._feeds.all.get((partition, segment))
        return feed.state if feed else State.ENDED

    def _pass(self, partition: int) -> None:
        self._recordings.passed[partition] = self._recordings.passed.get(partition, 0) + 1
