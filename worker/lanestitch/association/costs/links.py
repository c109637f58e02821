"""Link costs in nats: minus the log-likelihood of a head, given a tail."""

import math

from lanestitch.association.costs.errors import (
    either,
    end_blur,
    length_blur,
    side_blur,
    size_weight,
    speed_variance,
    surprise,
)
from lanestitch.association.costs.field import carry
from lanestitch.association.costs.overlaps import LANE, half_spacing, overlap_cost, overlaps
from lanestitch.association.costs.site import BLUR, LENGTH, OFFSET, SIDEWAYS, SPEED, learn_noise
from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import ENTER, Floats, Record, Records, at

_TELLING = 1.2  # A link teaches the blur if that makes its variance so many times larger.
_UNLIKE = 0.7  # Between log sizes.
_TURNING = 0.25  # The most feet across the road for each foot along it.


@inner
def link_cost(
    nodes: Records,
    tracks: Records,
    first: int,
    tail: int,
    head: int,
    field: Floats,
    site: Record,
    model: Record,
    learn: bool,
) -> float:
    """Of two nodes being one vehicle. With `learn` they are known to be, and teach the site its noise."""
    a, b = at(tracks, tail), at(tracks, head)
    if overlaps(a, b):
        motion = overlap_cost(a, b, site, model, learn)
    else:
        motion = _along_cost(a, b, field, site, model, learn)
        motion += _across_cost(a, b, site, model, learn)
        motion += model["gap_cost"] + model["gap_decay"] * math.log1p(
            abs(b["head"]["t"] - a["tail"]["t"]) / model["gap_scale"]
        )
    if motion > model["hopeless"] and not learn:
        return motion
    return motion + likeness_cost(nodes, tracks, first, tail, b, site, model, learn)


@inner
def likeness_cost(
    nodes: Records, tracks: Records, first: int, number: int, b: Record, site: Record, model: Record, learn: bool
) -> float:
    """How unlike `b` is, in size and class, to the chain that now ends with node `number`."""
    kind = at(tracks, number)["kind"]
    own = size_weight(b, site, model)
    trust = min(size_weight(at(tracks, number), site, model), own, 1.0)
    cost: float = trust * model["class_mismatch"] if kind and b["kind"] and kind != b["kind"] else 0.0
    for which in range(2):
        total = weight = 0.0
        member = number
        while member >= first and weight < model["size_memory"]:
            track = at(tracks, member)
            # The chain may yet be rerouted, and must not lend a car's size to a truck.
            if not abs(track["size"][which] - at(tracks, number)["size"][which]) < _UNLIKE:
                break
            worth = size_weight(track, site, model)
            total, weight = total + worth * track["size"][which], weight + worth
            member = ENTER if at(nodes, member)["choice"] == member else at(nodes, member)["choice"]
        if weight and not math.isnan(b["size"][which]):
            error = b["size"][which] - total / weight
            variance = site["noise"][LENGTH + which] ** 2 * (1 / weight + 1 / own) / 2 + 0.02**2
            # Against the spread among all vehicles, so that a missing size neither helps nor harms.
            usual = 1.47 + 0.5 * math.log(variance + 0.15**2)
            cost += model["size_weight"] * (surprise(error, variance, model["size_freedom"]) - usual)
            if learn:
                learn_noise(site, LENGTH + which, error, variance, 1.0, model)
    return cost


