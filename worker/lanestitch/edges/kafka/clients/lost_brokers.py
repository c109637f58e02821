"""A client can lose its brokers for good, and says nothing of it.

While the last broker of a cluster stops or starts, it answers that there are no brokers. librdkafka then forgets them
all, the bootstrap servers too (confluentinc/librdkafka#5301). Only a new client finds them again, so whatever owns a
client replaces one that stays silent.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer

from lanestitch.edges.kafka.clients.librdkafka import error_of

SUSPECT_AFTER = 5.0
"""Seconds without an answer."""

_ANSWER_WITHIN = 3.0  # Longer than the backoff between two attempts to connect.
_CLOSE_WITHIN = 10.0

_Outcome = TypeVar("_Outcome")


def reaches_a_broker(client: Consumer | Producer, topic: str) -> bool:
    return _failure_to_ask(client, topic) is None


def has_no_connection(client: Producer, topic: str) -> bool:
    """Silence proves nothing here: a broker answers in order, and a write can wait many seconds for a dead replica."""
    return _failure_to_ask(client, topic) == KafkaError._TRANSPORT


def _failure_to_ask(client: Consumer | Producer, topic: str) -> int | None:
    try:
        client.list_topics(topic, _ANSWER_WITHIN)
    except KafkaException as failure:
        return error_of(failure).code()
    return None


def close(consumer: Consumer) -> None:
    if wait([closed := on_a_thread(consumer.close)], _CLOSE_WITHIN).done:
        closed.result()


def on_a_thread(call: Callable[[], _Outcome]) -> Future[_Outcome]:
    """The thread may be left behind, as some calls to such a client never return."""
    outcome: Future[_Outcome] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as failure:
            outcome.set_exception(failure)

    threading.Thread(target=run, name="background", daemon=True).start()
    return outcome
