"""Link costs in nats: minus the log-likelihood of a head, given a tail."""

import math

from lanestitch.association.costs.ends import is_stub
from lanestitch.association.costs.field import carry
from lanestitch.association.costs.parts import LEAST_LEAD
from lanestitch.association.costs.seams import expected_offset, learn_seam
from lanestitch.association.costs.site import LENGTH, OFFSET, SIDEWAYS, SPEED, WIDTH, learn_noise
from lanestitch.association.costs.tracks import position
from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import ENTER, Floats, Record, Records, at

_SHORTEST_OVERLAP = 0.8  # Less than this says no more than the two ends do.
_LANE = 12.0
_QUEUE_SPEED = 15.0
_QUEUE_GAP, _PLAIN, _CAR_WIDTH, _CAR_GROWTH = 7.0, 10.0, 0.44, 0.5
_CAR, _USUAL_ROUGHNESS, _SETTLED = 20.0, 1.2, 1.4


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
        motion += _across_cost(a["tail"], b["head"], site, model, learn)
        motion += model["gap_cost"] + model["gap_decay"] * math.log1p(
            abs(b["head"]["t"] - a["tail"]["t"]) / model["gap_scale"]
        )
    return motion + likeness_cost(nodes, tracks, first, tail, b, site, model, learn)


@inner
def overlaps(a: Record, b: Record) -> bool:
    return a["tail"]["t"] - b["head"]["t"] >= _SHORTEST_OVERLAP  # type: ignore[no-any-return]


@inner
def overlap_cost(a: Record, b: Record, site: Record, model: Record, learn: bool) -> float:
    """Two tracks that exist at once are one vehicle if they are in one place."""
    span, where, apart, across, parting = _compare_overlap(a, b)
    along = apart - expected_offset(site["seams"], a, b, where, apart, model)
    noise, freedom, room = site["noise"], model["freedom"], _half_spacing(a, b, model)
    blur = (_blur(a, a["tail"], model) + _blur(b, b["head"], model)) / (1 + span / 4) + _length_blur(a, b, model)
    variance = noise[OFFSET] ** 2 + blur
    if learn:
        # Were two neighbours to teach a wider spread, more would be joined, and teach a wider one still.
        if abs(along) < room:
            learn_seam(site["seams"], a, b, apart)
            learn_noise(site, OFFSET, along, variance, 1 - blur / variance, model)
        learn_noise(site, SIDEWAYS, across, noise[SIDEWAYS] ** 2, 1.0, model)
    cost = _surprise(along, variance, freedom) + _surprise(across, noise[SIDEWAYS] ** 2, freedom)
    # Beyond half the way to the next vehicle in a queue, or in the next lane, it is likelier to be that one.
    cost += model["crowding"] * max(0.0, abs(along) - max(room, 2 * math.sqrt(variance))) / math.sqrt(variance)
    cost += model["crowding"] * max(0.0, abs(across) - _LANE / 3)
    cost += _surprise(parting, 2 * _speed_variance(min(span, 2.0), blur / 2, site, model), freedom)
    return cost + model["overlap_cost"]  # type: ignore[no-any-return]


@inner
def cab_cost(cab: Record, truck: Record, site: Record, model: Record) -> float:
    """Of a short box being the front of a long one. It is weighed against being the vehicle ahead."""
    span, _, lead, across, parting = _compare_overlap(truck, cab)
    noise, gap = site["noise"], lead - truck["length"]
    if lead < LEAST_LEAD or abs(across) > _LANE / 3:
        return math.inf
    if is_stub(truck) and 2 * span < cab["tail"]["t"] - cab["head"]["t"]:
        return math.inf
    variance = noise[OFFSET] ** 2 + (truck["length"] * noise[LENGTH]) ** 2 / 2
    room = _QUEUE_GAP + 2 * model["half_headway"] * max(0.0, min(cab["head"]["speed"], cab["tail"]["speed"]))
    odds = (max(0.0, room - gap) ** 2 - max(0.0, gap) ** 2) / (2 * variance) - model["cab_doubt"]
    odds = min(odds, _PLAIN) - max(0.0, abs(parting) * span / noise[OFFSET] / 2 - 2)
    if not math.isnan(cab["size"][1] - truck["size"][1]):
        # A cab is as wide as its truck, and far wider than a car of its length.
        variance = noise[WIDTH] ** 2 + 0.04**2
        as_car = _surprise(cab["size"][1] - _CAR_WIDTH - _CAR_GROWTH * cab["size"][0], variance, 10.0)
        odds += as_car - _surprise(cab["size"][1] - truck["size"][1], variance, 10.0)
    return model["merge"] - 2 * odds  # type: ignore[no-any-return]


