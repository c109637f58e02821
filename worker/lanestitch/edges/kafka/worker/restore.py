"""Take a partition over: fence its earlier owner, read its checkpoint, and rebuild its task."""

import logging
import threading
import time
from collections.abc import Mapping
from concurrent.futures import CancelledError, Future

from confluent_kafka import KafkaException

from lanestitch.edges.kafka.clients.librdkafka import error_of, place_of, stop_if_permanent
from lanestitch.edges.kafka.clients.names import StageNames
from lanestitch.edges.kafka.clients.reader import reading
from lanestitch.edges.kafka.deployment.checkpoint_log import CheckpointLog, Commit
from lanestitch.edges.kafka.deployment.commits import last_commits
from lanestitch.edges.kafka.worker.partition import Job, Partition
from lanestitch.edges.kafka.worker.stages import CorridorStage, SegmentStage
from lanestitch.edges.kafka.worker.transactions import Transactions
from lanestitch.errors import CheckpointError

_RETRY_AFTER = 0.2
_MARKERS_TRAIL = 0.05
_WARN_EVERY = 30.0

log = logging.getLogger(__name__)
_building = threading.Lock()
"""A checkpoint is in memory twice while its task is built, so one is built at a time."""


class Restore:
    """Runs on a thread of its own, so that the worker keeps polling. It retries until `outcome` is set or it is
    cancelled."""

    def __init__(self, job: Job, names: StageNames, number: int) -> None:
        self.outcome: Future[Partition] = Future()
        self.began = time.monotonic()
        self._job, self._names, self._number = job, names, number
        self._next_warning = self.began + _WARN_EVERY
        self._cancelled = threading.Event()
        threading.Thread(target=self._run, name="restore").start()

    def cancel(self) -> None:
        self._cancelled.set()

    def _run(self) -> None:
        try:
            self.outcome.set_result(self._retry())
        except CheckpointError as fault:
            where = f"{self._names.checkpoints} partition {self._number}"
            advice = f"If a newer release wrote it, run that. Else, {self._job.cluster.names.how_to_start_over}"
            self.outcome.set_exception(CheckpointError(f"cannot use the checkpoint in {where}: {fault}. {advice}"))
        except BaseException as failure:
            self.outcome.set_exception(failure)

    def _retry(self) -> Partition:
        while True:
            try:
                return self._restore()
            except KafkaException as failure:
                stop_if_permanent(error_of(failure), f"restore {self._names.stage} partition {self._number}")
                self._say_why_it_waits(error_of(failure).str())
            self._cancelled.wait(_RETRY_AFTER)
            self._go_on()

    def _restore(self) -> Partition:
        job, names, number = self._job, self._names, self._number
        transactions = Transactions(job.config.kafka, job.cluster.names.transactional_id(names.stage, number))
        transactions.fence(self._go_on)  # First: from here on, the checkpoint cannot change.
        place = names.checkpoints, number
        starts, ends = job.cluster.starts([place]), job.cluster.ends([place])
        while (stable := job.cluster.stable_ends([place])[place]) < ends[place]:
            self._say_why_it_waits(
                f"the transaction at offset {stable} of {names.checkpoints} is open. If no other program writes there, "
                "the brokers have lost its end: see KAFKA-20734 in docs/guarantees.md"
            )
            self._cancelled.wait(_MARKERS_TRAIL)
            self._go_on()
        checkpoints = CheckpointLog(job.config.kafka.max_message_bytes, ends[place])
        with reading(job.cluster, self._go_on) as reader:
            if commit := last_commits(reader, starts, ends).get(place):
                messages = reader.between({place: max(commit.oldest, starts[place])}, ends)
                records = ((place_of(each)[2], (each.key() or b"", each.value())) for each in messages)
                entries, position = checkpoints.restore(commit, records), self._position(commit)
            else:
                entries, position = {}, self._first_position(starts[place])
        with _building:
            self._go_on()
            stage = self._build(entries)
        return Partition(job, names, number, stage, transactions, checkpoints, position)

    def _position(self, commit: Commit) -> int:
        if commit.progress.topic_id != self._job.topics[self._names.source].id:
            raise CheckpointError(f"it belongs to an earlier {self._names.source}, which was deleted and made again")
        return commit.progress.position

    def _first_position(self, checkpoints_start: int) -> int:
        """With no checkpoint, make sure that there never was one."""
        cluster, source = self._job.cluster, (self._names.source, self._number)
        if checkpoints_start > 0 or cluster.group_offset(source) is not None:
            raise CheckpointError("it is gone, though the partition has been worked on")
        # Fragments may have expired before the first worker came. Pieces that have are a loss, and the fetch says so.
        return cluster.starts([source])[source] if self._names == cluster.names.segment else 0

    def _build(self, entries: Mapping[str, bytes]) -> SegmentStage | CorridorStage:
        job, source = self._job, self._names.source
        if self._names == job.cluster.names.corridor:
            return CorridorStage(job.config.stitching, entries)
        return SegmentStage(
            job.config.stitching, entries, job.codec, source, self._number, job.topics[source].partitions
        )

    def _say_why_it_waits(self, cause: str) -> None:
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _WARN_EVERY
            log.warning("the restore of %s partition %d still waits: %s", self._names.stage, self._number, cause)

    def _go_on(self) -> None:
        if self._cancelled.is_set():
            raise CancelledError
