"""What each task says of itself with every commit, so that `status` can tell with no worker running."""

import hashlib
import time
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import NamedTuple

from lanestitch.edges.kafka.clients.cluster import Place
from lanestitch.edges.kafka.clients.librdkafka import place_of
from lanestitch.edges.kafka.clients.reader import Reader
from lanestitch.edges.kafka.deployment.checkpoint_log import Record
from lanestitch.edges.kafka.deployment.commits import LastCommit
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage.status import FeedStatus, Status
from lanestitch.stream.wire.internal import read, write

_KEY = b"status@"
_SHOWN = ("corridor", "direction", "segment", "watermark", "idle", "waits_for", "advanced")
_LONGEST_VALUE = 40


class Board(NamedTuple):
    settings: Mapping[str, str]
    statuses: list[Status]


def settings_shown(settings: Settings) -> dict[str, str]:
    """Equal for equal settings, however they were spelled."""
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    roster = sorted((name, way, tuple(each)) for name, ways in settings.roster.items() for way, each in ways.items())
    texts = {name: f"{value:.12g}" if type(value) in (int, float) else str(value) for name, value in values.items()}
    texts["roster"] = str(roster)
    return {name: text if len(text) <= _LONGEST_VALUE else digest_of(text) for name, text in texts.items()}


def digest_of(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:8]


def board_records(settings: Mapping[str, str], statuses: Iterable[Status], max_bytes: int) -> list[Record]:
    rows = [
        {name: getattr(status, name) for name in _SHOWN}
        | {"feeds": [feed._asdict() for feed in status.feeds]}
        | ({} if status.segment is None else {"advanced": time.time() - status.silent_for})
        for status in statuses
    ]
    value = write("status", {"settings": settings, "rows": rows})
    starts = range(0, len(value), max_bytes)
    return [(b"%s%d" % (_KEY, part), value[start : start + max_bytes]) for part, start in enumerate(starts)]


def read_boards(reader: Reader, commits: Mapping[Place, LastCommit]) -> dict[Place, Board]:
    """Of the commits that have one."""
    spans = {place: range(last.offset - last.board_parts, last.offset) for place, last in commits.items()}
    parts: dict[Place, list[bytes]] = {place: [] for place, span in spans.items() if span}
    for message in reader.between({p: spans[p].start for p in parts}, {p: spans[p].stop for p in parts}):
        topic, number, offset = place_of(message)
        if offset in spans[topic, number] and (message.key() or b"").startswith(_KEY):
            parts[topic, number].append(message.value() or b"")
    # A later commit may have let the broker compact some parts away.
    return {place: _board(b"".join(own)) for place, own in parts.items() if len(own) == len(spans[place])}


def _board(value: bytes) -> Board:
    datum = read("status", value)
    rows = [row | {"feeds": tuple(FeedStatus(**feed) for feed in row["feeds"])} for row in datum["rows"]]
    return Board(datum["settings"], [Status(**row) for row in rows])
