"""A window's links as they stand, final or not. Reading them changes nothing."""

import numpy as np

from lanestitch.association.costs import model
from lanestitch.association.jit import kernel
from lanestitch.association.solver.circulation import link_margin
from lanestitch.association.solver.graph import ENTER, FAR, NOBODY, Integers, Records, at
from lanestitch.association.window.chains import tempered_margin
from lanestitch.association.window.cleaning import MAX_MARGIN
from lanestitch.association.window.window import Window, confidence_of


def links_into(window: Window, heads: list[int]) -> tuple[list[int], list[float | None]]:
    """The node that each of these follows, or ENTER; and the confidence that the link would have if it froze now."""
    rows = _links_into(window.nodes, window.first, np.array(heads, np.int64), model.MODEL.as_records())
    tails, margins = rows.T.tolist()
    return tails, [1.0 if margin == MAX_MARGIN else confidence_of(margin) for margin in margins]


def onward(window: Window, numbers: list[int]) -> tuple[list[int], list[int]]:
    """For each of these nodes, the one that follows it and the one that it duplicates. Either may be NOBODY."""
    places = np.array(numbers, np.int64) % len(window.nodes)
    takers = window.nodes["taker"][places]
    return np.where(takers == numbers, NOBODY, takers).tolist(), window.tracks["host"][places].tolist()


@kernel
def _links_into(nodes: Records, first: int, heads: Integers, models: Records) -> Integers:
    rows = np.empty((len(heads), 2), np.int64)
    for row, head in enumerate(heads):
        node = at(nodes, head)
        rows[row, 0], rows[row, 1] = ENTER, FAR
        if node["choice"] not in (ENTER, head):
            margin = node["margin"]
            if node["head_live"]:
                margin = link_margin(nodes, first, head, min(margin, MAX_MARGIN))
            rows[row, 0], rows[row, 1] = node["choice"], tempered_margin(node, margin, models[0])
    return rows
