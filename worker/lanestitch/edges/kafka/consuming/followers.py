"""Readers of whole topics: alone, or as a member of a group."""

import contextlib
import time
from collections.abc import Mapping, Sequence

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from lanestitch.edges.kafka.clients.cluster import Cluster, Place, patiently, places_of
from lanestitch.edges.kafka.clients.librdkafka import new_consumer
from lanestitch.edges.kafka.clients.reader import Reader
from lanestitch.errors import SettingsError

_LOOK_EVERY = 10.0
"""Seconds between two looks for new partitions."""


class Follower(Reader):
    """From the oldest record kept or, with `since`, from those stamped at these Unix seconds."""

    assignments = 0
    """How often its partitions have been dealt anew. Whatever was half read comes again then, or goes elsewhere."""

    def __init__(self, cluster: Cluster, topics: Sequence[str], since: float | None = None) -> None:
        self._topics, self._next_look = list(topics), time.monotonic() + _LOOK_EVERY
        places = places_of(patiently(lambda: cluster.require(*topics)))
        starts = patiently(lambda: cluster.starts(places) if since is None else starts_since(cluster, places, since))
        super().__init__(cluster, lambda: None)
        self.start_at(starts)

    def ends(self) -> Mapping[Place, int]:
        self._take_new_partitions()
        return self._cluster.ends(self._positions)

    def read(self) -> Message | None:
        if time.monotonic() > self._next_look:
            with contextlib.suppress(KafkaException):
                self._take_new_partitions()
            self._next_look = time.monotonic() + _LOOK_EVERY
        return super().read()

    def hand_over(self, message: Message) -> None:
        """Its partition need not be read again up to here, once the caller has asked for more or is `done`."""

    def done(self) -> None:
        """The caller has dealt with all that was handed over."""

    def _take_new_partitions(self) -> None:
        if new := set(places_of(self._cluster.topics(self._topics))) - self._positions.keys():
            self.start_at(self._positions | self._cluster.starts(new))


class Member(Follower):
    """Shares the partitions with the rest of its group, and goes on where the group left off."""

    def __init__(self, cluster: Cluster, topics: Sequence[str], group: str) -> None:
        if group == cluster.names.group or not group:
            raise SettingsError(f"the group cannot be {group!r}: give a name that the workers do not use")
        self._group = group
        self._handed: Message | None = None
        self._own: list[Place] | None = None
        super().__init__(cluster, topics)

    def start_at(self, offsets: Mapping[Place, int]) -> None:
        self._positions = dict(offsets)
        self._consumer.subscribe(self._topics, on_assign=self._assigned, on_revoke=self._revoked)

    def has_reached(self, ends: Mapping[Place, int]) -> bool:
        return self._own is not None and super().has_reached({place: ends.get(place, 0) for place in self._own})

    def read(self) -> Message | None:
        self.done()
        return super().read()

    def hand_over(self, message: Message) -> None:
        self._handed = message

    def done(self) -> None:
        handed, self._handed = self._handed, None
        if handed is not None:
            with contextlib.suppress(KafkaException):  # The partition is another's now, who reads the result again.
                self._consumer.store_offsets(handed)

    def _new_consumer(self) -> Consumer:
        resuming = {"enable.auto.commit": True, "auto.commit.interval.ms": 1000, "auto.offset.reset": "earliest"}
        return new_consumer(self._cluster.kafka, self._group, resuming)

    def _take_new_partitions(self) -> None:
        """The group deals them out."""

    def _assigned(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._own = [(each.topic, each.partition) for each in partitions]
        self._positions |= dict.fromkeys(self._own, -1)
        self.assignments += 1

    def _revoked(self, _: Consumer, __: list[TopicPartition]) -> None:
        self._own = None


def starts_since(cluster: Cluster, places: list[Place], since: float) -> dict[Place, int]:
    """Of the first records stamped at these Unix seconds or later, or else the ends."""
    ends, later = cluster.stable_ends(places), cluster.offsets_at(places, since)
    return {place: min(later[place], end) if later[place] >= 0 else end for place, end in ends.items()}
