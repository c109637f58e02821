"""Every stage's tasks over topics that are lists, so that a test decides what runs, commits and crashes when."""

import math

from lanestitch.edges.kafka.deployment.recordings import missed, restored_shares, take
from lanestitch.stream.assembly.task import AssemblyTask
from lanestitch.stream.corridor.task import CorridorTask
from lanestitch.stream.records.legs import Dispatch
from lanestitch.stream.records.public import Arrival, Finish, Roster
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment.task import SegmentTask
from lanestitch.stream.wire.dispatch import encode_dispatch
from lanestitch.stream.wire.handoff import Handoff, encode_handoff

LONG_AFTER = 4e9


class Partition:
    """One task with its input and its checkpoint. What it makes is seen only once it commits."""

    def __init__(self, restore, accept):
        self.log, self.entries = [], {}
        self.longest_step = 0
        """The most outputs between two points at which it could commit."""
        self._restore, self._accept, self.committed = restore, accept, 0
        self.crash()

    @property
    def is_behind(self):
        return self.steps is not None or self.position < len(self.log)

    def crash(self):
        self.task, self.position, self.pending = self._restore(self.entries), self.committed, []
        self.begin(self.task.resume() if isinstance(self.task, CorridorTask) else None)

    def adopt(self, entries, position):
        self.entries, self.committed = entries, position
        self.crash()

    def begin(self, steps, messages=0):
        self.steps, self._next = steps, self.position + messages

    def read(self, count=math.inf):
        """This many messages, or steps of a message. Returns whether there was anything to do."""
        began = self.position, len(self.pending)
        while count > 0 and self.steps is not None:
            count -= self._step()
        if self.steps is None and isinstance(self.task, CorridorTask) and (offset := self.task.rewind()) is not None:
            self.position, began = offset, None
        while count > 0 and self.is_behind:
            if self.steps is None:
                self.begin(self._accept(self.task, self.position, self.log[self.position]), 1)
            count -= max(self._step(), 1)
        return began != (self.position, len(self.pending))

    def _step(self):
        before = len(self.pending)
        for output in self.steps:
            if output is None:
                break
            self.pending.append(output)
        else:
            self.steps, self.position = None, self._next
        self.longest_step = max(self.longest_step, len(self.pending) - before)
        return len(self.pending) - before

    def commit(self):
        for key, value in self.task.checkpoint.changes():
            if value is None:
                self.entries.pop(key, None)
            else:
                self.entries[key] = value
        self.committed, pending, self.pending = self.position, self.pending, []
        return pending


class Cluster:
    """`now` is the wall clock. Without `epoch`, no record is from the future."""

    def __init__(self, settings=None, partitions=2, max_bytes=900_000, epoch=LONG_AFTER):
        self.settings, self.now, self.results = settings or Settings(), 0.0, []
        self.segments, self.assemblies, self.places = [], [], {}
        self._max_bytes, self._epoch = max_bytes, epoch
        self._target = self._delivery = None
        self._first = self._known_segments = self._known_homes = partitions
        """The numbers of partitions at first, and those that every worker knows of."""
        self.corridor = Partition(
            lambda entries: CorridorTask(
                self.settings, partitions, entries, homes=self._known_homes, clock=self._clock
            ),
            lambda task, offset, payload: task.accept(offset, payload),
        )
        self.add_assemblies(partitions)
        self.add_segments(partitions)

    @property
    def everything(self):
        return *self.segments, self.corridor, *self.assemblies

    def add_assemblies(self, count):
        self.assemblies += map(self._assembly_partition, range(len(self.assemblies), count))

    def add_segments(self, count):
        self.segments += [self._segment_partition(number, count) for number in range(len(self.segments), count)]

    def tell(self, partition):
        """Its worker hears of added partitions. The next owner may not have, until `tell_all`."""
        if partition is self.corridor:
            partition.task.homes = len(self.assemblies)
        elif partition in self.segments:
            partition.task.partitions = len(self.segments)

    def tell_all(self):
        self._known_segments, self._known_homes = len(self.segments), len(self.assemblies)
        for partition in self.everything:
            self.tell(partition)

    def shares(self):
        shares = {number: restored_shares(each.entries) for number, each in enumerate(self.segments)}
        for number, each in enumerate(self.segments):
            for record, _ in each.log[each.committed :]:
                take(shares[number], record, self.settings.max_segments)
        return shares

    def catch_up(self, shares):
        """The rest of `topics grow`: the added partitions get what they have missed."""
        for number, record in missed(shares, range(self._first, len(self.segments))):
            self.send([record], [number])

    def send(self, records, only=None):
        """A roster or a finish goes to every partition, or `only` to these."""
        for record in records:
            if isinstance(record, Roster | Finish):
                numbers = range(len(self.segments)) if only is None else only
            else:
                key = record.corridor, record.direction, record.segment
                numbers = [self.places.setdefault(key, len(self.places) % len(self.segments))]
            for number in numbers:
                self.segments[number].log.append((record, self._epoch + self.now))

    def read(self, partition, count=math.inf):
        return partition.read(count)

    def commit(self, partition):
        for output in partition.commit():
            if isinstance(output, Handoff):
                self.corridor.log += encode_handoff(output, self._max_bytes)
            elif isinstance(output, Dispatch):
                self.assemblies[output.home].log += encode_dispatch(output, self._max_bytes)
            else:
                self.results.append(output)

    def look(self, partition):
        """Tell a task what a worker would: that its input is read to the end, or how far all input has come."""
        if partition.steps is not None or partition in self.assemblies:
            return
        if partition is not self.corridor:
            partition.begin(None if partition.is_behind else partition.task.caught_up())
            return
        present = self.now, [len(each.log) for each in self.segments]
        for since, ends in self._target or present, present:
            if all(each.committed >= end for each, end in zip(self.segments, ends, strict=False)):
                self._delivery, self._target = (since, len(partition.log)), None
        self._target = self._target or present
        if self._delivery and partition.position >= self._delivery[1] and not partition.task.must_rewind():
            partition.begin(partition.task.caught_up(self._delivery[0]))

    def drain(self):
        for partition in *self.segments, self.corridor:
            self._drain(partition)
        self.look(self.corridor)
        self._drain(self.corridor)
        for partition in self.assemblies:
            self._drain(partition)
        return self.results

    def wait(self, seconds):
        """Let wall-clock time pass with every partition read to its end."""
        self.drain()
        self.now += seconds
        for partition in self.segments:
            self.look(partition)
        return self.drain()

    def stumble(self, rng, batch, crashes):
        """Run the partitions in any order and in batches of any size, and crash them before and after commits."""
        while any(partition.is_behind for partition in self.segments):
            partition = rng.choice(self.everything)
            self.read(partition, rng.randint(1, batch))
            if rng.random() < 0.7:
                self.commit(partition)
            if rng.random() < crashes:
                partition.crash()
        return self.drain()

    def _drain(self, partition):
        while self.read(partition, 2000):
            self.commit(partition)
        self.commit(partition)

    def _clock(self):
        return self.now

    def _segment_partition(self, number, count):
        return Partition(
            lambda entries: SegmentTask(
                self.settings, number, max(count, self._known_segments), entries, clock=self._clock
            ),
            lambda task, _, logged: task.accept(Arrival(logged[0]), logged[1]),
        )

    def _assembly_partition(self, number):
        return Partition(
            lambda entries: AssemblyTask(self.settings, number, entries), lambda task, _, message: task.accept(message)
        )
