"""Sort more than fits in memory."""

import bisect
import contextlib
import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, Generic, Self, TypeVar

from lanestitch.errors import LanestitchError

Item = TypeVar("Item", bound=tuple[Any, ...])

MEMORY = 4 << 20
FAN_IN = 48
_BLOCK = 1 << 16
_OVERHEAD = 400
"""About what Python spends on an item besides its data."""
_ITEM = itemgetter(0)


class Sorter(Generic[Item]):
    """Add tuples, then iterate once. Their leading members must tell any two apart.

    This is replacement selection, in batches: when memory is full, the lesser half goes to the current run on disk, and
    what is too late for that run waits for the next. Input that is sorted, or nearly, makes one run and needs no merge.
    """

    def __init__(self) -> None:
        self._items: list[tuple[Item, int]] = []
        """Each with its size."""
        self._held = 0
        self._last: Item | None = None
        self._run: _Run[Item] | None = None
        self._tiers: list[list[_Run[Item]]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for run in self._runs():
            run.close()

    def add(self, item: Item, size: int) -> None:
        """`size` is roughly the bytes that the item holds."""
        size += _OVERHEAD
        self._items.append((item, size))
        self._held += size
        if self._held > MEMORY:
            self._spill()

    def __iter__(self) -> Iterator[Item]:
        return heapq.merge(*self._runs(), sorted(map(_ITEM, self._items)))

    def _runs(self) -> list["_Run[Item]"]:
        return [run for tier in self._tiers for run in tier] + ([self._run] if self._run else [])

    def _spill(self) -> None:
        items = self._items
        items.sort(key=_ITEM)
        start = 0 if self._last is None else bisect.bisect(items, self._last, key=_ITEM)
        if self._run is None or start > len(items) // 2:
            if self._run is not None:
                self._shelve(self._run, 0)
            self._run, start = _Run(), 0
        end = start + (len(items) - start + 1) // 2
        self._held -= self._run.extend(items[start:end])
        self._last = items[end - 1][0]
        del items[start:end]

    def _shelve(self, run: "_Run[Item]", level: int) -> None:
        """Runs of one size are merged as they pile up, so that few files are ever open."""
        if level == len(self._tiers):
            self._tiers.append([])
        tier = self._tiers[level]
        tier.append(run)
        if len(tier) == FAN_IN:
            merged, size = _Run[Item](), sum(run.size for run in tier) // sum(run.count for run in tier)
            merged.extend((item, size) for item in heapq.merge(*tier))
            tier.clear()
            self._shelve(merged, level + 1)


class _Run(Iterable[Item]):
    """Sorted items in a file with no name, which is gone however the process ends."""

    def __init__(self) -> None:
        with _naming_the_folder():
            self._file = tempfile.TemporaryFile(prefix="lanestitch-")  # noqa: SIM115
        self._blocks = self.size = self.count = 0

    def extend(self, items: Iterable[tuple[Item, int]]) -> int:
        """Returns their size. They go in small blocks, as a merge holds one block of every run."""
        block: list[Item] = []
        before = flushed = total = self.size
        for item, size in items:
            block.append(item)
            total += size
            if total - flushed > _BLOCK:
                self._write(block)
                block, flushed = [], total
        self._write(block)
        self.size = total
        return total - before

    def _write(self, block: list[Item]) -> None:
        with _naming_the_folder():
            self._file.write(pickle.dumps(block, pickle.HIGHEST_PROTOCOL))
            self._file.flush()
        self._blocks += 1
        self.count += len(block)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # A full disk has been reported, and closing would try it again.
            self._file.close()

    def __iter__(self) -> Iterator[Item]:
        self._file.seek(0)
        for _ in range(self._blocks):
            yield from pickle.load(self._file)
        self.close()


@contextlib.contextmanager
def _naming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        where = tempfile.tempdir or "a temporary folder"
        advice = "set TMPDIR to a folder with room for twice the unpacked input"
        raise LanestitchError(f"cannot sort the input in {where} ({error.strerror}): {advice}") from None
