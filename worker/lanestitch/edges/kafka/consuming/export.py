"""Read the committed trajectories and rejects, with their parts joined."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

from confluent_kafka import Message
from numpy.typing import ArrayLike

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Place, connected, patiently, places_of
from lanestitch.edges.kafka.clients.codec import Codec, despite_outages
from lanestitch.edges.kafka.clients.librdkafka import place_of
from lanestitch.edges.kafka.clients.reader import Reader, reading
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
        topics = [cluster.names.trajectories, *[cluster.names.rejects] * selection.rejects]
        places = places_of(patiently(lambda: cluster.require(*topics)))
        reader = stack.enter_context(reading(cluster))
        reader.start_at(patiently(lambda: cluster.starts(places)))
        finishes = Finishes(cluster, stack.enter_context(reading(cluster))) if selection.wait else None

        next_word = time.monotonic() + _SAY_AFTER

        def find_ends() -> Mapping[Place, int] | None:
            nonlocal next_word
            known = finishes.have_passed() if finishes else not selection.follow
            if finishes and not known and time.monotonic() >= next_word:
                log.info("waits for %s", finishes.wait_for())
                next_word = time.monotonic() + _SAY_EVERY
            return patiently(lambda: cluster.ends(places)) if known else None

        yield _selected(_messages(reader, find_ends), Codec(config), selection)


def _messages(reader: Reader, find_ends: Callable[[], Mapping[Place, int] | None]) -> Iterator[Message]:
    ends, next_check = None, 0.0
    while ends is None or not reader.has_reached(ends):
        if ends is None and (began := time.monotonic()) >= next_check:
            ends = find_ends()
            # At least half of the time goes to reading, however slow a check is.
            next_check = time.monotonic() + max(_CHECK_EVERY, time.monotonic() - began)
        if (message := reader.read()) is not None:
            yield message


def _selected(messages: Iterator[Message], codec: Codec, selection: Selection) -> Iterator[Trajectory | Reject]:
    joiners: dict[Place, Joiner] = defaultdict(codec.result_reader)
    for message in messages:
        result = _join(joiners[place_of(message)[:2]], message)
        if result and _is_selected(result, selection, codec, message):
            yield result
    if lacking := [name for joiner in joiners.values() for name in joiner.incomplete]:
        log.warning("%d results lack parts that retention has removed, and are left out: %s", len(lacking), lacking[0])


def _join(joiner: Joiner, message: Message) -> Trajectory | Reject | None:
    try:
        return despite_outages(joiner.add, message.value() or b"")
    except ValueError as fault:
        raise LanestitchError("{}/{}@{} is no result: {}".format(*place_of(message), fault)) from None


def _is_selected(result: Trajectory | Reject, selection: Selection, codec: Codec, message: Message) -> bool:
    if not selection.takes_corridor(result.corridor):
        return False
    return not selection.has_times or selection.takes_times(_times_of(result, codec), message)


def _times_of(result: Trajectory | Reject, codec: Codec) -> ArrayLike:
    """For a reject, those of its fragment."""
    if isinstance(result, Trajectory):
        return result.timestamp
    if result.reason is Reason.UNDECODABLE:  # To ask the registry for its schema again might never end.
        return ()
    try:
        record = despite_outages(codec.decode_input, result.payload)
    except BadRecord:
        return ()
    return record.timestamp if isinstance(record, Fragment) else ()
