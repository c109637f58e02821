"""Keep the samples that are sightings."""

import numpy as np

from lanestitch.association.jit import kernel
from lanestitch.association.sightings.coasting import RECALLED, strike_coasted
from lanestitch.association.sightings.strays import strike_strays
from lanestitch.association.solver.graph import Floats, Integers

_FEWEST = 6  # Samples that can tell against one another.


@kernel
def sightings(samples: Floats, sizes: Integers) -> tuple[Floats, Integers]:
    """Rows of t, x and y in feet, and each fragment's count, without coasted and stray samples. None is left empty."""
    believed, recent = np.ones(samples.shape[1], np.bool_), np.empty(RECALLED)
    counts, high = sizes.copy(), 0
    for fragment in range(len(sizes)):
        low, high = high, high + sizes[fragment]
        if sizes[fragment] >= _FEWEST:
            t, x, y, own = samples[0, low:high], samples[1, low:high], samples[2, low:high], believed[low:high]
            strike_coasted(t, x, y, own, recent)
            strike_strays(t, x, y, np.flatnonzero(own), own)
            own[0] |= not own.any()
            counts[fragment] = own.sum()
    if believed.all():
        return samples, sizes
    kept = np.empty((3, counts.sum()))
    for filled, at in enumerate(np.flatnonzero(believed)):
        kept[0, filled], kept[1, filled], kept[2, filled] = samples[0, at], samples[1, at], samples[2, at]
    return kept, counts
