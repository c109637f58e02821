"""One partition of one stage, for as long as a worker owns it: messages in, its share of each transaction out."""

import time
from collections import deque
from dataclasses import replace

import numpy as np
from confluent_kafka import Message, TopicPartition

from lanestitch.edges.kafka.clients.cluster import Place
from lanestitch.edges.kafka.clients.names import StageNames
from lanestitch.edges.kafka.clients.routing import road_partition
from lanestitch.edges.kafka.deployment.board import board_records, settings_shown
from lanestitch.edges.kafka.deployment.checkpoint_log import CheckpointLog, Progress, Record
from lanestitch.edges.kafka.worker.job import Job
from lanestitch.edges.kafka.worker.stages import Output, Stage
from lanestitch.edges.kafka.worker.transactions import Share
from lanestitch.edges.kafka.worker.watch import Sight
from lanestitch.stream.records.legs import Dispatch
from lanestitch.stream.records.public import Reject, Trajectory
from lanestitch.stream.stage.status import Status
from lanestitch.stream.stage.steps import Steps
from lanestitch.stream.wire.dispatch import encode_dispatch
from lanestitch.stream.wire.handoff import Handoff, encode_handoff

_RECORD_BYTES = 100  # Besides its value, with what it adds to the checkpoint's bookkeeping.


class Partition:
    """After any exception but RegistryUnavailable, drop it and restore another: its memory is ahead of Kafka."""

    def __init__(
        self, job: Job, names: StageNames, number: int, stage: Stage, checkpoints: CheckpointLog, position: int
    ) -> None:
        self.names, self.number, self.stage = names, number, stage
        self.position = position
        """The input offset that is being worked on, or is to be read next."""
        self.inbox: deque[Message] = deque()
        """Records, and the events that say where the partition ends."""
        self.dirty = True
        """Something has happened since the last commit. A new owner commits at once, so that `status` knows of it."""
        self.weight = 0
        """About the bytes that it has for the next transaction."""
        self.checkpoint_end = checkpoints.end
        """Where the checkpoint partition ends, unless another worker has written to it."""
        self._job, self._checkpoints = job, checkpoints
        self._settings = settings_shown(job.config.stitching)
        self._steps: Steps[Output] | None = stage.resume()
        self._position_after = position
        self._outputs: list[tuple[Place, Record]] = []
        self._results: list[Trajectory | Reject] = []
        self._sealed: tuple[list[Trajectory | Reject], int] = [], 0

    @property
    def place(self) -> Place:
        return self.names.source, self.number

    @property
    def has_work(self) -> bool:
        return self._steps is not None or bool(self.inbox)

    def work(self, most_weight: int, deadline: float) -> None:
        """Until all is done, or the first point after either limit at which it may be committed."""
        while self.weight < most_weight and time.monotonic() < deadline:
            if self._steps is None and not self._begin_next():
                return
            for output in self._steps or ():
                if output is not None:
                    self._publish(output)
                elif self.weight >= most_weight or time.monotonic() >= deadline:
                    return
            self.dirty |= self.position != self._position_after  # A commit may have come since the last output.
            self._steps, self.position = None, self._position_after

    def look(self, sight: Sight) -> None:
        """Let the stage act on how far the topics have been read."""
        if self._steps is None:
            self._steps, self._position_after = self.stage.look(sight, self.position), self.position
            self.dirty |= self.stage.has_news()

    def rewind(self) -> bool:
        """Whether the position has moved back, for records that were skipped."""
        if self._steps is not None or (offset := self.stage.rewind()) is None:
            return False
        self.position, self.dirty = offset, True
        return True

    def seal(self) -> Share:
        """The outputs so far, with the checkpoint's changes and the input offset that go with them."""
        checkpoints, checkpoint, written = self._checkpoints, self.stage.task.checkpoint, self._checkpoints.written
        checkpoint.touch(checkpoints.stale(self.weight))
        changes, statuses = list(checkpoints.records(checkpoint.changes())), self.stage.task.status()
        board = board_records(self._settings, statuses, self._job.config.kafka.max_message_bytes)
        self.stage.note_seal(is_between_messages=self._steps is None)
        share = Share(
            (self.names.checkpoints, self.number),
            changes,
            [checkpoints.counted(*record) for record in board],
            checkpoints.commit_record(self._progress(statuses)),
            self._outputs,
            TopicPartition(*self.place, self._needed()),
        )
        self._sealed = self._results, checkpoints.written - written
        self.dirty, self.weight, self._outputs, self._results = False, 0, [], []
        return share

    def note_commit(self, share: Share, seconds: float) -> None:
        self._checkpoints.end = max(self._checkpoints.end, share.committed_at)
        self.checkpoint_end = share.committed_at + 2  # Its marker follows it.
        self.stage.note_commit()
        self._job.metrics.committed(self.names.stage, self.number, seconds, *self._sealed)

    def observe(self, end: int | None) -> None:
        task, lag = self.stage.task, None if end is None else max(end - self._needed(), 0)
        self._job.metrics.observe(self.names.stage, self.number, task.status(), task.timings, lag)

    def _begin_next(self) -> bool:
        while self.inbox:
            offset = (message := self.inbox[0]).offset() or 0
            if message.error() is not None:
                # The end of the partition: nothing that is committed lies between the position and there.
                self.position, self.dirty = max(self.position, offset), self.dirty or offset > self.position
            elif offset >= self.position:
                self._steps, self._position_after = self.stage.accept(offset, message), offset + 1
                self.position, self.dirty = offset, True
                self.weight += _RECORD_BYTES + self.stage.EXTRA + len(message) // self.stage.PACKING
            self.inbox.popleft()
            if self._steps is not None:
                return True
        return False

    def _publish(self, output: Output) -> None:
        job, names, key = self._job, self._job.cluster.names, b""
        if isinstance(output, Handoff):
            topic, parts = names.pieces, encode_handoff(output, job.config.kafka.max_message_bytes)
            partition = road_partition(output.corridor, output.direction, job.topics[topic].partitions)
        elif isinstance(output, Dispatch):
            topic, parts = names.legs, encode_dispatch(output, job.config.kafka.max_message_bytes)
            partition = output.home
        else:
            if isinstance(output, Trajectory):
                topic, key = names.trajectories, output.id.encode()
                partition = road_partition(output.corridor, output.direction, job.topics[topic].partitions)
            else:
                topic, key = names.rejects, output.source.encode()
                partition = self.number % job.topics[topic].partitions
            parts = job.codec.encode_result(topic, output)
            self._results.append(_for_counting(output))
        self._outputs += [((topic, partition), (key or None, part)) for part in parts]
        self.weight += sum(_RECORD_BYTES + len(part) for part in parts)
        self.dirty = True

    def _needed(self) -> int:
        cursor = self.stage.least_cursor()
        return self.position if cursor is None else min(cursor, self.position)

    def _progress(self, statuses: list[Status]) -> Progress:
        watermarks = [status.watermark for status in statuses if status.watermark is not None and not status.idle]
        return Progress(
            self._job.topics[self.names.source].id,
            self.position,
            self._needed(),
            self.stage.finishes,
            min(watermarks, default=None),
            sum(status.open_fragments for status in statuses),
        )


def _for_counting(result: Trajectory | Reject) -> Trajectory | Reject:
    """What the metrics need once the commit is known, without the bulk."""
    if isinstance(result, Reject):
        return replace(result, payload=b"")
    none = np.empty(0)
    return Trajectory(result.id, result.corridor, result.direction, (), none, none, none, none, none.astype(bool))
