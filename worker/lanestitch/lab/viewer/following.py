"""Reads a deployment's topics for the page: outside any group, and writing nothing."""

import contextlib
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Cluster, Place, connected, patiently
from lanestitch.edges.kafka.clients.codec import Codec, despite_outages
from lanestitch.edges.kafka.clients.librdkafka import error_of, place_of
from lanestitch.edges.kafka.consuming.export import Results, fragment_in
from lanestitch.edges.kafka.consuming.followers import Follower
from lanestitch.edges.kafka.deployment.survey import PartitionState, survey
from lanestitch.edges.sorting import Sorter
from lanestitch.edges.text import one_line
from lanestitch.errors import LanestitchError
from lanestitch.lab.viewer.live import LiveRoads
from lanestitch.lab.viewer.store import Level, Notice, Store
from lanestitch.stream.records.public import BadRecord, Finish, Reject, Trajectory

BACKLOG = 180.0
"""Seconds that are read at the start. A viewer that falls further behind skips ahead."""

_READ_FOR, _ASK_EVERY, _SURVEY_EVERY = 0.25, 2.0, 10.0
_BEHIND = 5.0
_SURVEYS_STILL = 3
_STALLED = "no worker is taking the fragments, so vehicles stay provisional: see `lanestitch status`"
_TIME_TO_LEAVE = 3.0


class _Entry(NamedTuple):
    received: float
    topic: str
    partition: int
    offset: int
    content: bytes | Trajectory | Reject
    """An input is decoded only in its turn."""
    size: int


@contextlib.contextmanager
def following(store: Store, config: Config) -> Iterator["Following"]:
    """Raises LanestitchError where Kafka or the topics are missing at the start. Later, the page says so."""
    with connected(config.kafka) as cluster, contextlib.closing(Following(store, cluster, config)) as topics:
        yield topics


