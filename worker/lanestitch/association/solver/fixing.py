"""Fix a choice that was made outside the circulation, and keep the rest at its optimum."""

from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.circulation import place_head, place_tail
from lanestitch.association.solver.graph import ENTER, FAR, NOBODY, Records, assign, at, is_live_tail


@kernel
def fix(nodes: Records, first: int, head: int, tail: int, margin: int) -> None:
    """Freeze a head with this tail, which needs no edge, or with ENTER. What either held is placed again."""
    _withdraw_head(nodes, first, head)
    if tail != ENTER:
        _withdraw_tail(nodes, first, tail)
    assign(nodes, first, head, tail)
    at(nodes, head)["margin"] = FAR if tail == ENTER else margin


@kernel
def leave_out_if_alone(nodes: Records, first: int, number: int) -> None:
    """A frozen head that has lost its link is left out if its node has no other, and is not worth a chain."""
    node = at(nodes, number)
    alone = not node["head_live"] and node["choice"] == ENTER and node["taker"] == NOBODY
    if alone and _may_be_left_out(nodes, number) and node["enter"] + node["exit"] + node["include"] > 0:
        node["tail_live"] = False
        assign(nodes, first, number, number)


@inner
def _may_be_left_out(nodes: Records, number: int) -> bool:
    node = at(nodes, number)
    return bool(node["degree"] and node["back"][node["degree"] - 1] == 0)


@kernel
def _withdraw_head(nodes: Records, first: int, head: int) -> None:
    node = at(nodes, head)
    freed, node["head_live"] = node["choice"], False
    assign(nodes, first, head, ENTER)
    if is_live_tail(nodes, first, freed):
        place_tail(nodes, first, freed)
    elif freed >= first:
        at(nodes, freed)["taker"] = NOBODY


@kernel
def _withdraw_tail(nodes: Records, first: int, tail: int) -> None:
    node = at(nodes, tail)
    orphan, node["tail_live"], node["taker"] = node["taker"], False, NOBODY
    if orphan != NOBODY:
        assign(nodes, first, orphan, ENTER)
        if at(nodes, orphan)["head_live"]:
            place_head(nodes, first, orphan)
