"""Read the committed trajectories and rejects, with their parts joined."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

from confluent_kafka import Message
from numpy.typing import ArrayLike

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Place, connected, patiently
from lanestitch.edges.kafka.clients.codec import Codec, despite_outages
from lanestitch.edges.kafka.clients.librdkafka import place_of
from lanestitch.edges.kafka.clients.reader import reading
from lanestitch.edges.kafka.consuming.followers import Follower, Member
from lanestitch.edges.kafka.consuming.selection import Selection
from lanestitch.edges.kafka.deployment.progress import Finishes
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Fragment, Reason, Reject, Trajectory
from lanestitch.stream.wire.parts import Joiner

_CHECK_EVERY = 0.2
_SAY_AFTER, _SAY_EVERY = 2.0, 15.0

log = logging.getLogger(__name__)


@contextmanager
def read_results(config: Config, selection: Selection) -> Iterator[Iterator[Trajectory | Reject]]:
    """From the oldest kept to the present end; with `wait`, until the finishes have passed; with `follow`, for ever."""
    with connected(config.kafka) as cluster, ExitStack() as stack:
        topics, group = [cluster.names.trajectories, *[cluster.names.rejects] * selection.rejects], selection.group
        reader = Follower(cluster, topics) if group is None else Member(cluster, topics, group)
        stack.callback(reader.close)
        finishes = Finishes(cluster, stack.enter_context(reading(cluster))) if selection.wait else None

        next_word = time.monotonic() + _SAY_AFTER

        def find_ends() -> Mapping[Place, int] | None:
            nonlocal next_word
            known = finishes.have_passed() if finishes else not selection.follow
            if finishes and not known and time.monotonic() >= next_word:
                log.info("waits for %s", finishes.wait_for())
                next_word = time.monotonic() + _SAY_EVERY
            return patiently(reader.ends) if known else None

        yield _selected(_messages(reader, find_ends), reader, Codec(config), selection)
        reader.done()


class Results:
    """Joins the parts in the messages that one reader gives."""

    def __init__(self, reader: Follower, codec: Codec) -> None:
        self._reader, self._assignments = reader, reader.assignments
        self._joiners: dict[Place, Joiner] = defaultdict(codec.result_reader)

    @property
    def incomplete(self) -> list[str]:
        return [name for joiner in self._joiners.values() for name in joiner.incomplete]

    def add(self, message: Message) -> Trajectory | Reject | None:
        """The result that this message completes."""
        if self._assignments != self._reader.assignments:
            self._assignments = self._reader.assignments
            self._joiners.clear()
        joiner = self._joiners[place_of(message)[:2]]
        try:
            result = despite_outages(joiner.add, message.value() or b"")
        except ValueError as fault:
            raise LanestitchError("{}/{}@{} is no result: {}".format(*place_of(message), fault)) from None
        if joiner.is_between_results:
            self._reader.hand_over(message)
        return result


def _messages(reader: Follower, find_ends: Callable[[], Mapping[Place, int] | None]) -> Iterator[Message]:
    ends, next_check = None, 0.0
    while ends is None or not reader.has_reached(ends):
        if ends is None and (began := time.monotonic()) >= next_check:
            ends = find_ends()
            # At least half of the time goes to reading, however slow a check is.
            next_check = time.monotonic() + max(_CHECK_EVERY, time.monotonic() - began)
        if (message := reader.read()) is not None:
            yield message


def _selected(
    messages: Iterator[Message], reader: Follower, codec: Codec, selection: Selection
) -> Iterator[Trajectory | Reject]:
    results = Results(reader, codec)
    for message in messages:
        result = results.add(message)
        if result and _is_selected(result, selection, codec, message):
            yield result
    if lacking := results.incomplete:
        log.warning("%d results lack parts that retention has removed, and are left out: %s", len(lacking), lacking[0])


def _is_selected(result: Trajectory | Reject, selection: Selection, codec: Codec, message: Message) -> bool:
    if not selection.takes_corridor(result.corridor):
        return False
    return not selection.has_times or selection.takes_times(_times_of(result, codec), message)


def _times_of(result: Trajectory | Reject, codec: Codec) -> ArrayLike:
    """For a reject, those of its fragment."""
    track = result if isinstance(result, Trajectory) else fragment_in(result, codec)
    return () if track is None else track.timestamp


def fragment_in(reject: Reject, codec: Codec) -> Fragment | None:
    if reject.reason is Reason.UNDECODABLE:  # To ask the registry for its schema again might never end.
        return None
    try:
        record = despite_outages(codec.decode_input, reject.payload)
    except BadRecord:
        return None
    return record if isinstance(record, Fragment) else None
