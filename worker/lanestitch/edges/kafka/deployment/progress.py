"""How far the workers have come, read from their commit records. No worker need be running."""

from collections.abc import Mapping

from lanestitch.edges.kafka.clients.cluster import Cluster, Place, patiently, places_of
from lanestitch.edges.kafka.clients.names import StageNames
from lanestitch.edges.kafka.clients.reader import Reader
from lanestitch.edges.kafka.deployment.board import read_boards
from lanestitch.edges.kafka.deployment.checkpoint_log import Progress
from lanestitch.edges.kafka.deployment.commits import LastCommit, last_commits
from lanestitch.stream.records.public import DIRECTIONS


def stage_commits(cluster: Cluster, reader: Reader, names: StageNames) -> dict[Place, LastCommit]:
    """Of the partitions that have committed. An open transaction can only lie last, and is not waited for."""
    places = places_in(cluster, names.checkpoints)
    return last_commits(reader, *patiently(lambda: (cluster.starts(places), cluster.stable_ends(places))))


def committed_progress(cluster: Cluster, reader: Reader, names: StageNames) -> dict[int, Progress]:
    return {number: last.commit.progress for (_, number), last in stage_commits(cluster, reader, names).items()}


class Finishes:
    """Tells when there is a finish, and every finish in the input has passed all the stages."""

    def __init__(self, cluster: Cluster, reader: Reader) -> None:
        self._cluster, self._reader = cluster, reader
        self._places = places_in(cluster, cluster.names.fragments)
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
        return not _unread(self._ends, segments)

    def wait_for(self) -> str:
        """In words, while they have not passed."""
        cluster, names = self._cluster, self._cluster.names
        segments = committed_progress(cluster, self._reader, names.segment)
        if unread := _unread(patiently(lambda: cluster.ends(self._places)), segments):
            return f"workers to read {unread:,} more records of {names.fragments}"
        if not any(progress.finishes for progress in segments.values()):
            return "a finish: `lanestitch finish` sends one"
        boards = read_boards(self._reader, stage_commits(cluster, self._reader, names.corridor))
        for road in (status for board in boards.values() for status in board.statuses if status.waits_for):
            return f"direction {road.direction} of corridor {road.corridor}, which waits for {road.waits_for}"
        return "workers to link and smooth the last vehicles"


def places_in(cluster: Cluster, topic: str) -> list[Place]:
    return places_of(patiently(lambda: cluster.require(topic)))


def _unread(ends: Mapping[Place, int], committed: Mapping[int, Progress]) -> int:
    return sum(max(end - (committed[n].position if n in committed else 0), 0) for (_, n), end in ends.items())
