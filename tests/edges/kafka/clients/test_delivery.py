"""A fatal error of the producer is one line, whenever it strikes."""

import pytest
from confluent_kafka import KafkaError, KafkaException, Message

from lanestitch.edges.config.sections import KafkaSettings
from lanestitch.edges.kafka.clients import delivery
from lanestitch.errors import LanestitchError


class Producer:
    """One that is purged hands its messages back when it is next polled. It fails in the call `fatal`."""

    def __init__(self, fatal, masked, full=False):
        self.fatal, self.masked, self.full, self.queued, self.purged = fatal, masked, full, [], False

    def produce(self, *_, on_delivery):
        if self.full:
            raise BufferError
        self.queued.append(on_delivery)

    def purge(self):
        self._enter("purge")
        self.purged = True

    def poll(self, wait):
        if wait:
            self._enter("poll")
        while self.purged and self.queued:
            self.queued.pop()(KafkaError(KafkaError._PURGE_QUEUE), Message(partition=0, value=b"record"))

    def _enter(self, call):
        if call == self.fatal:
            fatal = KafkaException(KafkaError(KafkaError._FATAL, "it is fenced", fatal=True))
            raise (SystemError() if self.masked else fatal) from (fatal if self.masked else None)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(("old", "new"), [("purge", None), ("poll", None), (None, "poll")])
def test_during_a_change_of_producer(monkeypatch, old, new, masked):
    monkeypatch.setattr(delivery, "new_producer", lambda *_: Producer(old, masked))
    sender = delivery.Delivery(KafkaSettings(), "topic")
    sender.send(0, None, b"record")
    for call in lambda: sender._change_to(Producer(new, masked, full=True)), sender.flush:
        with pytest.raises(LanestitchError, match=r"^a record did not reach topic: it is fenced$"):
            call()
