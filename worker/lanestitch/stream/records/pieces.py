"""What is stitched: in the segment stage packed fragments, and in the corridor stage pieces made of them."""

import math
import struct
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any, NamedTuple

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
        return Traits(_log(self.length), _log(self.width), 1.0, code_of(self.vehicle_class), not self.late)

    def unpacked(self, corridor: str, direction: int, segment: str) -> Fragment:
        t, x, y = unpack(self.samples, 1.0, 1.0)[0]
        return Fragment(self.id, t, x, y, direction, corridor, segment, *self[6:])


@dataclass(slots=True)
class Piece:
    """Consecutive fragments of one chain within one segment. It never changes."""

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
    fragments: list[PackedFragment] = field(init=False, repr=False)
    sample_bytes: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self.fragments = self.chain + self.duplicates if self.duplicates else self.chain
        self.sample_bytes = sum(map(len, map(_SAMPLES, self.fragments)))

    def __reduce__(self) -> tuple[Any, ...]:
        """For scratch files and other processes. Plain tuples are pickled several times as fast as named ones."""
        values = dict(zip(_GIVEN, _GIVEN_VALUES(self), strict=True))
        values["chain"], values["duplicates"] = [*map(tuple, self.chain)], [*map(tuple, self.duplicates)]
        return _unpickled, tuple(values.values())

    @property
    def size(self) -> int:
        return len(self.fragments)

    @property
    def start(self) -> float:
        return min([fragment.start for fragment in self.fragments])

    @property
    def chain_start(self) -> float:
        return self.chain[0].start - self._clock(0) if self.predecessor is None else math.inf

    @property
    def weight(self) -> int:
        return _FRAGMENT_BYTES * len(self.fragments) + self.sample_bytes

    @property
    def end(self) -> float:
        """In corrected time, which never runs backwards along a chain."""
        return self.chain[-1].end - self._clock(len(self.chain) - 1)

    def shifted(self, offset: bytes, frame: Offset) -> "Piece":
        """With the OFFSET of its whole segment added."""
        clock = OFFSET.unpack(offset)[0]
        guides = tuple((since - clock, until - clock, *shares) for since, until, *shares in self.guides)
        offsets = offset_rows([self]) + np.frombuffer(offset, "<f4")
        return replace(self, guides=guides, offsets=offsets.tobytes(), survey=b"", frame=frame)

    def _clock(self, place: int) -> float:
        return OFFSET.unpack_from(self.offsets, place * OFFSET.size)[0] if self.offsets else 0.0

    @property
    def samples(self) -> bytes:
        return b"".join(map(_SAMPLES, self.chain))

    @property
    def sampled(self) -> int:
        """How many fragments `samples` joins. Duplicates add nothing to the path, and cabs would bend it."""
        return len(self.chain)

    @property
    def rank(self) -> tuple[str, int, int]:
        return self.segment, self.number, self.partition

    def traits(self) -> Traits:
        lengths, widths, classes = zip(*map(_LOOKS, self.chain), strict=True)
        return Traits(
            _mean_log(lengths),
            _mean_log(widths),
            float(len(lengths)),
            code_of(usual_class(classes)),
            origin=origin_of(self.partition, self.segment),
            optional=self.doubted,
            doubted=self.doubted,
            continued=self.predecessor is not None,
            continues=self.continues,
            cut=self.cut,
        )


_SAMPLES, _LOOKS = attrgetter("samples"), attrgetter("length", "width", "vehicle_class")
_GIVEN = tuple(each.name for each in fields(Piece) if each.init)
_GIVEN_VALUES = attrgetter(*_GIVEN)

named_fragment: Callable[[Iterable[Any]], PackedFragment] = partial(tuple.__new__, PackedFragment)
"""From all its values in order."""


def _unpickled(*values: Any) -> Piece:
    given = dict(zip(_GIVEN, values, strict=True))
    for name in "chain", "duplicates":
        given[name] = [*map(named_fragment, given[name])]
    return Piece(*given.values())


def offset_rows(pieces: Iterable[Piece], duplicates: bool = True) -> Records:
    """The OFFSET of each fragment of these pieces."""
    sized = ((piece.offsets, OFFSET.size * len(piece.fragments if duplicates else piece.chain)) for piece in pieces)
    return np.frombuffer(b"".join([offsets[:size] or bytes(size) for offsets, size in sized]), "<f4").reshape(-1, 3)


@lru_cache(1024)
def code_of(name: str | None) -> int:
    return 0 if name is None else 1 + zlib.crc32(name.encode())


def origin_of(partition: int, segment: str) -> int:
    return code_of(segment) + (partition << 32)


def usual_class(classes: Iterable[str | None]) -> str | None:
    """The first of the commonest."""
    counts: dict[str, int] = {}
    for name in classes:
        if name is not None:
            counts[name] = counts.get(name, 0) + 1
    return max(counts, key=counts.__getitem__, default=None)


def _log(size: float | None) -> float:
    return math.nan if size is None else math.log(size)


def _mean_log(sizes: Iterable[float | None]) -> float:
    logs = [math.log(size) for size in sizes if size is not None]
    return math.fsum(logs) / len(logs) if logs else math.nan
