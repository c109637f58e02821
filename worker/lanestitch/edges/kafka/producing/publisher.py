"""Routes, encodes and delivers input records to the fragments topic."""

from collections.abc import Mapping, Sequence

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import connected, patiently
from lanestitch.edges.kafka.clients.codec import Codec
from lanestitch.edges.kafka.clients.delivery import Delivery
from lanestitch.edges.kafka.clients.routing import segment_key, segment_partition
from lanestitch.stream.records.public import BadRecord, Finish, Input, Roster


class Publisher:
    """Sends in the background. Once a record has been lost, every call raises LanestitchError."""

    def __init__(self, config: Config) -> None:
        with connected(config.kafka) as cluster:
            self._topic = topic = cluster.names.fragments
            self.partitions = patiently(lambda: cluster.require(topic))[topic].partitions
        self._codec = Codec(config)
        self._rosters: dict[str, Mapping[int, Sequence[str]]] = dict(config.stitching.roster)
        self._delivery = Delivery(config.kafka, topic)

    def encode(self, record: Input) -> bytes:
        return self._codec.encode_input(self._topic, record)

    def send(self, record: Input, payload: bytes, partition: int | None = None) -> None:
        """Send a record's encoding to its segment's partition, by our rule unless given. A roster or finish: to all."""
        if isinstance(record, Roster | Finish):
            if isinstance(record, Roster):
                self._rosters[record.corridor] = record.segments
            for each in range(self.partitions):
                self._delivery.send(each, None, payload)
        else:
            place = record.corridor, int(record.direction), record.segment
            if partition is None:
                partition = segment_partition(*place, self._rosters.get(record.corridor, {}), self.partitions)
            self._delivery.send(partition, segment_key(*place), payload)

    def send_bytes(self, payload: bytes) -> None:
        """Route them if a worker will be able to read them. If not, it accounts for them with a reject."""
        try:
            record = self._codec.decode_input(payload)
        except BadRecord:
            self._delivery.send(0, None, payload)
        else:
            self.send(record, payload)

    def flush(self) -> None:
        self._delivery.flush()
