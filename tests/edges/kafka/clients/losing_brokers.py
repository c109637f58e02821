"""Cut off chosen clients by giving them an address where nothing listens. As a program: a worker with one of each."""

import itertools
import socket
import sys
import threading
from contextlib import contextmanager
from unittest import mock

from lanestitch.cli.main import main
from lanestitch.edges.kafka.clients import cluster, delivery, librdkafka, lost_brokers, reader
from lanestitch.edges.kafka.worker import loop


@contextmanager
def nowhere():
    """Gives the address, and shortens the waits before a client is replaced."""
    with socket.socket() as held, mock.patch.object(lost_brokers, "_ANSWER_WITHIN", 0.5):
        held.bind(("127.0.0.1", 0))
        with (
            mock.patch.object(cluster, "SUSPECT_AFTER", 0.5),
            mock.patch.object(delivery, "SUSPECT_AFTER", 0.5),
            mock.patch.object(reader, "SUSPECT_AFTER", 0.5),
            mock.patch.object(loop, "SUSPECT_AFTER", 0.5),
            mock.patch.object(loop, "_JOIN_WITHIN", 2.0),
        ):
            yield {"bootstrap.servers": "{}:{}".format(*held.getsockname())}


def cutting_off(kind, address, place=0, is_chosen=lambda properties: True):
    """Makes clients of this kind, and cuts off the one at this place among the chosen."""
    made = itertools.count()
    return lambda properties: kind(
        properties | address if is_chosen(properties) and next(made) == place else properties
    )


class _Hanging(librdkafka.Producer):
    _commits = itertools.count()

    def send_offsets_to_transaction(self, *arguments):
        if next(self._commits) == 0:
            threading.Event().wait()
        super().send_offsets_to_transaction(*arguments)


class _Unheard(librdkafka.Consumer):
    _joins = itertools.count()

    def subscribe(self, *arguments, **callbacks):
        if next(self._joins) != 1:
            super().subscribe(*arguments, **callbacks)


def _is_member(properties):
    return "session.timeout.ms" in properties


def _is_reading(properties):
    return not _is_member(properties) and properties["isolation.level"] == "read_committed"


if __name__ == "__main__":
    with nowhere() as address:
        # The first member has no broker, the second no coordinator. Then the third's fetcher, then a producer.
        consumer = cutting_off(_Unheard, address, 0, _is_member)
        librdkafka.Consumer = cutting_off(consumer, address, 2, _is_reading)
        librdkafka.Producer = cutting_off(_Hanging, address, 1, lambda own: "transactional.id" in own)
        sys.exit(main(sys.argv[1:]))
