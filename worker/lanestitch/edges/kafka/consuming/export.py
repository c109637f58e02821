"""Read the committed trajectories and rejects, with their parts joined."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from confluent_kafka import Message

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Place, connected, patiently, places_of
from lanestitch.edges.kafka.clients.codec import Codec, RegistryUnavailable
from lanestitch.edges.kafka.clients.librdkafka import place_of
from lanestitch.edges.kafka.clients.reader import Reader, reading
from lanestitch.edges.kafka.deployment.progress import Finishes
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Fragment, Reject, Trajectory
from lanestitch.stream.wire.parts import Joiner

_CHECK_EVERY = 0.2
_ASK_REGISTRY_EVERY = 1.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which results to read, and for how long."""

    start: float = -math.inf
    end: float = math.inf
    """Unix seconds. What overlaps `start <= time < end` is taken whole."""
    corridors: Collection[str] = ()
    rejects: bool = False
    wait: bool = False
    follow: bool = False


@contextmanager
def read_results(config: Config, selection: Selection) -> Iterator[Iterator[Trajectory | Reject]]:
    """From the oldest kept to the present end; with `wait`, until the finishes have passed; with `follow`, for ever."""
    with connected(config.kafka) as cluster, ExitStack() as stack:
        topics = [cluster.names.trajectories, *[cluster.names.rejects] * selection.rejects]
        places = places_of(patiently(lambda: cluster.require(*topics)))
        reader = stack.enter_context(reading(cluster))
        reader.start_at(patiently(lambda: cluster.starts(places)))
        finishes = Finishes(cluster, stack.enter_context(reading(cluster))) if selection.wait else None

        def find_ends() -> Mapping[Place, int] | None:
            known = finishes.have_passed() if finishes else not selection.follow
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
    while True:
        try:
            return joiner.add(message.value() or b"")
        except RegistryUnavailable as outage:
            log.warning("pauses until the schema registry answers: %s", outage)
            time.sleep(_ASK_REGISTRY_EVERY)
        except ValueError as fault:
            raise LanestitchError("{}/{}@{} is no result: {}".format(*place_of(message), fault)) from None


def _is_selected(result: Trajectory | Reject, selection: Selection, codec: Codec, message: Message) -> bool:
    """A reject that names no corridor may belong to any."""
    if selection.corridors and result.corridor is not None and result.corridor not in selection.corridors:
        return False
    if selection.start == -math.inf and selection.end == math.inf:
        return True
    times = result.timestamp if isinstance(result, Trajectory) else _times_of(result, codec, message)
    return bool(times.max() >= selection.start and times.min() < selection.end)


def _times_of(reject: Reject, codec: Codec, message: Message) -> Any:
    """Those of the fragment or, where it has none, when it was rejected."""
    try:
        record = codec.decode_input(reject.payload)
    except BadRecord:
        record = None
    times = np.asarray(record.timestamp if isinstance(record, Fragment) else [], float)
    times = times[np.isfinite(times)]
    return times if len(times) else np.array([message.timestamp()[1] / 1000])
