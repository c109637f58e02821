"""Turn a whole chain into the trajectory that users read."""

import hashlib
import statistics
from collections.abc import Iterable
from time import perf_counter

from lanestitch.association.sightings.vehicle import cabs_among, vehicle_sightings
from lanestitch.association.smoothing.motion import raw_motion, reconstruct
from lanestitch.stream.records.corrections import corrections
from lanestitch.stream.records.legs import Leg, pieces_of
from lanestitch.stream.records.packing import correct, unpack
from lanestitch.stream.records.pieces import usual_class
from lanestitch.stream.records.public import Link, Trajectory
from lanestitch.stream.records.settings import FEET_PER_UNIT
from lanestitch.stream.stage.stage import Context


def trajectory_id(corridor: str, direction: int, legs: list[Leg]) -> str:
    """A hash of the identities of its fragments: 24 hexadecimal digits, which I-24's tools take as an object id."""
    identities = sorted(
        (piece.segment, fragment.id, fragment.start) for piece in pieces_of(legs) for fragment in piece.fragments
    )
    lines = [f"{len(corridor)}:{corridor} {direction}"]
    lines += [f"{len(segment)}:{segment} {len(name)}:{name} {start:.6f}" for segment, name, start in identities]
    return hashlib.blake2b("\n".join(lines).encode(), digest_size=12).hexdigest()


def build_trajectory(
    corridor: str,
    direction: int,
    legs: list[Leg],
    continues: str | None,
    previous: tuple[str, float] | None,
    context: Context,
) -> Trajectory:
    began, settings = perf_counter(), context.settings
    pieces = pieces_of(legs)
    fragments = [fragment for piece in pieces for fragment in piece.fragments]
    offsets, guides = corrections(pieces) if settings.smooth else (None, [])
    clocks = [0.0] * len(fragments) if offsets is None else offsets[:, 0].tolist()
    keys = [(fragment.start - clock, fragment.id) for fragment, clock in zip(fragments, clocks, strict=True)]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    ids, samples, _, _, _, lates, _, lengths, widths, heights, classes, _ = zip(
        *map(fragments.__getitem__, order), strict=True
    )
    feet = FEET_PER_UNIT[settings.units]
    reported = unpack(b"".join(samples), feet * direction, feet)
    if offsets is not None:
        correct(*reported, offsets[order])
    cabs = cabs_among(*reported, lengths)
    (t, x, y), sizes = vehicle_sightings(*reported, cabs) if settings.smooth else reported
    if settings.smooth:
        step = settings.output_rate and 1 / settings.output_rate
        t, x, y, speed, imputed = reconstruct(t, x, y, sizes, step, feet, guides)
    else:
        t, x, y, speed, imputed = raw_motion(t, x, y, sizes, feet)
    trajectory = Trajectory(
        trajectory_id(corridor, direction, legs),
        corridor,
        direction,
        ids,
        t,
        x * direction,
        y,
        speed,
        imputed,
        links=tuple(_links(legs, previous)),
        length=_typical(length for place, length in enumerate(lengths) if place not in cabs),
        width=_typical(widths),
        height=_typical(heights),
        vehicle_class=usual_class(classes),
        late=any(lates),
        continues=continues,
    )
    context.timings["reconstruct"] += perf_counter() - began
    return trajectory


def _links(legs: list[Leg], previous: tuple[str, float] | None) -> Iterable[Link]:
    segment = None
    for piece, into, _ in legs:
        # A link within a segment that was left open has had rivals in both stages.
        home = piece.confidences[0] if into is None or piece.segment == segment else None
        confidences = [min((one for one in (home, into) if one is not None), default=None), *piece.confidences[1:]]
        segment = piece.segment
        for fragment, confidence in zip(piece.chain, confidences, strict=True):
            if previous is not None and confidence is not None:
                yield Link(previous[0], fragment.id, round(fragment.start - previous[1], 6), confidence)
            previous = fragment.id, fragment.end


def _typical(sizes: Iterable[float | None]) -> float | None:
    known = [size for size in sizes if size is not None]
    return round(statistics.median(known), 4) if known else None
