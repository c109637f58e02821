"""A dictionary whose older values wait on disk.

In a long jam a vehicle's samples wait for half an hour, and are read just a few times. The files are scratch: they
have no name, go with the process, and are never read by another.
"""

import logging
import math
import pickle
import struct
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from functools import cache
from itertools import chain
from typing import Any, TypeVar

_SLIP = struct.Struct("IQI")
"""Where a value lies: its file, offset and length. As bytes, it takes a quarter of the memory of a tuple."""

_LEAST_FILE = 4 << 20
_FILE_SHARE = 4
"""A file is full at this fraction of them all, so that they are few, and those that have emptied can go."""

Key = TypeVar("Key")
Value = TypeVar("Value")

log = logging.getLogger(__name__)


class _File:
    def __init__(self) -> None:
        self.size = self.values = 0
        self._file = tempfile.TemporaryFile(buffering=0, prefix="lanestitch-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, content: bytes) -> None:
        self._file.seek(self.size)
        if self._file.write(content) != len(content):
            raise OSError("the disk is full")

    def load(self, offset: int, length: int) -> Any:
        self._file.seek(offset)
        return pickle.loads(self._file.read(length))


class Store(MutableMapping[Key, Value]):
    """Holds at most about `memory` bytes of values, as `weigh` counts them. Values must not change once stored."""

    def __init__(self, memory: float, weigh: Callable[[Value], int]) -> None:
        self._young: dict[Key, Value] = {}
        self._old: dict[Key, Value] = {}
        self._slips: dict[Key, bytes] = {}
        self._deferred: dict[Key, tuple[Sequence[Key], Callable[[], Iterable[Value]]]] = {}
        self._files: dict[int, _File] = {}
        self._weigh, self._generation, self._weight = weigh, memory / 2, 0
        self._touched: set[Key] | None = None

    def __len__(self) -> int:
        return len(self._deferred) + len(self._slips) + len(self._old) + len(self._young)

    def __iter__(self) -> Iterator[Key]:
        """In the order in which they were last set."""
        return chain(self._deferred, self._slips, self._old, self._young)

    def __contains__(self, key: object) -> bool:
        return key in self._young or key in self._old or key in self._slips or key in self._deferred

    def __getitem__(self, key: Key) -> Value:
        if key in self._young:
            return self._young[key]
        if key in self._slips:
            number, offset, length = _SLIP.unpack(self._slips[key])
            return self._files[number].load(offset, length)  # type: ignore[no-any-return]
        if key in self._old:
            return self._old[key]
        keys, make = self._deferred[key]
        self.update([each for each in zip(keys, make(), strict=True) if each[0] in self._deferred])
        return self[key]

    def __setitem__(self, key: Key, value: Value) -> None:
        if key in self:
            del self[key]
        self._young[key] = value
        if self._touched is not None:
            self._touched.add(key)
        if self._generation < math.inf:
            self._weight += self._weigh(value)
            if self._weight > self._generation:
                self._age()

    def __delitem__(self, key: Key) -> None:
        if self._touched is not None:
            self._touched.add(key)
        if key in self._slips:
            number = _SLIP.unpack(self._slips.pop(key))[0]
            self._files[number].values -= 1
            if not self._files[number].values:
                del self._files[number]
        else:
            del (self._young if key in self._young else self._old if key in self._old else self._deferred)[key]

    def touched(self) -> set[Key]:
        """The keys that were set or deleted since the last call. The first call gives all."""
        touched, self._touched = set(self) if self._touched is None else self._touched, set()
        return touched

    def defer(self, keys: Sequence[Key], make: Callable[[], Iterable[Value]]) -> None:
        """Have new keys whose values are made, and set, only when one of them is asked for."""
        self._deferred.update(dict.fromkeys(keys, (keys, make)))
        if self._touched is not None:
            self._touched.update(keys)

    def _age(self) -> None:
        try:
            if self._old:
                self._write({key: pickle.dumps(value, pickle.HIGHEST_PROTOCOL) for key, value in self._old.items()})
            self._old = self._young
        except OSError as failure:
            _warn(failure.strerror or str(failure))
            self._old |= self._young
            self._generation = math.inf
        self._young, self._weight = {}, 0

    def _write(self, contents: dict[Key, bytes]) -> None:
        number = max(self._files, default=0)
        full = max(_LEAST_FILE, sum(file.size for file in self._files.values()) // _FILE_SHARE)
        if not self._files or self._files[number].size > full:
            number += 1
        file = self._files.get(number) or _File()
        file.append(b"".join(contents.values()))
        self._files[number] = file
        file.values += len(contents)
        for key, content in contents.items():
            self._slips[key] = _SLIP.pack(number, file.size, len(content))
            file.size += len(content)


@cache
def _warn(cause: str) -> None:
    log.warning(
        "cannot write scratch files (%s), so open traffic stays in memory: set TMPDIR to a disk with room", cause
    )