@inner
def _along_cost(a: Record, b: Record, field: Floats, site: Record, model: Record, learn: bool) -> float:
    """A vehicle leaves `a` and is next seen as `b`. `field` is empty where the traffic was not surveyed."""
    tail, head = a["tail"], b["head"]
    gap, distance, offset = head["t"] - tail["t"], head["x"] - tail["x"], site["noise"][OFFSET]
    tail_blur, head_blur = end_blur(a, tail, site, model), end_blur(b, head, site, model)
    place_variance = offset**2 + tail_blur + head_blur + length_blur(a, b, site, model)
    tail_variance = speed_variance(tail["span"], tail_blur, site, model)
    head_variance = speed_variance(head["span"], head_blur, site, model)
    # Acceleration persists for a few seconds; after that, speed takes a random walk.
    walk = model["agility"] * gap * gap / (abs(gap) + model["persistence"])
    change, change_variance = head["speed"] - tail["speed"], tail_variance + head_variance + walk
    # The mean speed across the gap, given both ends, leans on the end that is better known.
    lean = (tail_variance + walk / 2) / change_variance
    miss = distance - gap * (tail["speed"] + lean * change)
    miss_variance = place_variance + gap * gap * (tail_variance + walk / 3 - lean * lean * change_variance)
    cost = surprise(miss, miss_variance, model["freedom"]) + surprise(change, change_variance, model["freedom"])
    if learn and abs(gap) < 2.0:
        if abs(miss) < half_spacing(a, b, model):
            learn_noise(site, OFFSET, miss, miss_variance, offset**2 / miss_variance, model)
        if place_variance > _TELLING * offset**2:
            learn_noise(site, BLUR, miss, miss_variance, 1 - offset**2 / place_variance, model)
        learn_noise(site, SPEED, change, change_variance, 1 - walk / change_variance, model)
    if gap > 1.0 and tail["speed"] ** 2 < 9 * tail_variance:
        stood = surprise(distance, place_variance, model["freedom"])
        stood += surprise(head["speed"], head_variance, model["freedom"])
        chance = model["standing"] * math.exp(-gap / model["standstill"] - tail["speed"] ** 2 / (2 * tail_variance))
        cost = either(cost, stood, chance)
    if len(field):
        seen, beyond, variance, tail_lead, head_lead = carry(field, tail, head, model)
        # An error in phase is a larger one in distance, the faster the vehicle moves.
        stretch = 1 + max(head["speed"], 0.0) / model["wave_speed"]
        variance = (variance + place_variance) * stretch**2
        carried = surprise(beyond * stretch, variance, model["field_freedom"])
        keep = math.exp(-gap / 4.0)
        usual = model["field_speed_error"] ** 2 + (model["field_speed_share"] * head["speed"]) ** 2
        lead_variance = tail_variance * keep * keep + head_variance + usual * (1 - keep * keep)
        carried += surprise(head_lead - keep * tail_lead, lead_variance, model["freedom"])
        cost = either(cost, carried, model["field_trust"] * seen * gap / (gap + model["field_onset"]))
    behind = min(gap, 0.0) * max(tail["speed"], head["speed"]) - distance
    if behind > 0:
        slack = 1.0 if gap > 0 else 2.0  # Two cameras see it at once, and may disagree.
        cost += model["reversing"] * 0.5 * max(0.0, behind / math.sqrt(place_variance) - slack) ** 2
    return cost


@inner
def _across_cost(a: Record, b: Record, site: Record, model: Record, learn: bool) -> float:
    """The vehicle kept its lane, or changed it; the likelier the change, the longer the gap and the more it drifts."""
    tail, head, blur = a["tail"], b["head"], side_blur(a, b, site, model)
    gap, sideways, offset = head["t"] - tail["t"], head["y"] - tail["y"], site["noise"][SIDEWAYS]
    # It takes time to move across the road, and distance along it.
    steering = _TURNING * abs(head["x"] - tail["x"])
    settled = min(abs(gap) / (abs(gap) + 2.0), model["least_wander"] + steering / LANE)
    kept_variance = offset**2 + blur + model["wander"] ** 2 * settled
    if learn and abs(gap) < 2.0:
        learn_noise(site, SIDEWAYS, sideways, kept_variance, offset**2 / kept_variance, model)
    drift = (tail["drift"] * min(tail["span"], 1.0) + head["drift"] * min(head["span"], 1.0)) / 2
    chance = model["lane_change_rate"] * (0.3 + abs(gap)) * (1 + model["drift_weight"] * drift * drift)
    changed_variance = kept_variance + (model["lane_change_width"] * settled) ** 2
    changed = surprise(sideways - drift * min(gap, 3.0), changed_variance, model["freedom"])
    cost = either(surprise(sideways, kept_variance, model["freedom"]), changed, min(chance, model["lane_change_cap"]))
    # No error is so heavy-tailed as to put a vehicle in the next lane at once.
    swerve = max(gap, 0.0) * max(model["swerve_speed"], drift * math.copysign(1, sideways))
    excess = abs(sideways) - max(LANE / 2, 3 * offset, 2 * math.sqrt(blur))
    cost += min(model["crowding"] * max(0.0, excess - steering), model["sidestep"])
    return cost + model["crowding"] * max(0.0, excess - swerve)  # type: ignore[no-any-return]
