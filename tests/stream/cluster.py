"""Both stages' tasks over topics that are lists, so that a test decides what runs, commits and crashes when."""

from lanestitch.stream.corridor.task import CorridorTask
from lanestitch.stream.records.public import Arrival, Finish, Reject, Roster
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment.task import SegmentTask
from lanestitch.stream.wire.handoff import encode_handoff

LONG_AFTER = 4e9


class Partition:
    """One task with its input and its checkpoint. What it makes is seen only once it commits."""

    def __init__(self, restore):
        self.log, self.entries = [], {}
        self._restore, self._committed = restore, 0
        self.crash()

    def crash(self):
        self.task, self.position, self.pending = self._restore(self.entries), self._committed, []

    def adopt(self, entries, position):
        self.entries, self._committed = entries, position
        self.crash()

    def commit(self):
        for key, value in self.task.checkpoint.changes():
            if value is None:
                self.entries.pop(key, None)
            else:
                self.entries[key] = value
        self._committed, pending, self.pending = self.position, self.pending, []
        return pending


class Cluster:
    def __init__(self, settings=None, partitions=2, max_bytes=900_000):
        self.settings, self.now, self.results = settings or Settings(), 0.0, []
        self.segments = [
            Partition(lambda entries, n=n: SegmentTask(self.settings, n, partitions, entries, clock=lambda: self.now))
            for n in range(partitions)
        ]
        self.corridor = Partition(lambda entries: CorridorTask(self.settings, entries))
        self._max_bytes, self._places = max_bytes, {}

    def send(self, records):
        for record in records:
            if isinstance(record, Roster | Finish):
                for partition in self.segments:
                    partition.log.append(record)
            else:
                place = self._places.setdefault((record.corridor, record.direction, record.segment), len(self._places))
                self.segments[place % len(self.segments)].log.append(record)

    def read(self, partition, count=1 << 30):
        """Returns whether there was anything to read."""
        if partition is self.corridor and (offset := partition.task.rewind()) is not None:
            partition.position = offset
        offsets = range(partition.position, min(partition.position + count, len(partition.log)))
        for offset in offsets:
            if partition is self.corridor:
                partition.pending += partition.task.accept(offset, partition.log[offset])
            else:
                partition.pending += partition.task.accept(Arrival(partition.log[offset]), LONG_AFTER)
        partition.position = offsets.stop
        return bool(offsets)

    def commit(self, partition):
        for output in partition.commit():
            if partition is self.corridor or isinstance(output, Reject):
                self.results.append(output)
            else:
                self.corridor.log += encode_handoff(output, self._max_bytes)

    def drain(self):
        for partition in (*self.segments, self.corridor):
            while self.read(partition, 500):
                self.commit(partition)
            self.commit(partition)
        return self.results

    def wait(self, seconds):
        """Let wall-clock time pass with every partition read to its end."""
        self.drain()
        self.now += seconds
        for partition in self.segments:
            partition.pending += partition.task.caught_up()
        return self.drain()

    def stumble(self, rng, batch, crashes):
        """Run the partitions in any order and in batches of any size, and crash them before and after commits."""
        while any(partition.position < len(partition.log) for partition in self.segments):
            partition = rng.choice([*self.segments, self.corridor])
            self.read(partition, rng.randint(1, batch))
            if rng.random() < 0.7:
                self.commit(partition)
            if rng.random() < crashes:
                partition.crash()
        return self.drain()
