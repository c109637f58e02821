"""Leave a link open if the next segment could hold a better one for its tail or its head.

A segment cannot see its neighbours, so a poor link at home would beat a good hand-over. The further a link is from the
segment's edges, the dearer any rival from there must be.
"""

from lanestitch.association.costs.model import NAT
from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import NOBODY, Record, Records, at


@inner
def reopen(nodes: Records, tracks: Records, first: int, end: int, held: Records, site: Record, model: Record) -> None:
    """Mark the heads of such links, among the frozen tails from `first` up to `end`."""
    for tail in range(first, end):
        node = at(nodes, tail)
        head = node["taker"]
        if node["tail_live"] or head in (NOBODY, tail) or at(tracks, tail)["released"] or at(held, tail):
            continue
        left, found = at(tracks, tail)["tail"], at(tracks, head)["head"]
        inside = min(min(left["x"], found["x"]) - site["extent"][0], site["extent"][1] - max(left["x"], found["x"]))
        rival = min(model["rival"] + max(inside, 0.0) / model["rival_distance"], model["far_rival"])
        cost = (at(nodes, head)["paid"] + node["exit"]) / NAT
        if cost > rival and not at(tracks, head)["bridged"]:
            at(tracks, head)["reopened"] = True
