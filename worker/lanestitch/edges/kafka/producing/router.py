"""A producer's knowledge of where its segments go, kept current while partitions are added."""

import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from typing import NamedTuple

from confluent_kafka import KafkaException

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Topic, connected, patiently
from lanestitch.edges.kafka.clients.delivery import Delivery
from lanestitch.edges.kafka.clients.lost_brokers import on_a_thread
from lanestitch.edges.kafka.clients.routing import Placement, Segment, segment_partition
from lanestitch.edges.kafka.deployment.growing import NOTICED_WITHIN
from lanestitch.edges.kafka.deployment.placements import Placements
from lanestitch.errors import LanestitchError

LOOK_EVERY = 5.0
_ANSWER_WITHIN = 3.0

log = logging.getLogger(__name__)


class _Layout(NamedTuple):
    fragments: Topic
    placements: Mapping[str, Placement]

    @property
    def needs(self) -> int:
        """How many partitions it names. The placements may be newer than the count."""
        return max([self.fragments.partitions, *(n + 1 for own in self.placements.values() for n in own.values())])


class Router:
    """A segment goes where its placement says, else where this producer has sent it so far, else by the rule.

    While the brokers are away, it goes by what it last knew.
    """

    def __init__(self, config: Config) -> None:
        self._rosters: dict[str, Mapping[int, Sequence[str]]] = dict(config.stitching.roster)
        self._used: dict[str, dict[Segment, int]] = {}
        self._refused_at: int | None = None
        """The number of partitions when the placements could not be read."""
        with connected(config.kafka) as cluster:
            self._cluster, self._placements = cluster, Placements(cluster)
            self._looked, self._layout = time.monotonic(), patiently(self._look)
        self.delivery = Delivery(config.kafka, cluster.names.fragments)
        """It knows of every partition that this names."""
        self._looking: Future[None] | None = None

    def partitions(self) -> int:
        """As of now."""
        self._refresh(0.0, _ANSWER_WITHIN)
        return self._layout.fragments.partitions

    def partition_of(self, corridor: str, segment: Segment) -> int:
        used = self._used.setdefault(corridor, {})
        self._refresh(*((LOOK_EVERY, 0.0) if segment in used else (NOTICED_WITHIN / 2, _ANSWER_WITHIN)))
        if segment not in used or segment in self.placement(corridor):
            used[segment] = self.by_rule(corridor, segment, self._rosters.get(corridor, {}))
        return used[segment]

    def by_rule(self, corridor: str, segment: Segment, roster: Mapping[int, Sequence[str]]) -> int:
        fragments, placements = self._layout
        return segment_partition(corridor, *segment, roster, fragments.partitions, placements.get(corridor))

    def placement(self, corridor: str) -> Placement:
        return self._layout.placements.get(corridor, {})

    def take_roster(self, corridor: str, roster: Mapping[int, Sequence[str]]) -> None:
        self._rosters[corridor] = roster
        if self._refused_at is None:  # Else nothing but its memory keeps a segment in place.
            self._used.pop(corridor, None)

    def release(self, corridors: Iterable[str]) -> None:
        """Their recordings end, and the next ones are spread over all the partitions."""
        fragments, placements = self._layout
        for corridor in (corridors := list(corridors)):
            self._used.pop(corridor, None)
        try:
            self._placements.write(fragments, {corridor: {} for corridor in corridors if corridor in placements})
        except LanestitchError as error:
            log.warning("the next recording's segments will stay on their present partitions: %s", error)
        else:
            self._layout = _Layout(fragments, {name: own for name, own in placements.items() if name not in corridors})

    def _refresh(self, older_than: float, patience: float) -> None:
        """The patience counts from the start of a look, so an outage holds a sender up only once in a while."""
        if time.monotonic() - self._looked > older_than and (self._looking is None or self._looking.done()):
            self._looked, self._looking = time.monotonic(), on_a_thread(self._look_again)
        if patience and self._looking:
            wait([self._looking], max(self._looked + patience - time.monotonic(), 0))

    def _look_again(self) -> None:
        try:
            layout = patiently(self._look)
            if layout != self._layout:
                patiently(lambda: self.delivery.learn_of(layout.needs))
        except (KafkaException, LanestitchError) as failure:
            log.debug("cannot tell whether partitions were added: %s", failure)
        else:
            if layout.fragments.partitions >= self._layout.fragments.partitions:  # A broker may be behind the others.
                self._layout = layout

    def _look(self) -> _Layout:
        """In this order, as placements are stored before partitions are added."""
        topic = self._cluster.names.fragments
        fragments, placements = self._cluster.require(topic)[topic], {}
        if fragments.partitions != self._refused_at:
            try:
                placements, self._refused_at = self._placements.read(fragments), None
            except LanestitchError as error:
                self._refused_at = fragments.partitions
                log.warning("after `lanestitch topics grow`, a restart of this producer may move segments: %s", error)
        return _Layout(fragments, placements)
