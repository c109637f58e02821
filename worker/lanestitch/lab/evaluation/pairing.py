"""One-to-one pairing of most gain, by the solver that stitches."""

import numpy as np
from numpy.typing import NDArray

from lanestitch.association.solver.circulation import insert
from lanestitch.association.solver.graph import MAX_LINKS, NODE, Integers


def best_pairs(left: Integers, right: Integers, gains: Integers) -> NDArray[np.bool_]:
    """Which of these distinct pairs to keep. Each on the left bids for its `MAX_LINKS` best on the right."""
    left, right = (np.unique(side, return_inverse=True)[1] for side in (left, right))
    kept: NDArray[np.bool_] = (np.bincount(left)[left] == 1) & (np.bincount(right)[right] == 1)
    contested = np.flatnonzero(~kept)
    if not len(contested):
        return kept
    contested = contested[np.lexsort((-gains[contested], left[contested]))]
    heads, tails = (np.unique(side[contested], return_inverse=True)[1] for side in (left, right))
    first_head, costs = int(tails.max()) + 1, -gains[contested]
    bids = heads.searchsorted(np.arange(-first_head, heads[-1] + 2)).tolist()
    nodes = np.zeros(1 << len(bids).bit_length(), NODE)
    for number in range(len(bids) - 1):
        own = slice(bids[number], min(bids[number + 1], bids[number] + MAX_LINKS))
        insert(nodes, 0, number, (0, 0, 0), False, tails[own], costs[own])
    kept[contested] = nodes["choice"][first_head + heads] == tails
    return kept