@inner
def likeness_cost(
    nodes: Records, tracks: Records, first: int, number: int, b: Record, site: Record, model: Record, learn: bool
) -> float:
    """How unlike `b` is, in size and class, to the chain that now ends with node `number`."""
    kind = at(tracks, number)["kind"]
    cost: float = model["class_mismatch"] if kind and b["kind"] and kind != b["kind"] else 0.0
    for which in range(2):
        total = weight = 0.0
        member = number
        while member >= first and weight < model["size_memory"]:
            track = at(tracks, member)
            if math.isnan(track["size"][which]):
                break
            total += track["weight"] * track["size"][which]
            weight += track["weight"]
            member = ENTER if at(nodes, member)["choice"] == member else at(nodes, member)["choice"]
        if weight and not math.isnan(b["size"][which]):
            error = b["size"][which] - total / weight
            variance = site["noise"][LENGTH + which] ** 2 * (1 / weight + 1 / b["weight"]) / 2 + 0.02**2
            # Against the spread among all vehicles, so that a missing size neither helps nor harms.
            usual = 1.47 + 0.5 * math.log(variance + 0.15**2)
            cost += model["size_weight"] * (_surprise(error, variance, model["size_freedom"]) - usual)
            if learn:
                learn_noise(site, LENGTH + which, error, variance, 1.0, model)
    return cost


@inner
def _along_cost(a: Record, b: Record, field: Floats, site: Record, model: Record, learn: bool) -> float:
    """A vehicle leaves `a` and is next seen as `b`. `field` is empty where the traffic was not surveyed."""
    tail, head = a["tail"], b["head"]
    gap, distance, offset = head["t"] - tail["t"], head["x"] - tail["x"], site["noise"][OFFSET]
    tail_blur, head_blur = _blur(a, tail, model), _blur(b, head, model)
    place_variance = offset**2 + tail_blur + head_blur + _length_blur(a, b, model)
    tail_variance = _speed_variance(tail["span"], tail_blur, site, model)
    head_variance = _speed_variance(head["span"], head_blur, site, model)
    # Acceleration persists for a few seconds; after that, speed takes a random walk.
    walk = model["agility"] * gap * gap / (abs(gap) + model["persistence"])
    change, change_variance = head["speed"] - tail["speed"], tail_variance + head_variance + walk
    # The mean speed across the gap, given both ends, leans on the end that is better known.
    lean = (tail_variance + walk / 2) / change_variance
    apart = distance - gap * (tail["speed"] + lean * change)
    shift = expected_offset(site["seams"], a, b, (tail["x"] + head["x"]) / 2, apart, model)
    miss, distance = apart - shift, distance - shift
    miss_variance = place_variance + gap * gap * (tail_variance + walk / 3 - lean * lean * change_variance)
    cost = _surprise(miss, miss_variance, model["freedom"]) + _surprise(change, change_variance, model["freedom"])
    if learn and abs(gap) < 2.0:
        if abs(miss) < _half_spacing(a, b, model):
            if gap < 0:
                learn_seam(site["seams"], a, b, apart)
            learn_noise(site, OFFSET, miss, miss_variance, offset**2 / miss_variance, model)
        learn_noise(site, SPEED, change, change_variance, 1 - walk / change_variance, model)
    if gap > 1.0 and tail["speed"] ** 2 < 9 * tail_variance:
        stood = _surprise(distance, place_variance, model["freedom"])
        stood += _surprise(head["speed"], head_variance, model["freedom"])
        chance = model["standing"] * math.exp(-gap / model["standstill"] - tail["speed"] ** 2 / (2 * tail_variance))
        cost = _either(cost, stood, chance)
    if len(field):
        seen, beyond, variance, tail_lead, head_lead = carry(field, tail, head, model)
        # An error in phase is a larger one in distance, the faster the vehicle moves.
        stretch = 1 + max(head["speed"], 0.0) / model["wave_speed"]
        variance = (variance + place_variance) * stretch**2
        carried = _surprise((beyond - shift) * stretch, variance, model["field_freedom"])
        keep = math.exp(-gap / 4.0)
        usual = model["field_speed_error"] ** 2 + (model["field_speed_share"] * head["speed"]) ** 2
        lead_variance = tail_variance * keep * keep + head_variance + usual * (1 - keep * keep)
        carried += _surprise(head_lead - keep * tail_lead, lead_variance, model["freedom"])
        cost = _either(cost, carried, model["field_trust"] * seen * gap / (gap + model["field_onset"]))
    if gap > 0 and distance < 0:
        cost += model["reversing"] * 0.5 * max(0.0, -distance / math.sqrt(place_variance) - 1) ** 2
    return cost


