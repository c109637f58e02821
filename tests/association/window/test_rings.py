import random

import numpy as np

from lanestitch.association.solver.graph import NODE
from lanestitch.association.window.rings import doubled, give_back_unused


def test_nodes_outlast_growth_and_the_return_of_unused_pages():
    rng, ring, first, end = random.Random(0), np.zeros(64, NODE), 0, 0
    for _ in range(300):
        added = np.arange(end, end + rng.randrange(400))
        while end + len(added) - first > len(ring):
            ring = doubled(ring)
        ring["price"][added % len(ring)], ring["earlier_edge"][added % len(ring), -1] = added, added
        end += len(added)
        first = rng.randint(first, max(first, end - 3000))
        give_back_unused(ring, first, end)
        live = np.arange(first, end)
        assert (ring["price"][live % len(ring)] == live).all()
        assert (ring["earlier_edge"][live % len(ring), -1] == live).all()
    assert ring.nbytes > 1 << 20
