"""The state of a whole deployment, and what in it needs a person."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lanestitch.edges.kafka.clients.cluster import Cluster, Place, patiently
from lanestitch.edges.kafka.clients.names import StageNames
from lanestitch.edges.kafka.clients.reader import Reader, reading
from lanestitch.edges.kafka.deployment.board import Board, read_boards
from lanestitch.edges.kafka.deployment.checkpoint_log import Progress
from lanestitch.edges.kafka.deployment.progress import places_in, stage_commits
from lanestitch.stream.stage.status import FeedStatus, Status

_STALLED_AFTER = 120.0
"""Seconds, besides an idle timeout, after which a wait is no longer routine."""
_MINUTES_BEHIND = 120.0
_CAUGHT_UP = 1000
"""Records of lag that do not explain why a segment is behind."""


class PartitionState(NamedTuple):
    stage: str
    partition: int
    owner: str | None
    lag: int
    watermark: float | None
    open_fragments: int


class SegmentState(NamedTuple):
    segment: str
    partition: int | None
    state: str
    watermark: float | None
    behind: float
    waits_for: str | None
    since: float | None
    """Its last new record."""


class RoadState(NamedTuple):
    corridor: str
    direction: int
    state: str
    watermark: float | None
    waits_for: str | None
    since: float | None
    """When it last advanced."""
    segments: list[SegmentState]


class Survey(NamedTuple):
    partitions: list[PartitionState]
    roads: list[RoadState]
    problems: list[str]


def survey(cluster: Cluster, *, with_owners: bool = True) -> Survey:
    """What must outlive an outage goes without owners: librdkafka may abort if that question meets a lost broker."""
    owners = patiently(cluster.owners) if with_owners else {}
    partitions, boards = list[PartitionState](), dict[tuple[str, int], Board]()
    with reading(cluster) as reader:
        for names in cluster.names.stages:
            partitions += _stage(cluster, reader, names, owners, boards)
    lags = {each.partition: each.lag for each in partitions if each.stage == "segment"}
    rows = [(stage, number, status) for (stage, number), board in boards.items() for status in board.statuses]
    segments = {(number, *_road_of(each), each.segment): each for stage, number, each in rows if stage == "segment"}
    roads = {_road_of(each): Status(*_road_of(each), None, idle=each.idle) for each in segments.values()}
    roads |= {_road_of(each): each for stage, _, each in rows if stage == "corridor"}
    patience = max((float(board.settings["idle_timeout"]) for board in boards.values()), default=0.0)
    owned = {(each.stage, each.partition) for each in partitions if each.owner}
    problems = [
        *_without_workers(partitions if with_owners else []),
        *_disagreements([boards[each] for each in owned & boards.keys()]),
    ]
    for _, road in sorted(roads.items()):
        problems += dict.fromkeys(_problems_of(road, lags, patience))
    return Survey(partitions, [_road(road, segments) for _, road in sorted(roads.items())], problems)


def _stage(
    cluster: Cluster,
    reader: Reader,
    names: StageNames,
    owners: Mapping[Place, str],
    boards: dict[tuple[str, int], Board],
) -> Iterator[PartitionState]:
    commits = stage_commits(cluster, reader, names)
    boards.update({(names.stage, number): board for (_, number), board in read_boards(reader, commits).items()})
    places = places_in(cluster, names.source)
    starts, ends = patiently(lambda: (cluster.starts(places), cluster.ends(places)))
    for place in places:
        last = commits.get((names.checkpoints, place[1]))
        own = last.commit.progress if last else Progress("", starts[place], starts[place])
        lag = max(ends[place] - own.needed, 0)
        yield PartitionState(names.stage, place[1], owners.get(place), lag, own.watermark, own.open_fragments)


def _road_of(status: Status) -> tuple[str, int]:
    return status.corridor, status.direction


def _road(road: Status, segments: Mapping[tuple[int, str, int, str | None], Status]) -> RoadState:
    feeds = list(road.feeds) or [  # The corridor stage has yet to hear of them, or their recording has ended.
        FeedStatus(own.segment or "", key[0], "ended" if own.watermark is None else "idle" if own.idle else "open")
        for key, own in segments.items()
        if _road_of(own) == _road_of(road)
    ]
    states = []
    for feed in sorted(feeds, key=lambda feed: (feed.segment, feed.partition or 0)):
        own = segments.get((-1 if feed.partition is None else feed.partition, *_road_of(road), feed.segment))
        watermark, since = (own.watermark, own.advanced) if own and feed.state != "ended" else (None, None)
        waits_for = {"idle": "a new record", "unheard": "its first record"}.get(feed.state)
        states.append(SegmentState(feed.segment, feed.partition, feed.state, watermark, feed.behind, waits_for, since))
    state = "waiting" if road.waits_for else "running" if not road.idle else "idle" if road.feeds else "ended"
    return RoadState(*_road_of(road), state, road.watermark, road.waits_for, road.advanced, states)


def _without_workers(partitions: list[PartitionState]) -> Iterator[str]:
    if orphans := sum(each.owner is None for each in partitions):
        yield "no worker is running" if orphans == len(partitions) else f"{orphans} partitions have no worker"


def _disagreements(boards: list[Board]) -> Iterator[str]:
    values = defaultdict(set)
    for board in boards:
        for name, value in board.settings.items():
            values[name].add(value)
    for name, own in sorted(values.items()):
        if len(own) > 1:
            yield f"the workers' settings differ in stitching.{name} ({' and '.join(sorted(own))}): give all the same"


def _problems_of(road: Status, lags: Mapping[int, int], patience: float) -> Iterator[str]:
    name = f"direction {road.direction} of corridor {road.corridor}"
    if road.waits_for and road.advanced and (waited := time.time() - road.advanced) > _STALLED_AFTER + patience:
        yield f"{name} has input and has not advanced for {waited:.0f} s: it waits for {road.waits_for}"
    for feed in road.feeds:
        segment = f"segment {feed.segment} in {name}"
        if feed.split:
            yield f"{segment} is on several partitions, which breaks its vehicles: key its records by segment"
        elif feed.state == "idle":
            yield f"{segment} is silent: check its node, or take it off the roster"
        elif feed.state == "unheard":
            yield f"{segment} is in the roster and has sent nothing: start its node, or check its name"
        elif feed.behind > _MINUTES_BEHIND and lags.get(feed.partition or 0, 0) < _CAUGHT_UP:
            effect = "its vehicles come out late" if feed.state == "left behind" else "the road waits for it"
            yield f"{segment} is {feed.behind:.0f} s behind its neighbours, and {effect}: check its clock"
