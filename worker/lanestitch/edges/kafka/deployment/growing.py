"""Add partitions to a deployment that is at work. Each step looks at what is there, so a second run completes a first.

The pieces topic never grows, as a road's state is on its partition. Nor do the results, whose readers count on order.
"""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Cluster, Topic, patiently
from lanestitch.edges.kafka.clients.codec import Codec
from lanestitch.edges.kafka.clients.delivery import Delivery
from lanestitch.edges.kafka.clients.routing import Placement, segment_partition
from lanestitch.edges.kafka.deployment.placements import Placements
from lanestitch.edges.kafka.deployment.recordings import OpenRecording, Shares, missed, open_in, read_shares
from lanestitch.edges.kafka.deployment.topics import add_partitions, create_placements
from lanestitch.errors import LanestitchError

NOTICED_WITHIN = 2.0
"""Seconds in which workers learn of new partitions, and so does a producer that is about to begin a segment."""


class Grown(NamedTuple):
    before: dict[str, int]
    """The partitions of each topic that grows."""
    stayed: int
    moved: int
    """Open segments, each direction apart."""


def grow(config: Config, cluster: Cluster, partitions: int, *, move: bool = False) -> Grown:
    """Open segments stay where they are, unless told to `move` to where a new recording would have them."""
    names = cluster.names
    # A worker stops if a partition has none for its checkpoint.
    order = names.segment.checkpoints, names.assembly.checkpoints, names.legs, names.fragments
    topics = patiently(lambda: cluster.require(*order))
    for name, topic in topics.items():
        if topic.partitions > partitions and name in (names.fragments, names.legs):
            raise LanestitchError(f"{name} has {topic.partitions} partitions, and Kafka cannot take any away")
    growth = _Growth(config, cluster, topics[names.fragments])
    shares = read_shares(config, cluster)
    create_placements(cluster, growth.fragments.replicas)
    growth.place(shares, unheard_too=growth.fragments.partitions < partitions)
    for name in order:
        add_partitions(cluster, name, partitions)
    growth.fragments = growth.fragments._replace(partitions=partitions)
    growth.catch_up(shares)
    time.sleep(NOTICED_WITHIN)
    # Producers went on meanwhile by the old number, and may have begun a segment or sent a roster or a finish.
    growth.catch_up(shares := read_shares(config, cluster))
    placements = growth.place(shares, unheard_too=False)
    moved = growth.spread(shares, placements) if move else 0
    stayed = sum(map(len, placements.values())) - moved
    return Grown({name: topic.partitions for name, topic in topics.items()}, stayed, moved)


class _Growth:
    def __init__(self, config: Config, cluster: Cluster, fragments: Topic) -> None:
        self.fragments = fragments
        self._config, self._cluster, self._placements = config, cluster, Placements(cluster)

    def place(self, shares: Shares, unheard_too: bool) -> dict[str, Placement]:
        """Store where the open segments are. Those of a roster that have sent nothing go where their nodes expect."""
        stored, wanted = patiently(lambda: self._placements.read(self.fragments)), dict[str, Placement]()
        for corridor, recording in open_in(shares).items():
            earlier = stored.get(corridor, {})
            unheard = dict(self._by_rule(corridor, recording, earlier)) if unheard_too else {}
            wanted[corridor] = {**unheard, **{segment: max(own) for segment, own in recording.homes.items()}, **earlier}
        self._store(stored, wanted)
        return wanted

    def spread(self, shares: Shares, stored: Mapping[str, Placement]) -> int:
        """Returns how many segments move."""
        wanted = {name: dict(self._by_rule(name, each, {}, stored[name])) for name, each in open_in(shares).items()}
        self._store(stored, wanted)
        return sum(wanted[name][segment] != n for name, own in stored.items() for segment, n in own.items())

    def catch_up(self, shares: Shares) -> None:
        topic, codec = self._cluster.names.fragments, Codec(self._config)
        first = patiently(lambda: self._cluster.require(self._cluster.names.pieces))[self._cluster.names.pieces]
        delivery = Delivery(self._config.kafka, topic)
        patiently(lambda: delivery.learn_of(self.fragments.partitions))
        for number, record in missed(shares, range(first.partitions, self.fragments.partitions)):
            delivery.send(number, None, codec.encode_input(topic, record))
        delivery.flush()

    def _by_rule(
        self, corridor: str, recording: OpenRecording, placed: Placement, others: Placement | None = None
    ) -> Iterator[tuple[tuple[int, str], int]]:
        roster = recording.roster or self._config.stitching.roster.get(corridor, {})
        listed = [(way, name) for way, names in roster.items() for name in names]
        for way, name in [*listed, *(others or {})]:
            yield (way, name), segment_partition(corridor, way, name, roster, self.fragments.partitions, placed)

    def _store(self, stored: Mapping[str, Placement], wanted: Mapping[str, Placement]) -> None:
        changed = (name for name in {*stored, *wanted} if stored.get(name, {}) != wanted.get(name, {}))
        self._placements.write(self.fragments, {name: wanted.get(name, {}) for name in changed})
