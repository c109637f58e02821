"""A task's checkpoint as keys and bytes, and the changes to it since the last commit."""

import zlib
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from lanestitch.errors import CheckpointError
from lanestitch.stream.wire.avro import schema
from lanestitch.stream.wire.internal import read, write

Datum = dict[str, Any]

KINDS = tuple(field["name"] for field in schema("checkpoint").definition["fields"] if isinstance(field["type"], list))
"""Each entry fills one of the checkpoint schema's nullable fields."""


class Checkpoint:
    """Keys are `owner/kind/number`. `gather` is called before each set of changes, to put and drop entries."""

    def __init__(self, gather: Callable[[], None]) -> None:
        self._gather = gather
        self._entries: dict[str, Callable[[str], Datum | bytes]] = {}
        self._states: dict[str, Datum] = {}
        self._changed: dict[str, None] = {}

    def changes(self) -> Iterator[tuple[str, bytes | None]]:
        """What to write since the last call, encoded as it is read. None is a tombstone."""
        self._gather()
        changed, self._changed = self._changed, {}
        return ((key, self._value(key) if key in self._entries else None) for key in changed)

    def touch(self, keys: Iterable[str]) -> None:
        """Write these entries again, so that an old one does not pin the offset where a restore must start."""
        self._changed.update((key, None) for key in keys if key in self._entries)

    def put(self, key: str, content: Callable[[str], Datum | bytes]) -> None:
        """`content` is given the key, so that many entries can share it. Bytes are an entry that is sealed already."""
        self._entries[key] = content
        self._changed[key] = None

    def update(self, key: str, state: Datum) -> None:
        """Put an entry if it differs from what is stored."""
        if self._states.get(key) != state:
            self._states[key] = state
            self.put(key, self._states.__getitem__)

    def drop(self, key: str) -> None:
        del self._entries[key]
        self._states.pop(key, None)
        self._changed[key] = None

    def drop_owner(self, owner: str) -> None:
        for key in [key for key in self._entries if key.rsplit("/", 2)[0] == owner]:
            self.drop(key)

    def settle(self) -> None:
        """After a restore: all that the task holds is stored already."""
        self._gather()
        self._changed.clear()

    def _value(self, key: str) -> bytes:
        content = self._entries[key](key)
        return content if isinstance(content, bytes) else seal(key, content)


class Batches:
    """Numbered things that leave in about the order they came. Each commit's are one entry, until all have left."""

    def __init__(
        self, checkpoint: Checkpoint, prefix: str, live: Callable[[int], bool], content: Callable[[list[int]], Datum]
    ):
        self._checkpoint, self._prefix, self._live, self._content = checkpoint, prefix, live, content
        self._batches: deque[tuple[int, Sequence[int]]] = deque()

    def add(self, numbers: list[int], size: int = 1 << 30) -> None:
        for start in range(0, len(numbers), size):
            self.adopt(self._batches[-1][0] + 1 if self._batches else 0, numbers[start : start + size])

    def adopt(self, serial: int, numbers: list[int]) -> None:
        self._batches.append((serial, compact := array("q", numbers)))
        self._checkpoint.put(f"{self._prefix}/{serial}", partial(self._encode, compact))

    def prune(self) -> None:
        while self._batches and not any(map(self._live, reversed(self._batches[0][1]))):
            self._checkpoint.drop(f"{self._prefix}/{self._batches.popleft()[0]}")

    def _encode(self, numbers: Sequence[int], _: str) -> Datum:
        return self._content(list(filter(self._live, numbers)))


class Singles:
    """The values of a dictionary, which never change but leave in any order. Each is an entry."""

    def __init__(self, checkpoint: Checkpoint, prefix: str, values: Mapping[int, Any], content: Callable[[int], Datum]):
        self._checkpoint, self._prefix, self._values = checkpoint, prefix, values
        self._content: Callable[[str], Datum] = lambda key: content(int(key.rpartition("/")[2]))
        self.stored: set[int] = set()

    def sync(self, touched: Iterable[int]) -> None:
        """Given all that may have come or gone."""
        for number in sorted(touched):
            if number in self._values and number not in self.stored:
                self.stored.add(number)
                self._checkpoint.put(f"{self._prefix}/{number}", self._content)
            elif number in self.stored and number not in self._values:
                self.stored.remove(number)
                self._checkpoint.drop(f"{self._prefix}/{number}")


class _Opened(Mapping[int, Datum]):
    """Entries of one kind, in order of number. Each is checked and decoded when it is read, as all may not fit."""

    def __init__(self, entries: Mapping[str, bytes]) -> None:
        self.key_of: dict[int, str] = {}
        self._entries = entries

    def __len__(self) -> int:
        return len(self.key_of)

    def __iter__(self) -> Iterator[int]:
        return iter(sorted(self.key_of))

    def __getitem__(self, number: int) -> Datum:
        return unseal(key := self.key_of[number], self._entries[key])


Stored = Mapping[str, Mapping[int, Datum]]
"""One owner's entries, by kind and then by number."""


def open_entries(entries: Mapping[str, bytes]) -> dict[str, Stored]:
    """A checkpoint, by owner."""
    owners: dict[str, dict[str, _Opened]] = {}
    for key in entries:
        owner, kind, number = key.rsplit("/", 2)
        if owner not in owners:
            owners[owner] = {name: _Opened(entries) for name in KINDS}
        owners[owner][kind].key_of[int(number)] = key
    return dict(owners)


def seal(key: str, content: Datum) -> bytes:
    body = write("checkpoint", {key.rsplit("/", 2)[1]: content, "checksum": b""})
    return body + _checksum(body)


def unseal(key: str, value: bytes) -> Datum:
    datum = read("checkpoint", value)
    if datum["checksum"] != _checksum(value[:-4]):
        raise CheckpointError(f"checkpoint entry {key!r} is corrupt: its checksum is wrong")
    content: Datum = datum[key.rsplit("/", 2)[1]]
    return content


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")
