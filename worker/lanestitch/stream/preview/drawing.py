"""Turn open vehicles into trajectories, at a cost that follows what has changed since the last time."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lanestitch.stream.assembly.trajectories import build_trajectory
from lanestitch.stream.preview.strands import Placer, Strand
from lanestitch.stream.records.legs import Leg
from lanestitch.stream.records.pieces import PackedFragment, offset_rows
from lanestitch.stream.records.public import Link, Trajectory
from lanestitch.stream.stage.stage import Context

_REACH = 4.0  # Seconds over which a sample still moves the smoothed motion.
_SIZED_BY = 4  # Fragments, after which a vehicle's size is not taken again.
_ARRAYS = ("timestamp", "x_position", "y_position", "speed", "imputed")


class Drawn(NamedTuple):
    chain: list[PackedFragment]
    confidences: list[float | None]
    duplicates: list[PackedFragment]
    trajectory: Trajectory


class Drawing:
    """Of one road. A vehicle is known by its first fragment."""

    def __init__(self, context: Context, corridor: str, direction: int) -> None:
        self._context, self._road = context, (corridor, direction)
        self._drawn: dict[tuple[str, str, float], Drawn] = {}

    def draw(self, vehicles: list[Strand], placed: Placer) -> list[Trajectory]:
        drawn = {}
        for vehicle in vehicles:
            chain, confidences, duplicates = _flattened(vehicle.legs)
            key = vehicle.legs[0].piece.segment, chain[0].id, chain[0].start
            old = self._drawn.get(key)
            if old is None or old[:3] != (chain, confidences, duplicates):
                kept = _shared(old.chain, chain) if old else 0
                if old and kept == len(chain) == len(old.chain) and len(duplicates) == len(old.duplicates):
                    trajectory = old.trajectory
                else:
                    trajectory = replace(
                        self._motion(vehicle.legs, chain, kept, old, placed),
                        id=old.trajectory.id if old else self._name(vehicle, key),
                        fragment_ids=tuple(one.id for one in sorted(chain + duplicates, key=_by_start)),
                        late=any(one.late for one in chain + duplicates),
                        continues=vehicle.earlier and vehicle.earlier.trajectory,
                    )
                kept = min(kept, _shared(old.confidences, confidences)) if old else 0
                links = (*(old.trajectory.links[: max(kept - 1, 0)] if old else ()), *_links(chain, confidences, kept))
                old = Drawn(chain, confidences, duplicates, replace(trajectory, links=links))
            drawn[key] = old
        self._drawn = drawn
        return [each.trajectory for each in drawn.values()]

    def _name(self, vehicle: Strand, key: tuple[str, str, float]) -> str:
        """One whose earlier motion has just been published keeps the id that it had."""
        if vehicle.earlier:
            for old in self._drawn.values():
                if old.chain[0].start < key[2] and vehicle.earlier.fragment in old.trajectory.fragment_ids:
                    return old.trajectory.id
        return hashlib.blake2b(repr((self._road, key)).encode(), digest_size=12).hexdigest()

    def _motion(
        self, legs: list[Leg], chain: list[PackedFragment], kept: int, old: Drawn | None, placed: Placer
    ) -> Trajectory:
        """What `old` has of the first `kept` fragments of the `chain` is not smoothed again."""
        changed = [one.start for one in (*old.chain[kept:], *chain[kept:])] if old else []
        skipped, seam = kept - 1, min([chain[kept - 1].end, *changed]) - _REACH
        while skipped > 0 and chain[skipped].start > seam - _REACH:
            skipped -= 1
        is_spliced = old is not None and skipped >= _SIZED_BY
        legs = _from(legs, skipped) if is_spliced else legs
        legs = [Leg(placed(piece), None, list(map(placed, duplicates))) for piece, _, duplicates in legs]
        new = build_trajectory(*self._road, legs, None, None, self._context)
        return _spliced(old.trajectory, new, seam, self._context.settings.smooth) if old and is_spliced else new


def _flattened(legs: list[Leg]) -> tuple[list[PackedFragment], list[float | None], list[PackedFragment]]:
    chain: list[PackedFragment] = []
    confidences: list[float | None] = []
    duplicates: list[PackedFragment] = []
    for piece, into, guests in legs:
        confidences += piece.confidences
        if into is not None:
            confidences[len(chain)] = into
        chain += piece.chain
        duplicates += piece.duplicates
        for guest in guests:
            duplicates += guest.fragments
    return chain, confidences, duplicates


def _shared(old: Sequence[object], new: Sequence[object]) -> int:
    """The length of their common beginning. They mostly differ near the end."""
    length = min(len(old), len(new))
    while old[:length] != new[:length]:
        length -= 1
    return length


def _by_start(fragment: PackedFragment) -> tuple[float, str]:
    return fragment.start, fragment.id


def _links(chain: list[PackedFragment], confidences: list[float | None], start: int) -> list[Link]:
    """Those into the fragments from `start` on."""
    start = max(start, 1)
    return [
        Link(tail.id, head.id, round(head.start - tail.end, 6), 0.5 if confidence is None else confidence)
        for (tail, head), confidence in zip(pairwise(chain[start - 1 :]), confidences[start:], strict=True)
    ]


def _from(legs: list[Leg], skipped: int) -> list[Leg]:
    """Less the first fragments of their chain, and the duplicates of those."""
    place = 0
    while skipped >= len(legs[place].piece.chain):
        skipped, place = skipped - len(legs[place].piece.chain), place + 1
    piece, _, guests = legs[place]
    start = piece.chain[skipped].start
    duplicates = {row: one for row, one in enumerate(piece.duplicates, len(piece.chain)) if one.start >= start}
    rest = replace(
        piece,
        chain=piece.chain[skipped:],
        confidences=piece.confidences[skipped:],
        duplicates=list(duplicates.values()),
        offsets=offset_rows([piece])[[*range(skipped, len(piece.chain)), *duplicates]].tobytes(),
    )
    return [Leg(rest, None, [guest for guest in guests if guest.start >= start]), *legs[place + 1 :]]


def _spliced(old: Trajectory, new: Trajectory, seam: float, on_grid: bool) -> Trajectory:
    """`old` up to the time `seam`, and then `new`."""
    count = int(old.timestamp.searchsorted(seam))
    later = [getattr(new, name)[new.timestamp.searchsorted(seam) :] for name in _ARRAYS]
    if on_grid and count > 1:
        first, step = old.timestamp[0], (old.timestamp[count - 1] - old.timestamp[0]) / (count - 1)
        times = (first + step * np.arange(count, int((new.timestamp[-1] - first) / step + 0.01) + 1)).round(6)
        *motion, imputed = (np.interp(times, new.timestamp, getattr(new, name)) for name in _ARRAYS[1:])
        later = [times, *motion, imputed > 0.5]
    arrays: dict[str, Any] = {
        name: np.concatenate((getattr(old, name)[:count], own)) for name, own in zip(_ARRAYS, later, strict=True)
    }
    return replace(old, **arrays)
