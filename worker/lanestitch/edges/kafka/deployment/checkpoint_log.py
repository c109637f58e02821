"""A task's checkpoint as the records of one compacted partition.

An entry is stored under the keys `KEY#0`, `KEY#1`... Each transaction ends with a commit record, which says where the
input goes on, where a restore must start, and what it must find there.
"""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from lanestitch.errors import CheckpointError
from lanestitch.stream.checkpoint.scratch import Store
from lanestitch.stream.stage.stage import TASK_MEMORY
from lanestitch.stream.wire.internal import read, write

COMMIT_KEY = b"commit"

_RECORD_BYTES = 32  # About what Kafka adds to each.
_STALE_RATIO = 4
_STALE_BYTES = 1 << 20
"""A restore reads at most about _STALE_RATIO times the live bytes, and this many more."""
_LEAST_REWRITTEN = 1 << 16

Record = tuple[bytes | None, bytes | None]


class Progress(NamedTuple):
    """How far a task has come. See schemas/commit.avsc."""

    topic_id: str
    position: int
    needed: int
    finishes: int = 0
    watermark: float | None = None
    open_fragments: int = 0


class Commit(NamedTuple):
    progress: Progress
    oldest: int
    entries: int
    digest: int

    def encode(self) -> bytes:
        return write("commit", self.progress._asdict() | {name: getattr(self, name) for name in self._fields[1:]})

    @classmethod
    def decode(cls, payload: bytes | None) -> "Commit":
        datum = read("commit", payload or b"")
        return cls(Progress(*(datum[name] for name in Progress._fields)), *(datum[name] for name in cls._fields[1:]))


_STORED = struct.Struct("qqIII")
"""Of a live entry: the offset that its first part is at or after, the bytes written before it, its size, its parts and
its checksum. That takes a third of a tuple's memory, and a long jam has tens of thousands."""


class CheckpointLog:
    """Knows where each live entry lies. It never calls Kafka; after a failed transaction, throw it away."""

    def __init__(self, max_bytes: int, end: int) -> None:
        self.end = end
        """No record still to be written gets an offset before this. Move it up after each commit."""
        self.written = 0
        self._max_bytes = max_bytes
        self._stored: dict[str, bytes] = {}
        """Oldest first."""
        self._live_bytes = self._digest = 0

    def stale(self, room: float = math.inf) -> list[str]:
        """The oldest entries, to write again because so much that is dead lies after them: about `room` bytes at most.

        Either the whole log is too long, or they lie so thinly that a restore is spared several times their size.
        """
        limit = self.written - _STALE_RATIO * self._live_bytes - _STALE_BYTES
        keys: list[str] = []
        due = live = start = 0
        for key, packed in self._stored.items():
            _, written, size, _, _ = _STORED.unpack(packed)
            if not keys:
                start = written
            elif written - start > _STALE_RATIO * live + _STALE_BYTES:
                due = len(keys)
            if live > room + _LEAST_REWRITTEN:
                break
            keys.append(key)
            live += size
            if written < limit:
                due = len(keys)
        return keys[:due]

    def records(self, changes: Iterable[tuple[str, bytes | None]]) -> Iterator[Record]:
        """The parts and tombstones for these changes."""
        for key, value in changes:
            earlier, parts = self._forget(key), 0
            if value is not None:
                parts = max(1, -(-len(value) // self._max_bytes))
                self._keep(key, value, self.end, self.written, parts)
            for part in range(max(parts, earlier)):
                start = part * self._max_bytes
                content = value[start : start + self._max_bytes] if value is not None and part < parts else None
                yield self.counted(f"{key}#{part}".encode(), content)

    def commit_record(self, progress: Progress) -> Record:
        oldest = next((_STORED.unpack(packed)[0] for packed in self._stored.values()), self.end)
        return self.counted(COMMIT_KEY, Commit(progress, oldest, len(self._stored), self._digest).encode())

    def restore(self, commit: Commit, records: Iterable[tuple[int, Record]]) -> Mapping[str, bytes]:
        """The live entries, from every record at `commit.oldest` or later and its offset."""
        entries: Store[str, bytes] = Store(TASK_MEMORY, len)
        for name, offset, written, parts in self._writes(records):
            was_live = self._forget(name)
            if parts:
                entries[name] = value = b"".join(parts)
                self._keep(name, value, offset, written, len(parts))
            elif was_live:
                del entries[name]
        if len(entries) != commit.entries:
            raise CheckpointError(f"it is corrupt: it has {len(entries)} entries and should have {commit.entries}")
        if self._digest != commit.digest:
            raise CheckpointError("it is corrupt: an entry is not the one that was committed")
        return entries

    def _writes(self, records: Iterable[tuple[int, Record]]) -> Iterator[tuple[str, int, int, list[bytes]]]:
        """Each one's entry, offset, the bytes before it, and its parts, which lie together. A deletion has none."""
        current: tuple[str, int, int, list[bytes]] | None = None
        for offset, (key, value) in records:
            name, _, part = (key or b"").decode(errors="replace").rpartition("#")
            if part == "0":
                if current:
                    yield current
                current = name, offset, self.written, []
            if current and current[0] == name and value is not None:
                current[3].append(value)
            self.counted(key, value)
        if current:
            yield current

    def _keep(self, key: str, value: bytes, offset: int, written: int, parts: int) -> None:
        # An entry ends with its own CRC-32, and a CRC taken over that as well would depend on the length alone.
        checksum = zlib.crc32(memoryview(value)[:-4], zlib.crc32(key.encode()))
        size = len(value) + parts * (len(key) + _RECORD_BYTES)
        self._stored[key] = _STORED.pack(offset, written, size, parts, checksum)
        self._live_bytes += size
        self._digest += checksum

    def _forget(self, key: str) -> int:
        """Returns how many parts the entry had."""
        if key not in self._stored:
            return 0
        _, _, size, parts, checksum = _STORED.unpack(self._stored.pop(key))
        self._live_bytes -= size
        self._digest -= checksum
        return int(parts)

    def counted(self, key: bytes | None, value: bytes | None) -> Record:
        self.written += len(key or b"") + len(value or b"") + _RECORD_BYTES
        return key, value
