"""Commits what a worker's partitions have done, one transaction at a time, while they go on working."""

import logging
import time
import uuid
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, wait

from confluent_kafka import KafkaError, KafkaException

from lanestitch.edges.kafka.clients.librdkafka import error_of, stop_if_permanent
from lanestitch.edges.kafka.clients.lost_brokers import on_a_thread
from lanestitch.edges.kafka.worker.job import Job
from lanestitch.edges.kafka.worker.partition import Partition
from lanestitch.edges.kafka.worker.transactions import Share, Transactions

_LEAST_BUDGET, _FIRST_BUDGET, _MOST_BUDGET = 1 << 16, 1 << 20, 4 << 20
_QUICK, _SLOW = 0.5, 3.0

log = logging.getLogger(__name__)


class Committer:
    def __init__(self, job: Job) -> None:
        self.budget = _FIRST_BUDGET
        """The bytes at which a transaction is full. It follows the pace at which the brokers take them."""
        self._job, self._id = job, job.cluster.names.transactional_id("worker", uuid.uuid4().hex[:12])
        self._transactions: Transactions | None = None
        self._partitions = job.partitions()
        self._shares: dict[Partition, Share] = {}
        self._call: Future[None] | None = None
        self._began, self._was_full = 0.0, False

    @property
    def is_free(self) -> bool:
        return self._call is None and self._transactions is not None

    @property
    def is_committing(self) -> bool:
        return bool(self._shares)

    def begin(self, partitions: Iterable[Partition], membership: object) -> None:
        """Only while it `is_free`."""
        assert self._transactions
        partitions, commit = list(partitions), self._transactions.commit
        self._began, self._was_full = time.monotonic(), sum(each.weight for each in partitions) >= self.budget
        self._shares = {partition: partition.seal() for partition in partitions}
        shares = list(self._shares.values())
        self._call = on_a_thread(lambda: commit(shares, membership))

    def collect(self, timeout: float = 0.0) -> list[Partition]:
        """See to the call that is under way. Returns the partitions whose transaction failed: drop and restore them."""
        if self._call and not wait([self._call], timeout).done:
            return []
        call, shares, self._call, self._shares = self._call, self._shares, None, {}
        try:
            if call is None:
                self._prepare()
            else:
                call.result()
        except KafkaException as failure:
            self._note_failure(error_of(failure), bool(shares))
            return list(shares)
        if shares:
            self._note_success(shares)
        return []

    def _prepare(self) -> None:
        # A producer does not know of partitions that were added since it last asked.
        if self._transactions is None or self._partitions != self._job.partitions():
            self._partitions = self._job.partitions()
            self._transactions = Transactions(self._job.config.kafka, self._id)
            self._call = on_a_thread(self._transactions.fence)
        else:
            self._transactions.poll()

    def _note_success(self, shares: Mapping[Partition, Share]) -> None:
        seconds = time.monotonic() - self._began
        for partition, share in shares.items():
            partition.note_commit(share, seconds)
        if seconds > _SLOW:
            self.budget = max(self.budget // 2, _LEAST_BUDGET)
        elif seconds < _QUICK and self._was_full:
            self.budget = min(2 * self.budget, _MOST_BUDGET)

    def _note_failure(self, error: KafkaError, was_committing: bool) -> None:
        self._transactions = None
        stop_if_permanent(error, "commit")
        if was_committing:
            log.warning("a transaction failed, so each partition in it goes back to its last commit: %s", error.str())
            if error.code() == KafkaError._TIMED_OUT:
                self.budget = max(self.budget // 4, _LEAST_BUDGET)
