"""One partition of one stage, for as long as a worker owns it: records in, one transaction at a time out."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from confluent_kafka import Message, TopicPartition

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Cluster, Topic
from lanestitch.edges.kafka.clients.codec import Codec
from lanestitch.edges.kafka.clients.names import StageNames
from lanestitch.edges.kafka.clients.routing import road_partition
from lanestitch.edges.kafka.deployment.checkpoint_log import CheckpointLog, Progress
from lanestitch.edges.kafka.worker.stages import CorridorStage, Output, SegmentStage
from lanestitch.edges.kafka.worker.transactions import Transactions
from lanestitch.edges.telemetry.http import Health
from lanestitch.edges.telemetry.metrics import Metrics
from lanestitch.stream.records.public import Reject, Trajectory
from lanestitch.stream.wire.handoff import Handoff, encode_handoff


@dataclass(frozen=True)
class Job:
    """What all the partitions of a worker share."""

    config: Config
    cluster: Cluster
    topics: Mapping[str, Topic]
    codec: Codec
    metrics: Metrics
    health: Health


class Partition:
    """After any exception but RegistryUnavailable, drop it and restore another: its memory is ahead of Kafka."""

    def __init__(
        self,
        job: Job,
        names: StageNames,
        number: int,
        stage: SegmentStage | CorridorStage,
        transactions: Transactions,
        checkpoints: CheckpointLog,
        position: int,
    ) -> None:
        self.names, self.number, self.stage, self.transactions = names, number, stage, transactions
        self.position = position
        """The input offset to read next."""
        self.dirty = False
        """Something has happened since the last commit."""
        self._job, self._checkpoints = job, checkpoints
        self._results: list[Trajectory | Reject] = []

    def accept(self, offset: int, message: Message) -> None:
        if offset >= self.position:
            self._publish(self.stage.accept(offset, message))
            self.position, self.dirty = offset + 1, True

    def pass_markers(self, offset: int) -> None:
        """Nothing that is committed lies between the position and `offset`."""
        if offset > self.position:
            self.position, self.dirty = offset, True

    def caught_up(self) -> None:
        self._publish(self.stage.caught_up())

    def rewind(self) -> bool:
        """Whether the position has moved back, for records that were skipped."""
        if (offset := self.stage.rewind()) is not None:
            self.position, self.dirty = offset, True
        return offset is not None

    def commit(self, membership: object) -> None:
        """Add the checkpoint's changes and the input offset to the results sent so far, and commit them as one."""
        began, checkpoints, transactions = time.monotonic(), self._checkpoints, self.transactions
        checkpoint, written = self.stage.task.checkpoint, checkpoints.written

        checkpoint.touch(checkpoints.stale())
        for key, value in checkpoints.records(checkpoint.changes()):
            transactions.send(self.names.checkpoints, self.number, key, value)
        last = transactions.send_last(self.names.checkpoints, self.number, *checkpoints.commit_record(self._progress()))
        transactions.commit(TopicPartition(self.names.source, self.number, self._needed()), membership)

        checkpoints.end = max([checkpoints.end, *last])
        seconds, size = time.monotonic() - began, checkpoints.written - written
        self._job.metrics.committed(self.names.stage, self.number, seconds, self._results, size)
        self.dirty, self._results = False, []

    def observe(self, end: int | None) -> None:
        task, lag = self.stage.task, None if end is None else max(end - self._needed(), 0)
        self._job.metrics.observe(self.names.stage, self.number, task.status(), task.timings, lag)

    def _publish(self, outputs: Iterable[Output]) -> None:
        """Results join the open transaction one by one: all that a finish releases would not fit in memory."""
        job, names = self._job, self._job.cluster.names
        for output in outputs:
            self.dirty = True
            if isinstance(output, Handoff):
                topic, key = names.pieces, None
                partition = road_partition(output.corridor, output.direction, job.topics[topic].partitions)
                parts = encode_handoff(output, job.config.kafka.max_message_bytes)
            else:
                if isinstance(output, Trajectory):
                    topic, key = names.trajectories, output.id.encode()
                else:
                    topic, key = names.rejects, output.source.encode()
                self._results.append(_for_counting(output))
                partition = self.number % job.topics[topic].partitions
                parts = job.codec.encode_result(topic, output)
            for part in parts:
                self.transactions.send(topic, partition, key, part)

    def _needed(self) -> int:
        cursor = self.stage.least_cursor()
        return self.position if cursor is None else min(cursor, self.position)

    def _progress(self) -> Progress:
        task = self.stage.task
        statuses = task.status()
        watermarks = [status.watermark for status in statuses if status.watermark is not None and not status.idle]
        return Progress(
            self._job.topics[self.names.source].id,
            self.position,
            self._needed(),
            sum(task.recordings.values()),
            min(watermarks, default=None),
            sum(status.open_fragments for status in statuses),
        )


def _for_counting(result: Trajectory | Reject) -> Trajectory | Reject:
    """What the metrics need once the commit is known, without the bulk."""
    if isinstance(result, Reject):
        return replace(result, payload=b"")
    none = np.empty(0)
    return Trajectory(result.id, result.corridor, result.direction, (), none, none, none, none, none.astype(bool))
