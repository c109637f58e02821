"""Keep the samples that are sightings."""

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from lanestitch.association.jit import inner, kernel
from lanestitch.association.sightings.coasting import strike_coasted
from lanestitch.association.sightings.strays import strike_strays
from lanestitch.association.solver.graph import Floats, Integers

_FEWEST = 6  # Samples that can tell against one another.


@kernel
def sightings(samples: Floats, sizes: Integers) -> tuple[Floats, Integers]:
    """Rows of t, x and y in feet, and each fragment's count, without coasted and stray samples. None is left empty."""
    total = samples.shape[1]
    believed, places, scratch = np.empty(total, np.bool_), np.empty(total, np.int64), np.empty(total)
    believed[:] = True
    counts, high = np.empty(len(sizes), np.int64), 0
    for fragment in range(len(sizes)):
        low, high = high, high + sizes[fragment]
        t, x, y, own = samples[0, low:high], samples[1, low:high], samples[2, low:high], believed[low:high]
        if len(t) >= _FEWEST:
            strike_coasted(t, x, y, own, scratch)
            strike_strays(t, x, y, places[: _find(own, places)], own)
            own[0] |= not _count(own)
        counts[fragment] = _count(own)
    if _count(believed) == total:
        return samples, sizes
    places = places[: _find(believed, places)]
    kept = np.empty((3, len(places)))
    for row in range(3):
        for filled in range(len(places)):
            kept[row, filled] = samples[row, unsigned(places[filled])]
    return kept, counts


@inner
def _count(flags: NDArray[np.bool_]) -> int:
    count = 0
    for at in range(len(flags)):
        count += flags[at]
    return count


@inner
def _find(flags: NDArray[np.bool_], places: Integers) -> int:
    """Fill `places` with those of the flags that are set, and return their count."""
    count = 0
    for at in range(len(flags)):
        places[unsigned(count)] = at
        count += flags[at]
    return count
