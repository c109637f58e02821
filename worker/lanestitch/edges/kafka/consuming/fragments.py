"""Copy the input out of Kafka, in an order in which it stitches as it did there."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Place, connected, patiently, places_of
from lanestitch.edges.kafka.clients.codec import Codec, despite_outages
from lanestitch.edges.kafka.clients.librdkafka import place_of
from lanestitch.edges.kafka.clients.reader import Reader, reading
from lanestitch.edges.kafka.consuming.followers import starts_since
from lanestitch.edges.kafka.consuming.selection import Selection
from lanestitch.edges.sorting import Sorter
from lanestitch.stream.records import checks
from lanestitch.stream.records.public import BadRecord, Finish, Fragment, ProgressMark

_SPARE = 3600.0
"""Seconds, as the workers' `max_skew` may be larger than ours."""

log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    recording: int
    end: float
    partition: int
    offset: int
    record: Fragment | ProgressMark


@contextmanager
def read_input(
    config: Config, selection: Selection, advance: Callable[[int], object]
) -> Iterator[Iterator[Fragment | ProgressMark | Finish]]:
    """Fragments and marks by last timestamp, with a finish between two recordings of a corridor."""
    with connected(config.kafka) as cluster, reading(cluster) as reader:
        places = places_of(patiently(lambda: cluster.require(cluster.names.fragments)))
        starts, ends = patiently(lambda: (cluster.starts(places), cluster.stable_ends(places)))
        # What was received earlier and ends within the selection was rejected as `future`.
        if (earliest := selection.start - config.stitching.max_skew - _SPARE) > 0:
            starts = patiently(lambda: starts_since(cluster, places, earliest))
        scan = _Scan(config, selection, advance)
        with Sorter[_Entry]() as entries:
            scan.read(reader, starts, ends, entries)
            if not scan.realign(len(places)):
                yield scan.in_order(entries)
                return
        with Sorter[_Entry]() as entries:
            scan.read(reader, starts, ends, entries)
            yield scan.in_order(entries)


class _Scan:
    def __init__(self, config: Config, selection: Selection, advance: Callable[[int], object]) -> None:
        self._codec, self._selection, self._advance = Codec(config), selection, advance
        self._max_segments = config.stitching.max_segments
        self._finishes: Counter[tuple[str, int]] = Counter()
        """By corridor and partition."""
        self._unreadable, self._first_unreadable = 0, ""

    def read(self, reader: Reader, starts: Mapping[Place, int], ends: Mapping[Place, int], to: Sorter[_Entry]) -> None:
        selection, last_finish = self._selection, dict[tuple[str, int], str]()
        self._unreadable = 0
        for message in reader.between(starts, ends):
            topic, partition, offset = place_of(message)
            if offset >= ends[topic, partition]:
                continue
            self._advance(1)
            try:
                record = despite_outages(self._codec.decode_input, message.value() or b"")
                if isinstance(record, Finish):
                    checks.check_finish(record, self._max_segments)
            except BadRecord:
                if selection.takes_times((), message):
                    self._unreadable += 1
                    self._first_unreadable = self._first_unreadable or f"{topic}/{partition}@{offset}"
                continue
            if isinstance(record, Finish):
                for share in ((corridor, partition) for corridor in record.corridors):
                    self._finishes[share] += last_finish.get(share) != record.id
                    last_finish[share] = record.id
            elif isinstance(record, Fragment | ProgressMark) and selection.takes_corridor(record.corridor):
                times = np.asarray(record.timestamp if isinstance(record, Fragment) else [record.time], float)
                if selection.takes_times(times, message):
                    end = float(times.max(where=np.isfinite(times), initial=-math.inf))
                    entry = _Entry(self._finishes[record.corridor, partition], end, partition, offset, record)
                    to.add(entry, len(message))

    def realign(self, partitions: int) -> bool:
        """Whether to read again: retention, or the start of the selection, has hidden finishes from some partitions."""
        seen, missed = self._finishes, Counter[tuple[str, int]]()
        for corridor in {corridor for corridor, _ in seen}:
            most = max(seen[corridor, partition] for partition in range(partitions))
            missed.update({(corridor, number): most - seen[corridor, number] for number in range(partitions)})
        self._finishes = missed
        return any(missed.values())

    def in_order(self, entries: Sorter[_Entry]) -> Iterator[Fragment | ProgressMark | Finish]:
        recordings: dict[str, int] = {}
        for recording, *_, record in entries:
            if recordings.setdefault(record.corridor, recording) != recording:
                recordings[record.corridor] = recording
                yield Finish(f"before-recording-{recording}", (record.corridor,))
            yield record
        if self._unreadable:
            log.warning(
                "%d records cannot be read and are left out, the first at %s: `export --rejects` has their bytes",
                self._unreadable,
                self._first_unreadable,
            )
