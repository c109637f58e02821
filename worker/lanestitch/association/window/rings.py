"""The memory behind a window's rings.

A ring's length is a power of two, as a division for each node would slow the kernels. Up to half of it is then unused,
and that half moves round. Where the system allows, its pages are given back.
"""

import mmap

import numpy as np

from lanestitch.association.solver.graph import Records

_LEAST_MAPPED = 1 << 20


def doubled(ring: Records) -> Records:
    """A ring of twice the length that holds the same nodes: each belongs in one half or the other."""
    size = 2 * ring.nbytes
    can_map = size >= _LEAST_MAPPED and hasattr(mmap, "MADV_DONTNEED")
    memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE) if can_map else bytearray(size)
    np.ndarray((2, ring.nbytes), np.uint8, memory)[:] = ring.view(np.uint8)
    return np.ndarray(2 * len(ring), ring.dtype, memory)


def whole(records: Records) -> Records:
    """The same memory with no fields, which numpy would copy one by one."""
    return records.view(f"V{records.itemsize}")


def give_back_unused(ring: Records, first: int, end: int) -> None:
    """What lies outside the nodes from `first` up to `end` may be lost."""
    if not isinstance(ring.base, mmap.mmap):
        return
    low = end % len(ring) * ring.itemsize
    high = low + (len(ring) - (end - first)) * ring.itemsize
    for start, stop in (low, min(high, ring.nbytes)), (0, high - ring.nbytes):
        start += -start % mmap.PAGESIZE
        if (length := (stop - start) // mmap.PAGESIZE * mmap.PAGESIZE) > 0:
            ring.base.madvise(mmap.MADV_DONTNEED, start, length)
