"""How wrong a track's figures may be, and how surprising an error is, in nats."""

import math

from lanestitch.association.costs.site import BLUR, SPEED
from lanestitch.association.costs.tracks import duration_of
from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Record

_CAR, _TRUCK = 20.0, 40.0  # Feet.
_WIDEST = 9.5
_LOG_WIDEST = math.log(_WIDEST)
_USUAL_ROUGHNESS = 1.2
_SETTLED = 3.0  # Seconds.


@inner
def rawness(track: Record) -> float:
    """From 1 for a track that lasts no time to 0 for one whose tracker has settled."""
    return max(0.0, 1 - duration_of(track) / _SETTLED)


@inner
def bulk(track: Record) -> float:
    """From 0 for a car, or a vehicle of unknown length, to 1 for a truck."""
    return min((track["length"] - _CAR) / (_TRUCK - _CAR), 1.0) if track["length"] > _CAR else 0.0


@inner
def misfit(track: Record) -> float:
    """By how many feet a box is wider than any vehicle. It then sits badly on its own."""
    return math.exp(track["size"][1]) - _WIDEST if track["size"][1] > _LOG_WIDEST else 0.0


@inner
def end_blur(track: Record, end: Record, site: Record, model: Record) -> float:
    """The variance of an end's x, beyond what is usual at the site."""
    scatter = model["rough_blur"] ** 2 * max(0.0, end["roughness"] ** 2 - _USUAL_ROUGHNESS**2)
    expected = (model["truck_blur"] * bulk(track)) ** 2 + (model["stub_blur"] * rawness(track)) ** 2
    return max(scatter, site["noise"][BLUR] ** 2 * expected)  # type: ignore[no-any-return]


@inner
def length_blur(a: Record, b: Record, site: Record, model: Record) -> float:
    """A box of the wrong length has its rear in the wrong place."""
    blur: float = (site["noise"][BLUR] * model["length_blur"] * (a["length"] - b["length"])) ** 2
    return 0.0 if math.isnan(blur) else blur


@inner
def side_blur(a: Record, b: Record, site: Record, model: Record) -> float:
    """The variance of y between two tracks, beyond the usual. A box of the wrong width has the wrong centre."""
    blur: float = (model["width_blur"] * (math.exp(a["size"][1]) - math.exp(b["size"][1]))) ** 2
    blur = 0.0 if math.isnan(blur) else blur
    blur += model["side_blur"] ** 2 * ((bulk(a) * rawness(a)) ** 2 + (bulk(b) * rawness(b)) ** 2)
    blur += model["misfit_blur"] ** 2 * (misfit(a) ** 2 + misfit(b) ** 2)
    return blur * site["noise"][BLUR] ** 2  # type: ignore[no-any-return]


@inner
def size_weight(track: Record, site: Record, model: Record) -> float:
    """How many ordinary fragments its size is worth."""
    doubt = model["stub_size"] * rawness(track) * (1 + bulk(track)) + model["truck_size"] * bulk(track)
    doubt += (model["misfit_blur"] * misfit(track)) ** 2
    return track["weight"] / (1 + site["noise"][BLUR] ** 2 * doubt)  # type: ignore[no-any-return]


@inner
def speed_variance(span: float, blur: float, site: Record, model: Record) -> float:
    """Of a speed measured over `span` seconds. With no span there is no speed, and any is possible."""
    span = max(span, 1e-3)
    variance = site["noise"][SPEED] ** 2 + model["blur_speed"] ** 2 * blur
    return min(variance / (span * math.sqrt(span)) + (0.5 * span) ** 2, 60.0**2)


@inner
def surprise(error: float, variance: float, freedom: float) -> float:
    """Minus the log density of a Student-t error."""
    tails = (freedom + 1) * math.log(1 + error * error / (freedom * variance))
    return 0.92 + 0.25 / freedom + 0.5 * (math.log(variance) + tails)


@inner
def either(cost: float, other: float, chance: float) -> float:
    """The cost of a mixture that gives `other` this chance."""
    if cost <= other:
        return cost - math.log(1 - chance + chance * math.exp(cost - other))
    return other - math.log(chance + (1 - chance) * math.exp(other - cost) + 1e-300)
