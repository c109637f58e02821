"""Routes, encodes and delivers input records to the fragments topic."""

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.codec import Codec
from lanestitch.edges.kafka.clients.names import Names
from lanestitch.edges.kafka.clients.routing import segment_key
from lanestitch.edges.kafka.producing.router import Router
from lanestitch.stream.records.public import BadRecord, Finish, Input, Roster


class Publisher:
    """Sends in the background. Once a record has been lost, every call raises LanestitchError."""

    def __init__(self, config: Config) -> None:
        self._topic, self.router = Names(config.kafka.prefix).fragments, Router(config)
        self._codec, self._delivery = Codec(config), self.router.delivery

    def encode(self, record: Input) -> bytes:
        return self._codec.encode_input(self._topic, record)

    def send(self, record: Input, payload: bytes, partition: int | None = None) -> None:
        """Send a record's encoding to its segment's partition, by our rule unless given. A roster or finish: to all."""
        if isinstance(record, Roster | Finish):
            partitions = self.router.partitions()
            if isinstance(record, Roster):
                self.router.take_roster(record.corridor, record.segments)
            else:
                self.router.release(record.corridors)
            for each in range(partitions):
                self._delivery.send(each, None, payload)
        else:
            place = record.corridor, int(record.direction), record.segment
            if partition is None:
                partition = self.router.partition_of(record.corridor, place[1:])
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
