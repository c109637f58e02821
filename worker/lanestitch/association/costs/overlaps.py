"""The cost, in nats, of two tracks that exist at once being one vehicle."""

import math

from lanestitch.association.costs.errors import end_blur, length_blur, speed_variance, surprise
from lanestitch.association.costs.parts import LEAST_LEAD
from lanestitch.association.costs.site import LENGTH, OFFSET, SIDEWAYS, WIDTH, learn_noise
from lanestitch.association.costs.tracks import duration_of, is_stub, position
from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Record

LANE = 12.0
FLOWING = 45.0
"""Feet a second. No ghost keeps that pace with a vehicle by chance."""

_SHORTEST_OVERLAP = 0.8  # Less than this says no more than the two ends do.
_QUEUE_SPEED, _QUEUE_GAP = 15.0, 7.0
_PLAIN, _PLAIN_OF_STUB = 10.0, 3.0  # The most nats that a cab's place can prove.
_ALONE = 4.0  # Seconds for which a cab is seen without its truck, for each nat against it.
_CAR_WIDTH, _CAR_GROWTH = 0.44, 0.5  # A car's log width is the first, plus the second times its log length.


@inner
def overlaps(a: Record, b: Record) -> bool:
    return a["tail"]["t"] - b["head"]["t"] >= _SHORTEST_OVERLAP  # type: ignore[no-any-return]


@inner
def overlap_cost(a: Record, b: Record, site: Record, model: Record, learn: bool) -> float:
    """Two tracks that exist at once are one vehicle if they are in one place."""
    span, along, across, parting = _compare_overlap(a, b)
    noise, freedom, room = site["noise"], model["freedom"], half_spacing(a, b, model)
    blur = (end_blur(a, a["tail"], site, model) + end_blur(b, b["head"], site, model)) / (1 + span / 4)
    blur += length_blur(a, b, site, model)
    variance = noise[OFFSET] ** 2 + blur
    if learn:
        # Were two neighbours to teach a wider spread, more would be joined, and teach a wider one still.
        if abs(along) < room:
            learn_noise(site, OFFSET, along, variance, 1 - blur / variance, model)
        learn_noise(site, SIDEWAYS, across, noise[SIDEWAYS] ** 2, 1.0, model)
    cost = surprise(along, variance, freedom) + surprise(across, noise[SIDEWAYS] ** 2, freedom)
    # Beyond half the way to the next vehicle in a queue, or in the next lane, it is likelier to be that one.
    cost += model["crowding"] * max(0.0, abs(along) - max(room, 2 * math.sqrt(variance))) / math.sqrt(variance)
    cost += model["crowding"] * max(0.0, abs(across) - LANE / 3)
    cost += surprise(parting, 2 * speed_variance(min(span, 2.0), blur / 2, site, model), freedom)
    return cost + model["overlap_cost"]  # type: ignore[no-any-return]


@inner
def cab_cost(cab: Record, truck: Record, site: Record, model: Record) -> float:
    """Of a short box being the front of a long one. It is weighed against being the vehicle ahead."""
    span, lead, across, parting = _compare_overlap(truck, cab)
    noise, gap, span = site["noise"], lead - truck["length"], max(span, 0.0)
    if lead < LEAST_LEAD or abs(across) > LANE / 3:
        return math.inf
    speed = max(0.0, min(cab["head"]["speed"], cab["tail"]["speed"]))
    variance = noise[OFFSET] ** 2 + (truck["length"] * noise[LENGTH]) ** 2 / 2
    room = _QUEUE_GAP + 2 * model["half_headway"] * speed
    odds = (max(0.0, room - gap) ** 2 - max(0.0, gap) ** 2) / (2 * variance) - model["cab_doubt"]
    odds = min(odds, _PLAIN_OF_STUB if is_stub(truck) and speed < FLOWING else _PLAIN)
    odds -= max(0.0, abs(parting) * span / noise[OFFSET] / 2 - 2) + (duration_of(cab) - span) / _ALONE
    if not math.isnan(cab["size"][1] - truck["size"][1]):
        # A cab is as wide as its truck, and far wider than a car of its length.
        variance = noise[WIDTH] ** 2 + 0.04**2
        odds += surprise(cab["size"][1] - _CAR_WIDTH - _CAR_GROWTH * cab["size"][0], variance, 10.0)
        odds -= surprise(cab["size"][1] - truck["size"][1], variance, 10.0)
    return model["merge"] - 2 * odds  # type: ignore[no-any-return]


@inner
def half_spacing(a: Record, b: Record, model: Record) -> float:
    """Half the way to the next vehicle in the lane, when that follows closely."""
    speed = min(a["tail"]["speed"], b["head"]["speed"])
    return model["half_spacing"] + model["half_headway"] * max(0.0, speed - _QUEUE_SPEED)  # type: ignore[no-any-return]


@inner
def _compare_overlap(a: Record, b: Record) -> tuple[float, float, float, float]:
    """While both exist: for how long, the mean of b's x and y less a's, and how fast the two x part."""
    start, end = max(a["head"]["t"], b["head"]["t"]), min(a["tail"]["t"], b["tail"]["t"])
    points = min(2 + int(max(end - start, 0.0)), 8)
    along = across = first = last = 0.0
    for point in range(points):
        time = start + (end - start) * point / (points - 1)
        ax, ay = position(a, time)
        bx, by = position(b, time)
        last = bx - ax
        first = last if point == 0 else first
        along += last
        across += by - ay
    return end - start, along / points, across / points, (last - first) / max(end - start, 1e-3)
