"""Find the last commit record of checkpoint partitions, without reading them whole."""

from collections.abc import Mapping

from lanestitch.edges.kafka.clients.cluster import Place
from lanestitch.edges.kafka.clients.librdkafka import place_of
from lanestitch.edges.kafka.clients.reader import Reader
from lanestitch.edges.kafka.deployment.checkpoint_log import COMMIT_KEY, Commit

_FIRST_STEP = 2  # The commit record and its transaction's marker.
_GROWTH = 16


def last_commits(reader: Reader, starts: Mapping[Place, int], ends: Mapping[Place, int]) -> dict[Place, Commit]:
    """Read ever longer tails, as an aborted transaction may lie last."""
    found: dict[Place, bytes | None] = {}
    wanted, step = {place: end for place, end in ends.items() if end > starts[place]}, _FIRST_STEP
    while wanted:
        offsets = {place: max(starts[place], end - step) for place, end in wanted.items()}
        for message in reader.between(offsets, wanted):
            if message.key() == COMMIT_KEY:
                found[place_of(message)[:2]] = message.value()
        wanted = {place: end for place, end in wanted.items() if place not in found and offsets[place] > starts[place]}
        step *= _GROWTH
    return {place: Commit.decode(payload) for place, payload in found.items()}
