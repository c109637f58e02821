"""The recordings that are open on a prefix, from the segment stage's checkpoints and the input after them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from confluent_kafka import Message

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Cluster, Place, connected, patiently, places_of
from lanestitch.edges.kafka.clients.codec import Codec
from lanestitch.edges.kafka.clients.librdkafka import place_of
from lanestitch.edges.kafka.clients.reader import Reader, reading
from lanestitch.edges.kafka.deployment.checkpoint_log import COMMIT_KEY, Commit
from lanestitch.edges.kafka.deployment.commits import last_commits
from lanestitch.stream.checkpoint.entries import open_entries
from lanestitch.stream.records import checks
from lanestitch.stream.records.public import BadRecord, Finish, Input, Roster

Segment = tuple[int, str]
"""Direction and name."""

_KINDS = (b"/corridor/0", b"/segment/0")


@dataclass
class OpenRecording:
    roster: Mapping[int, Sequence[str]] | None = None
    homes: dict[Segment, set[int]] = field(default_factory=dict)
    """The partitions that hold each segment: one, unless its producers break the rule."""
    cut_short: str | None = None
    """The id of a finish that has reached only some partitions."""


@dataclass
class _Share:
    """What one partition has seen of one corridor."""

    finishes: int = 0
    last_finish: str | None = None
    roster: Mapping[int, Sequence[str]] | None = None
    segments: set[Segment] = field(default_factory=set)


_Shares = dict[int, dict[str, _Share]]


def open_recordings(config: Config) -> dict[str, OpenRecording]:
    """By corridor, those with a record since their last finish. An empty topic is not read, and so needs no ACL."""
    with connected(config.kafka) as cluster:
        starts, ends = _extent(cluster, cluster.names.fragments)
        if not any(ends.values()):
            return {}
        shares: _Shares = {number: defaultdict(_Share) for _, number in ends}
        with reading(cluster) as reader:
            for number, position, entries in _checkpoints(cluster, reader):
                _restore(shares[number], entries)
                place = cluster.names.fragments, number
                starts[place] = min(max(starts[place], position), ends[place])
            codec = Codec(config)
            for message in reader.between(starts, ends):
                with suppress(BadRecord):
                    record = codec.decode_input(message.value())
                    _take(shares[place_of(message)[1]], record, config.stitching.max_segments)
    corridors = sorted({corridor for own in shares.values() for corridor in own})
    found = {corridor: _joined({number: own[corridor] for number, own in shares.items()}) for corridor in corridors}
    return {corridor: recording for corridor, recording in found.items() if recording != OpenRecording()}


def _extent(cluster: Cluster, topic: str) -> tuple[dict[Place, int], dict[Place, int]]:
    places = places_of(patiently(lambda: cluster.require(topic)))
    return patiently(lambda: (cluster.starts(places), cluster.stable_ends(places)))


def _checkpoints(cluster: Cluster, reader: Reader) -> Iterator[tuple[int, int, dict[str, bytes]]]:
    """For each partition that has one: its number, its input position, and the entries of corridors and segments."""
    starts, ends = _extent(cluster, cluster.names.segment.checkpoints)
    lasts = last_commits(reader, starts, ends)
    oldest = {place: max(last.commit.oldest, starts[place]) for place, last in lasts.items()}
    pending: dict[int, list[Message]] = defaultdict(list)
    parts: dict[int, dict[bytes, bytes | None]] = defaultdict(dict)
    positions = {}
    for message in reader.between(oldest, {place: ends[place] for place in oldest}):
        number, key = place_of(message)[1], message.key() or b""
        if key == COMMIT_KEY:  # Workers may be writing: half a transaction must not count.
            parts[number] |= {each.key() or b"": each.value() for each in pending.pop(number, ())}
            positions[number] = Commit.decode(message.value()).progress.position
        elif key.rpartition(b"#")[0].endswith(_KINDS):
            pending[number].append(message)
    for number, position in positions.items():
        entries: dict[str, bytes] = defaultdict(bytes)
        for key, value in sorted(parts[number].items(), key=lambda part: int(part[0].rpartition(b"#")[2])):
            if value is not None:
                entries[key.rpartition(b"#")[0].decode()] += value
        yield number, position, entries


def _restore(shares: dict[str, _Share], entries: Mapping[str, bytes]) -> None:
    for stored in open_entries(entries).values():
        for state in stored["corridor"].values():
            share = shares[state["corridor"]]
            share.finishes, share.last_finish = state["recording"], state["last_finish"]
            share.roster = state["roster"] and {int(way): names for way, names in state["roster"].items()}
        for state in stored["segment"].values():
            shares[state["corridor"]].segments.add((state["direction"], state["segment"]))


def _take(shares: dict[str, _Share], record: Input, max_segments: int) -> None:
    """As the segment stage will. Raises BadRecord."""
    if isinstance(record, Finish):
        checks.check_finish(record, max_segments)
        for corridor in record.corridors:
            if shares[corridor].last_finish != record.id:
                shares[corridor] = _Share(shares[corridor].finishes + 1, record.id)
    elif isinstance(record, Roster):
        checks.check_roster(record, max_segments)
        shares[record.corridor].roster = record.segments
    else:
        checks.check_roster(Roster(record.corridor, {record.direction: (record.segment,)}), max_segments)
        shares[record.corridor].segments.add((record.direction, record.segment))


def _joined(shares: Mapping[int, _Share]) -> OpenRecording:
    recording = OpenRecording(next((share.roster for share in shares.values() if share.roster), None))
    for number, share in shares.items():
        for segment in share.segments:
            recording.homes.setdefault(segment, set()).add(number)
    ahead = max(shares.values(), key=lambda share: share.finishes)
    if any(share.finishes < ahead.finishes and share.last_finish != ahead.last_finish for share in shares.values()):
        recording.cut_short = ahead.last_finish
    return recording
