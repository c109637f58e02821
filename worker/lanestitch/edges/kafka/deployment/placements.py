"""Where segments stay once partitions have been added: the routing rule, given the new number, would move them.

`topics grow` makes the topic and writes a corridor's placement. Producers follow it, and a finish removes it.
"""

from collections.abc import Mapping

from lanestitch.edges.kafka.clients.cluster import Cluster, Topic
from lanestitch.edges.kafka.clients.delivery import Delivery
from lanestitch.edges.kafka.clients.reader import reading
from lanestitch.edges.kafka.clients.routing import Placement
from lanestitch.stream.wire.internal import read, write


class Placements:
    """Its calls raise as those of a Cluster do."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._topic = cluster, cluster.names.placements
        self._stored: dict[str, tuple[str, Placement]] = {}
        self._read: tuple[str, int] | None = None
        """The topic's id and end when it was last read."""

    def read(self, fragments: Topic) -> dict[str, Placement]:
        """By corridor."""
        cluster, place = self._cluster, (self._topic, 0)
        if (topic := cluster.topics([self._topic]).get(self._topic)) is None:
            return {}
        if (present := (topic.id, cluster.ends([place])[place])) != self._read:
            with reading(cluster) as reader:
                messages = reader.between(cluster.starts([place]), {place: present[1]})
                latest = {(message.key() or b"").decode(errors="replace"): message.value() for message in messages}
            self._stored = {corridor: decode_placement(value) for corridor, value in latest.items() if value}
            self._read = present
        return {name: own for name, (owner, own) in self._stored.items() if not fragments.is_another_than(owner)}

    def write(self, fragments: Topic, changes: Mapping[str, Placement]) -> None:
        """An empty one removes its corridor's."""
        if changes:
            delivery = Delivery(self._cluster.kafka, self._topic)
            for corridor, placement in changes.items():
                delivery.send(0, corridor.encode(), encode_placement(fragments.id, placement) if placement else None)
            delivery.flush()


def encode_placement(topic_id: str, placement: Placement) -> bytes:
    rows = [{"direction": way, "segment": name, "partition": n} for (way, name), n in sorted(placement.items())]
    return write("placement", {"topic_id": topic_id, "segments": rows})


def decode_placement(payload: bytes) -> tuple[str, Placement]:
    datum = read("placement", payload)
    return datum["topic_id"], {(row["direction"], row["segment"]): row["partition"] for row in datum["segments"]}