class Following:
    def __init__(self, store: Store, cluster: Cluster, config: Config) -> None:
        self._store, self._cluster, self._secrets, self._codec = store, cluster, config.secrets(), Codec(config)
        self._roads, self._closed = LiveRoads(store, config.stitching), threading.Event()
        self._finishes: dict[str, set[int]] = defaultdict(set)
        """The partitions that each has reached."""
        self._last_received = 0.0
        self._open()
        self._surveyor = threading.Thread(target=self._survey, name="survey", daemon=True)
        self._surveyor.start()

    def close(self) -> None:
        self._closed.set()
        self._close_reader()
        self._surveyor.join(_TIME_TO_LEAVE)

    def run(self, go_on: Callable[[], object] = lambda: None) -> None:
        """Until `go_on` raises."""
        while True:
            go_on()
            try:
                self._step()
            except (KafkaException, LanestitchError) as failure:  # Topics were deleted, or retention overtook us.
                self._say("error", f"Cannot read from Kafka: {_cause(failure)}")
                self._close_reader()
                time.sleep(_ASK_EVERY)

    def _open(self) -> Follower:
        names, since = self._cluster.names, max(self._last_received, time.time() - BACKLOG)
        reader = Follower(self._cluster, [names.fragments, names.trajectories, names.rejects], since)
        self._reader: Follower | None = reader
        self._results, self._has_backlog, self._is_away = Results(reader, self._codec), True, False
        self._aim(patiently(reader.ends))
        self._say("busy", "Reading the last minutes")
        return reader

    def _close_reader(self) -> None:
        reader, self._reader = self._reader, None
        if reader:
            reader.close()

    def _aim(self, ends: Mapping[Place, int]) -> None:
        """How far behind it is goes by offsets, as the clocks of the brokers may not be ours."""
        self._goal = {place: end for place, end in ends.items() if place[0] == self._cluster.names.fragments}
        self._aimed = self._asked = time.monotonic()

    def _step(self) -> None:
        reader = self._reader or self._open()
        if self._has_backlog:
            self._catch_up(reader)
        deadline = time.monotonic() + _READ_FOR
        while time.monotonic() < deadline:
            if entry := self._read(reader):
                self._take(entry)
        if time.monotonic() > self._asked + _ASK_EVERY:
            self._ask(reader)
        self._roads.refresh(is_up_to_date=not self._store.notices["kafka"])

    def _catch_up(self, reader: Follower) -> None:
        """In order of arrival, or one partition's segments would run minutes ahead of their neighbours."""
        with Sorter[_Entry]() as backlog:
            while not reader.has_reached(self._goal) and time.monotonic() < self._aimed + BACKLOG:
                if entry := self._read(reader):
                    backlog.add(entry, entry.size)
                if time.monotonic() > self._asked + _ASK_EVERY:
                    self._asked = time.monotonic()
                    reader.ends()
            for entry in backlog:
                self._take(entry, heard=min(entry.received, time.time()))
                self._roads.refresh(is_up_to_date=False)
        self._has_backlog = False
        self._aim(reader.ends())

    def _ask(self, reader: Follower) -> None:
        try:
            ends = reader.ends()
        except KafkaException as failure:
            if error_of(failure).code() in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_PARTITION):
                raise
            self._say("error", f"The broker is away, and the page goes on once it is back ({_cause(failure)})")
            self._is_away, self._asked = True, time.monotonic()
            return
        if self._is_away:
            self._roads.pulses.excuse(time.time())
        if self._is_away or reader.has_reached(self._goal):
            self._aim(ends)
        self._is_away, self._asked = False, time.monotonic()
        if (behind := self._asked - self._aimed) > BACKLOG:
            self._close_reader()
        elif behind > _BEHIND:
            self._say("busy", f"The page is at least {behind:.0f} s behind the road")
        else:
            self._store.notices["kafka"] = []

    def _read(self, reader: Follower) -> _Entry | None:
        if (message := reader.read()) is None:
            return None
        place = place_of(message)
        try:
            is_input = place[0] == self._cluster.names.fragments
            content = message.value() if is_input else self._results.add(message)
        except LanestitchError as error:
            self._store.notices["stray"] = [Notice("warning", one_line(str(error), self._secrets))]
            return None
        return _Entry(message.timestamp()[1] / 1000, *place, content, len(message)) if content else None

    def _take(self, entry: _Entry, heard: float | None = None) -> None:
        if isinstance(entry.content, Trajectory):
            self._roads.drawing.add_final(entry.content)
        elif isinstance(entry.content, Reject):
            self._roads.drawing.add_reject(entry.content, fragment_in(entry.content, self._codec))
        else:
            self._last_received = entry.received
            with contextlib.suppress(BadRecord):  # The workers' reject will say why.
                record = despite_outages(self._codec.decode_input, entry.content)
                if not isinstance(record, Finish) or self._is_everywhere(record, entry.partition):
                    self._roads.accept(record, entry.received, heard)

    def _is_everywhere(self, finish: Finish, partition: int) -> bool:
        """Until then, other partitions may have fragments of the recording that it ends."""
        self._finishes[finish.id].add(partition)
        return len(self._finishes[finish.id]) >= len(self._goal) and bool(self._finishes.pop(finish.id))

    def _say(self, level: Level, text: str) -> None:
        self._store.notices["kafka"] = [Notice(level, one_line(text, self._secrets))]

    def _survey(self) -> None:
        """On a thread of its own, as it waits out an outage."""
        earlier: deque[list[PartitionState]] = deque(maxlen=_SURVEYS_STILL)
        while not self._closed.wait(_SURVEY_EVERY):
            try:
                found = survey(self._cluster, with_owners=False)
                is_stalled = len(earlier) == earlier.maxlen and any(map(_is_stalled, earlier[0], found.partitions))
                self._roads.problems = [_STALLED] * is_stalled + found.problems
                earlier.append(found.partitions)
            except KafkaException:
                self._roads.problems = ()
                earlier.clear()
            except LanestitchError as error:  # It needs more ACLs than the page does.
                self._roads.problems = [one_line(f"the workers' state is unknown: {error}", self._secrets)]


def _is_stalled(then: PartitionState, now: PartitionState) -> bool:
    is_same = then[:2] == now[:2] and (then.watermark, then.open_fragments) == (now.watermark, now.open_fragments)
    return is_same and now.stage == "segment" and 0 < then.lag <= now.lag


def _cause(failure: Exception) -> str:
    return error_of(failure).str() if isinstance(failure, KafkaException) else str(failure)
