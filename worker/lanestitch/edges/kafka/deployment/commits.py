"""Find the last commit record of checkpoint partitions, without reading them whole."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from confluent_kafka import Message

from lanestitch.edges.kafka.clients.cluster import Place
from lanestitch.edges.kafka.clients.librdkafka import place_of
from lanestitch.edges.kafka.clients.reader import Reader
from lanestitch.edges.kafka.deployment.checkpoint_log import COMMIT_KEY, Commit
from lanestitch.errors import CheckpointError

BOARD_HEADER = "status-parts"
"""On a commit record: how many records before it hold the task's status. The first release wrote none."""
WRITER_HEADER = "writer"
"""On a transaction's first record in each checkpoint partition: its transactional id."""

_FIRST_STEP = 2  # The commit record and its transaction's marker.
_GROWTH = 16


class LastCommit(NamedTuple):
    commit: Commit
    offset: int
    board_parts: int


def last_commits(reader: Reader, starts: Mapping[Place, int], ends: Mapping[Place, int]) -> dict[Place, LastCommit]:
    """Read ever longer tails, as an aborted transaction may lie last."""
    found: dict[Place, Message] = {}
    wanted, step = {place: end for place, end in ends.items() if end > starts[place]}, _FIRST_STEP
    while wanted:
        offsets = {place: max(starts[place], end - step) for place, end in wanted.items()}
        for message in reader.between(offsets, wanted):
            if message.key() == COMMIT_KEY:
                found[place_of(message)[:2]] = message
        wanted = {place: end for place, end in wanted.items() if place not in found and offsets[place] > starts[place]}
        step *= _GROWTH
    return {place: _last_commit(message) for place, message in found.items()}


def header_of(message: Message, name: str) -> str | None:
    value = dict(message.headers() or ()).get(name)
    return value.decode(errors="replace") if isinstance(value, bytes) else None


def _last_commit(message: Message) -> LastCommit:
    topic, number, offset = place_of(message)
    with reading_checkpoint(topic, number):
        parts = header_of(message, BOARD_HEADER) or ""
        return LastCommit(Commit.decode(message.value()), offset, int(parts) if parts.isdecimal() else 0)


@contextmanager
def reading_checkpoint(topic: str, number: int) -> Iterator[None]:
    """Says which one cannot be used."""
    try:
        yield
    except CheckpointError as fault:
        raise CheckpointError(f"cannot use the checkpoint in {topic} partition {number}: {fault}") from None