@inner
def _across_cost(tail: Record, head: Record, site: Record, model: Record, learn: bool) -> float:
    """The vehicle kept its lane, or changed it; the likelier the change, the longer the gap and the more it drifts."""
    gap, sideways, offset = head["t"] - tail["t"], head["y"] - tail["y"], site["noise"][SIDEWAYS]
    settled = abs(gap) / (abs(gap) + 2.0)
    kept_variance = offset**2 + model["wander"] ** 2 * settled
    if learn and abs(gap) < 2.0:
        learn_noise(site, SIDEWAYS, sideways, kept_variance, offset**2 / kept_variance, model)
    drift = (tail["drift"] * min(tail["span"], 1.0) + head["drift"] * min(head["span"], 1.0)) / 2
    chance = model["lane_change_rate"] * (0.3 + abs(gap)) * (1 + model["drift_weight"] * drift * drift)
    changed_variance = kept_variance + (model["lane_change_width"] * settled) ** 2
    changed = _surprise(sideways - drift * min(gap, 3.0), changed_variance, model["freedom"])
    cost = _either(_surprise(sideways, kept_variance, model["freedom"]), changed, min(chance, model["lane_change_cap"]))
    # No error is so heavy-tailed as to put a vehicle in the next lane at once.
    reach = max(_LANE / 2, 3 * offset) + max(gap, 0.0) * max(model["swerve_speed"], drift * math.copysign(1, sideways))
    return cost + model["crowding"] * max(0.0, abs(sideways) - reach)  # type: ignore[no-any-return]


@inner
def _half_spacing(a: Record, b: Record, model: Record) -> float:
    """Half the way to the next vehicle in the lane, when that follows closely."""
    speed = min(a["tail"]["speed"], b["head"]["speed"])
    return model["half_spacing"] + model["half_headway"] * max(0.0, speed - _QUEUE_SPEED)  # type: ignore[no-any-return]


@inner
def _compare_overlap(a: Record, b: Record) -> tuple[float, float, float, float, float]:
    """While both exist: for how long, a's mean x, the mean of b's x and y less a's, and how fast the two x part."""
    start, end = max(a["head"]["t"], b["head"]["t"]), min(a["tail"]["t"], b["tail"]["t"])
    points = min(2 + int(end - start), 8)
    where = along = across = first = last = 0.0
    for point in range(points):
        time = start + (end - start) * point / (points - 1)
        ax, ay = position(a, time)
        bx, by = position(b, time)
        last = bx - ax
        first = last if point == 0 else first
        where += ax
        along += last
        across += by - ay
    return end - start, where / points, along / points, across / points, (last - first) / max(end - start, 1e-3)


@inner
def _blur(track: Record, end: Record, model: Record) -> float:
    """The variance of an end's x, beyond what is usual at the site."""
    scatter = model["rough_blur"] ** 2 * max(0.0, end["roughness"] ** 2 - _USUAL_ROUGHNESS**2)
    long = (model["long_blur"] * (track["length"] - _CAR)) ** 2 if track["length"] > _CAR else 0.0
    return max(scatter, long) + (model["stub_blur"] * max(0.0, 1 - end["span"] / _SETTLED)) ** 2  # type: ignore[no-any-return]


@inner
def _length_blur(a: Record, b: Record, model: Record) -> float:
    """A box of the wrong length has its rear in the wrong place."""
    return 0.0 if math.isnan(a["length"] - b["length"]) else (model["length_blur"] * (a["length"] - b["length"])) ** 2


@inner
def _speed_variance(span: float, blur: float, site: Record, model: Record) -> float:
    """Of a speed measured over `span` seconds. With no span there is no speed, and any is possible."""
    span = max(span, 1e-3)
    variance = site["noise"][SPEED] ** 2 + model["blur_speed"] ** 2 * blur
    return min(variance / (span * math.sqrt(span)) + (0.5 * span) ** 2, 60.0**2)


@inner
def _surprise(error: float, variance: float, freedom: float) -> float:
    """Minus the log density of a Student-t error."""
    tails = (freedom + 1) * math.log(1 + error * error / (freedom * variance))
    return 0.92 + 0.25 / freedom + 0.5 * (math.log(variance) + tails)


@inner
def _either(cost: float, other: float, chance: float) -> float:
    """The cost of a mixture that gives `other` this chance."""
    if cost <= other:
        return cost - math.log(1 - chance + chance * math.exp(cost - other))
    return other - math.log(chance + (1 - chance) * math.exp(other - cost) + 1e-300)
