"""Cheap and wide tests that spare the costing of pairs that cannot be one vehicle."""

from lanestitch.association.costs.parts import may_be_cab
from lanestitch.association.costs.tracks import position
from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Record

_BLINK = 0.9  # Seconds for which a trailer can be missed while its cab is seen.


@inner
def may_meet(a: Record, b: Record) -> bool:
    return a["origin"] == 0 or a["origin"] != b["origin"] or a["cut"] or b["cut"]  # type: ignore[no-any-return]


@inner
def holds(host: Record, guest: Record) -> bool:
    """Whether `host` spans the whole time of `guest`. A piece spans what its chain does."""
    return (
        not (guest["continued"] or guest["continues"])
        and (host["continued"] or host["head"]["t"] <= guest["head"]["t"])
        and (host["continues"] or host["tail"]["t"] >= guest["tail"]["t"])
    )


@inner
def may_absorb(host: Record, guest: Record) -> bool:
    """A cab adds nothing to its truck's path, so it need not lie within the truck's time."""
    if may_be_cab(guest, host):
        return not (guest["continued"] or guest["continues"])
    return holds(host, guest) and not may_be_cab(host, guest)


@inner
def is_close(a: Record, b: Record) -> bool:
    """Whether two tracks are near each other at one time."""
    time, cab = min(a["tail"]["t"], b["tail"]["t"]), may_be_cab(a, b) or may_be_cab(b, a)
    if max(a["head"]["t"], b["head"]["t"]) > time + (_BLINK if cab else 0.0):
        return False
    ax, ay = position(a, time)
    bx, by = position(b, time)
    return abs(ax - bx) < (100.0 if cab else 60.0) and abs(ay - by) < 12.0


@inner
def can_reach(tail: Record, head: Record) -> bool:
    """Whether any vehicle could get from `tail` to `head`."""
    gap, distance = head["t"] - tail["t"], head["x"] - tail["x"]
    time = abs(gap)
    if abs(head["y"] - tail["y"]) > 14.0 + 3.0 * min(time, 5.0):
        return False
    if min(tail["span"], head["span"]) < 0.2:
        return bool(-50.0 + 150.0 * min(gap, 0.0) < distance < 50.0 + 150.0 * time)
    slack = 40.0 + time * (10.0 + min(2.0 * time, 25.0))
    slow, fast = min(tail["speed"], head["speed"]), max(tail["speed"], head["speed"])
    if gap < 0:
        return bool(gap * fast - slack < distance < gap * slow + slack)
    # The least is to brake to a halt and to speed up again.
    least = min(gap * slow - slack, (tail["speed"] ** 2 + head["speed"] ** 2) / 40.0 - 40.0)
    return bool(max(least, -40.0) < distance < gap * fast + slack)
