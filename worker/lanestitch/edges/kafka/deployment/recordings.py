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
from lanestitch.edges.kafka.clients.routing import Segment
from lanestitch.edges.kafka.deployment.checkpoint_log import COMMIT_KEY, Commit
from lanestitch.edges.kafka.deployment.commits import last_commits
from lanestitch.stream.checkpoint.entries import open_entries
from lanestitch.stream.records import checks
from lanestitch.stream.records.public import BadRecord, Finish, Input, Roster
from lanestitch.stream.wire.handoff import STAND_IN

_KINDS = (b"/corridor/0", b"/segment/0")


@dataclass
class OpenRecording:
    roster: Mapping[int, Sequence[str]] | None = None
    homes: dict[Segment, set[int]] = field(default_factory=dict)
    """The partitions that hold each segment: one, unless its producers break the rule."""
    cut_short: str | None = None
    """The id of a finish that has reached only some partitions."""


@dataclass
class Share:
    """What one partition has seen of one corridor."""

    finishes: int = 0
    last_finish: str | None = None
    roster: Mapping[int, Sequence[str]] | None = None
    segments: set[Segment] = field(default_factory=set)


Shares = dict[int, dict[str, Share]]
"""By partition and corridor."""


def open_recordings(config: Config) -> dict[str, OpenRecording]:
    with connected(config.kafka) as cluster:
        return open_in(read_shares(config, cluster))


def open_in(shares: Shares) -> dict[str, OpenRecording]:
    """By corridor, those with a record since their last finish."""
    found = {corridor: _joined(own) for corridor, own in _by_corridor(shares)}
    return {corridor: recording for corridor, recording in found.items() if recording != OpenRecording()}


def missed(shares: Shares, added: range) -> Iterator[tuple[int, Finish | Roster]]:
    """What puts added partitions in step with the others: as many finishes, by which a road pairs them; the roster."""
    for corridor, own in _by_corridor(shares):
        latest = max(own.values(), key=lambda each: (each.finishes, bool(each.roster)))
        for number in added:
            share, finishes = own.get(number, Share()), []
            # A finish would cut a partition's own segments.
            if latest.last_finish and latest.last_finish != share.last_finish and not share.segments:
                finishes = [*(f"{STAND_IN}{n}" for n in range(share.finishes + 1, latest.finishes)), latest.last_finish]
            yield from ((number, Finish(name, (corridor,))) for name in finishes)
            if latest.roster and (finishes or not share.roster):
                yield number, Roster(corridor, {way: tuple(names) for way, names in latest.roster.items()})


def read_shares(config: Config, cluster: Cluster) -> Shares:
    """An empty topic is not read, and so needs no ACL."""
    starts, ends = _extent(cluster, cluster.names.fragments)
    shares: Shares = {number: {} for _, number in ends}
    if not any(ends.values()):
        return shares
    with reading(cluster) as reader:
        for number, position, entries in _checkpoints(cluster, reader):
            if (place := (cluster.names.fragments, number)) in ends:
                shares[number] = restored_shares(entries)
                starts[place] = min(max(starts[place], position), ends[place])
        codec = Codec(config)
        for message in reader.between(starts, ends):
            with suppress(BadRecord):
                take(shares[place_of(message)[1]], codec.decode_input(message.value()), config.stitching.max_segments)
    return shares


def _by_corridor(shares: Shares) -> Iterator[tuple[str, dict[int, Share]]]:
    for corridor in sorted({corridor for own in shares.values() for corridor in own}):
        yield corridor, {number: own.get(corridor, Share()) for number, own in sorted(shares.items())}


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


def restored_shares(entries: Mapping[str, bytes]) -> dict[str, Share]:
    shares: dict[str, Share] = defaultdict(Share)
    for stored in open_entries(entries).values():
        for state in stored["corridor"].values():
            share = shares[state["corridor"]]
            share.finishes, share.last_finish = state["recording"], state["last_finish"]
            share.roster = state["roster"] and {int(way): names for way, names in state["roster"].items()}
        for state in stored["segment"].values():
            shares[state["corridor"]].segments.add((state["direction"], state["segment"]))
    return dict(shares)


def take(shares: dict[str, Share], record: Input, max_segments: int) -> None:
    """As the segment stage will. Raises BadRecord."""
    if isinstance(record, Finish):
        checks.check_finish(record, max_segments)
        for corridor in record.corridors:
            share = shares.get(corridor, Share())
            if share.last_finish != record.id and not (share.segments and record.id.startswith(STAND_IN)):
                shares[corridor] = Share(share.finishes + 1, record.id)
    elif isinstance(record, Roster):
        checks.check_roster(record, max_segments)
        shares.setdefault(record.corridor, Share()).roster = record.segments
    else:
        checks.check_roster(Roster(record.corridor, {record.direction: (record.segment,)}), max_segments)
        shares.setdefault(record.corridor, Share()).segments.add((record.direction, record.segment))


def _joined(shares: Mapping[int, Share]) -> OpenRecording:
    recording = OpenRecording(next((share.roster for share in shares.values() if share.roster), None))
    for number, share in shares.items():
        for segment in share.segments:
            recording.homes.setdefault(segment, set()).add(number)
    # Added partitions may have counted fewer finishes, so only the ids tell whether one has missed any.
    if len({share.last_finish for share in shares.values()}) > 1:
        recording.cut_short = max(shares.values(), key=lambda share: share.finishes).last_finish
    return recording
