"""What is stitched: in the segment stage packed fragments, and in the corridor stage pieces made of them."""

import math
import statistics
import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lanestitch.association.calibration.evidence import Offset
from lanestitch.association.solver.graph import Records
from lanestitch.association.window.guides import Guide
from lanestitch.association.window.new_nodes import Traits
from lanestitch.stream.records.packing import unpack
from lanestitch.stream.records.public import Fragment

OFFSET = struct.Struct("<3f")
"""What a camera reports less the truth: seconds, and feet in the direction of travel and across it."""

_FRAGMENT_BYTES = 650  # In memory, besides its samples.


class PackedFragment(NamedTuple):
    """A fragment that has passed its checks. Corridor, direction and segment are its holder's."""

    id: str
    samples: bytes
    start: float
    end: float
    """Its last timestamp, and once a segment has taken it, that of its last sighting."""
    source: str
    late: bool
    camera: str | None
    length: float | None
    width: float | None
    height: float | None
    vehicle_class: str | None
    detection_confidence: float | None

    @property
    def rank(self) -> tuple[str, float]:
        """Its place among those that end at the same time."""
        return self.id, self.start

    @property
    def size(self) -> int:
        return 1

    @property
    def sampled(self) -> int:
        return 1

    @property
    def weight(self) -> int:
        return _FRAGMENT_BYTES + len(self.samples)

    @property
    def chain_start(self) -> float:
        return self.start

    def traits(self) -> Traits:
        return Traits(_log(self.length), _log(self.width), 1.0, _kind(self.vehicle_class), not self.late)

    def unpacked(self, corridor: str, direction: int, segment: str) -> Fragment:
        t, x, y = unpack(self.samples, 1.0, 1.0)[0]
        return Fragment(self.id, t, x, y, direction, corridor, segment, *self[6:])


@dataclass(frozen=True)
class Piece:
    """Consecutive fragments of one chain within one segment."""

    segment: str
    partition: int
    number: int
    predecessor: int | None
    """The number of the piece that this one continues."""
    continues: bool
    doubted: bool
    """The segment stage left it out. Only the corridor stage, which sees the neighbours, may call it false."""
    chain: list[PackedFragment]
    confidences: list[float | None]
    """Of the link into each fragment of the chain."""
    duplicates: list[PackedFragment]
    guides: tuple[Guide, ...] = ()
    """Through the long gaps within it and after it, in corrected time."""
    offsets: bytes = b""
    """An OFFSET to take off each of `fragments`; empty for none."""
    survey: bytes = b""
    """Now and then, on the way to the corridor stage: what its segment has found of its cameras."""
    frame: Offset | None = None
    """From the corridor stage on: the offset that most cameras have, and that is therefore no error."""
    cut: bool = False
    """The link into it or out of it could have a rival in the next segment, and is the corridor stage's to make."""

    @cached_property
    def fragments(self) -> list[PackedFragment]:
        return self.chain + self.duplicates

    @property
    def size(self) -> int:
        return len(self.fragments)

    @cached_property
    def start(self) -> float:
        return min([fragment.start for fragment in self.fragments])

    @property
    def chain_start(self) -> float:
        return self.chain[0].start - self._clock(0) if self.predecessor is None else math.inf

    @property
    def weight(self) -> int:
        return sum([fragment.weight for fragment in self.fragments])

    @property
    def end(self) -> float:
        """In corrected time, which never runs backwards along a chain."""
        return self.chain[-1].end - self._clock(len(self.chain) - 1)

    @property
    def offset_rows(self) -> Records:
        return np.frombuffer(self.offsets or bytes(OFFSET.size * self.size), "<f4").reshape(-1, 3)

    def shifted(self, offset: bytes, frame: Offset) -> "Piece":
        """With the OFFSET of its whole segment added."""
        clock = OFFSET.unpack(offset)[0]
        guides = tuple((since - clock, until - clock, *shares) for since, until, *shares in self.guides)
        offsets = self.offset_rows + np.frombuffer(offset, "<f4")
        return replace(self, guides=guides, offsets=offsets.tobytes(), survey=b"", frame=frame)

    def _clock(self, place: int) -> float:
        return OFFSET.unpack_from(self.offsets, place * OFFSET.size)[0] if self.offsets else 0.0

    @property
    def samples(self) -> bytes:
        return b"".join([fragment.samples for fragment in self.chain])

    @property
    def sampled(self) -> int:
        """How many fragments `samples` joins. Duplicates add nothing to the path, and cabs would bend it."""
        return len(self.chain)

    @property
    def rank(self) -> tuple[str, int, int]:
        return self.segment, self.number, self.partition

    def traits(self) -> Traits:
        fragments = self.chain
        return Traits(
            _mean_log([fragment.length for fragment in fragments]),
            _mean_log([fragment.width for fragment in fragments]),
            float(len(fragments)),
            _kind(usual_class([fragment.vehicle_class for fragment in fragments])),
            origin=origin_of(self.partition, self.segment),
            optional=self.doubted,
            doubted=self.doubted,
            continued=self.predecessor is not None,
            continues=self.continues,
            cut=self.cut,
        )


def origin_of(partition: int, segment: str) -> int:
    return 1 + zlib.crc32(segment.encode()) + (partition << 32)


def usual_class(classes: Iterable[str | None]) -> str | None:
    named = [name for name in classes if name is not None]
    return statistics.mode(named) if named else None


def _log(size: float | None) -> float:
    return math.nan if size is None else math.log(size)


def _mean_log(sizes: Iterable[float | None]) -> float:
    logs = [math.log(size) for size in sizes if size is not None]
    return math.fsum(logs) / len(logs) if logs else math.nan


def _kind(vehicle_class: str | None) -> int:
    return 0 if vehicle_class is None else 1 + zlib.crc32(vehicle_class.encode())
