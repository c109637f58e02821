"""For each node of a window, its turn at the calibrator and the OFFSET that was taken off it."""

from collections.abc import Sequence

import numpy as np

from lanestitch.association.solver.graph import Records
from lanestitch.stream.records.pieces import OFFSET

_STAMP = np.dtype([("offset", "<f4", (3,)), ("serial", "<i8")])


class Stamps:
    """Of consecutive nodes. As bytes, they take a tenth of the memory of a dictionary."""

    def __init__(self) -> None:
        self._first, self._packed = 0, bytearray()

    def add(self, node: int, serials: Sequence[int], offsets: Records) -> None:
        """Those of the next nodes, from `node` on."""
        rows = np.empty(len(serials), _STAMP)
        rows["serial"], rows["offset"] = serials, offsets
        self._first = self._first if self._packed else node
        self._packed += rows.tobytes()

    def forget(self, count: int) -> None:
        del self._packed[: count * _STAMP.itemsize]
        self._first += count

    def of(self, nodes: Sequence[int]) -> tuple[list[int], Records]:
        rows = np.frombuffer(self._packed, _STAMP)[np.subtract(nodes, self._first)]
        return rows["serial"].tolist(), rows["offset"].copy()

    def offsets(self, nodes: Sequence[int]) -> bytes:
        places = [(node - self._first) * _STAMP.itemsize for node in nodes]
        return b"".join([self._packed[place : place + OFFSET.size] for place in places])
