"""Commits what a worker's partitions have done, one transaction at a time, while they go on working."""

import logging
import time
import uuid
from collections.abc import Iterable
from concurrent.futures import Future, wait

from confluent_kafka import KafkaError, KafkaException

from lanestitch.edges.kafka.clients.librdkafka import error_of, stop_if_permanent
from lanestitch.edges.kafka.clients.lost_brokers import in_background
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
        self._call = in_background(lambda: commit(shares, membership))

    def collect(self, timeout: float = 0.0) -> list[Partition]:
        """See to the call that is under way. Returns the partitions whose transaction failed: drop and restore them."""
        try:
            if self._call is None:
                self._prepare()
            elif wait([self._call], timeout).done:
                call, self._call = self._call, None
                call.result()
                self._note_success()
        except KafkaException as failure:
            return self._note_failure(error_of(failure))
        return []

    def _prepare(self) -> None:
        # A producer does not know of partitions that were added since it last asked.
        if self._transactions is None or self._partitions != self._job.partitions():
            self._partitions = self._job.partitions()
            self._transactions = Transactions(self._job.config.kafka, self._id)
            self._call = in_background(self._transactions.fence)
        else:
            self._transactions.poll()

    def _note_success(self) -> None:
        seconds, shares, self._shares = time.monotonic() - self._began, self._shares, {}
        for partition, share in shares.items():
            partition.note_commit(share, seconds)
        if shares and seconds > _SLOW:
            self.budget = max(self.budget // 2, _LEAST_BUDGET)
        elif shares and seconds < _QUICK and self._was_full:
            self.budget = min(2 * self.budget, _MOST_BUDGET)

    def _note_failure(self, error: KafkaError) -> list[Partition]:
        stop_if_permanent(error, "commit")
        failed, self._shares, self._transactions = list(self._shares), {}, None
        if failed:
            log.warning("a transaction failed, so each partition in it goes back to its last commit: %s", error.str())
            if error.code() == KafkaError._TIMED_OUT:
                self.budget = max(self.budget // 4, _LEAST_BUDGET)
        return failed
