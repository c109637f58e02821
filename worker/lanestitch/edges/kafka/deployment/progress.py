"""How far the workers have come, read from their commit records. No worker need be running."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lanestitch.edges.kafka.clients.cluster import Cluster, Place, patiently, places_of
from lanestitch.edges.kafka.clients.names import StageNames
from lanestitch.edges.kafka.clients.reader import Reader, reading
from lanestitch.edges.kafka.deployment.checkpoint_log import Progress
from lanestitch.edges.kafka.deployment.commits import last_commits
from lanestitch.stream.records.public import DIRECTIONS


class PartitionStatus(NamedTuple):
    stage: str
    partition: int
    owner: str | None
    lag: int
    watermark: float | None
    open_fragments: int


def partition_statuses(cluster: Cluster) -> list[PartitionStatus]:
    owners = patiently(cluster.owners)
    return [status for names in cluster.names.stages for status in _statuses(cluster, names, owners)]


def _statuses(cluster: Cluster, names: StageNames, owners: Mapping[Place, str]) -> Iterator[PartitionStatus]:
    with reading(cluster) as reader:
        committed = committed_progress(cluster, reader, names)
    places = _places(cluster, names.source)
    starts, ends = patiently(lambda: (cluster.starts(places), cluster.ends(places)))
    for place in places:
        own = committed.get(place[1], Progress("", starts[place], starts[place]))
        lag = max(ends[place] - own.needed, 0)
        yield PartitionStatus(names.stage, place[1], owners.get(place), lag, own.watermark, own.open_fragments)


def committed_progress(cluster: Cluster, reader: Reader, names: StageNames) -> dict[int, Progress]:
    """By partition, of those that have committed. An open transaction can only lie last, and is not waited for."""
    places = _places(cluster, names.checkpoints)
    commits = last_commits(reader, *patiently(lambda: (cluster.starts(places), cluster.stable_ends(places))))
    return {number: commit.progress for (_, number), commit in commits.items()}


class Finishes:
    """Tells when there is a finish, and every finish in the input has passed both stages."""

    def __init__(self, cluster: Cluster, reader: Reader) -> None:
        self._cluster, self._reader = cluster, reader
        self._places = _places(cluster, cluster.names.fragments)
        self._ends: Mapping[Place, int] | None = None

    def have_passed(self) -> bool:
        cluster, names = self._cluster, self._cluster.names
        # In this order, the corridor stage cannot have counted a finish that the segment stage's count lacks.
        roads = committed_progress(cluster, self._reader, names.corridor)
        segments = committed_progress(cluster, self._reader, names.segment)
        taken = max((progress.finishes for progress in segments.values()), default=0)
        if not taken or sum(progress.finishes for progress in roads.values()) < len(DIRECTIONS) * taken:
            return False
        if self._ends is None:
            # Another finish may lie in what is unread. The target is fixed once, as live traffic would outrun it.
            self._ends = patiently(lambda: cluster.ends(self._places))
        return all(place[1] in segments and segments[place[1]].position >= end for place, end in self._ends.items())


def _places(cluster: Cluster, topic: str) -> list[Place]:
    return places_of(patiently(lambda: cluster.require(topic)))
