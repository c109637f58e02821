"""A sample of each corridor's fragments, of bounded size, that does not depend on their order."""

import heapq
import zlib
from dataclasses import dataclass

import numpy as np

from lanestitch.edges.roads.given import Floats, Given, given_of, samples_of, usable, values_of
from lanestitch.stream.records.public import Arrival, Fragment

SAMPLED = 1000
POINTS = 33

_FULL_CORRIDORS, _FEW = 16, 50
_LARGEST = 1e19


@dataclass(frozen=True)
class Sketches:
    """A row for each sampled fragment, with `POINTS` of its samples from first to last."""

    source: str
    given: Given
    t: Floats
    x: Floats
    y: Floats
    step: Floats
    """Its usual time between samples."""
    samples: Floats
    direction: Floats
    length: Floats
    width: Floats


class Survey:
    def __init__(self) -> None:
        self.count = 0
        self._heaps: dict[str, list[tuple[int, float, int, str, Given, Fragment]]] = {}

    def add(self, arrival: Arrival) -> None:
        if not isinstance(fragment := arrival.record, Fragment) or len(samples_of(fragment)[0]) < 2:
            return
        t, x, y = samples_of(fragment)
        self.count += 1
        heap = self._heaps.setdefault(fragment.corridor, [])
        lot = zlib.crc32(fragment.id.encode(errors="replace"), zlib.crc32(t[:1].tobytes()))
        full = len(heap) >= (SAMPLED if len(self._heaps) <= _FULL_CORRIDORS else _FEW)
        if not full or lot > heap[0][0]:
            # A copy: the fragment will be moved, and its arrays may be views of a whole batch.
            copy = Fragment(fragment.id, t.copy(), x.copy(), y.copy(), *values_of(fragment)[4:])
            entry = (lot, x.item(0) if len(x) else 0.0, self.count, arrival.source, given_of(fragment), copy)
            (heapq.heapreplace if full else heapq.heappush)(heap, entry)

    def sketches(self) -> dict[str, Sketches]:
        found = {corridor: _sketch(heap) for corridor, heap in sorted(self._heaps.items())}
        return {corridor: sketches for corridor, sketches in found.items() if sketches}


def _sketch(heap: list[tuple[int, float, int, str, Given, Fragment]]) -> Sketches | None:
    tracks, facts, shares = [], [], np.linspace(0, 1, POINTS)
    for *_, fragment in sorted(heap):
        samples = np.array(usable(fragment))
        if samples.shape[1] < 2 or np.abs(samples).max() > _LARGEST:
            continue
        steps = samples[0, 1:] - samples[0, :-1]
        if len(steps := np.sort(steps[steps > 0])):
            tracks.append(samples[:, np.rint(shares * (samples.shape[1] - 1)).astype(int)])
            sizes = (fragment.length or np.nan, fragment.width or np.nan)
            facts.append((steps[(len(steps) - 1) // 2], len(steps) + 1, fragment.direction, *sizes))
    if not tracks:
        return None
    *_, source, given, _ = min(heap, key=lambda entry: entry[2])
    return Sketches(source, given, *np.stack(tracks, axis=1), *np.array(facts, float).T)
