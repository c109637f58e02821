"""The samples that tell how one vehicle moved."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from lanestitch.association.costs.parts import CAB_SHARE, LEAST_LEAD
from lanestitch.association.sightings.sifting import sightings
from lanestitch.association.solver.graph import Floats, Integers


def cabs_among(samples: Floats, sizes: Integers, lengths: Sequence[float | None]) -> list[int]:
    """The fragments that follow only the front of a truck: far shorter than one that they run well ahead of."""
    known = [(length, place) for place, length in enumerate(lengths) if length is not None]
    if not known or min(known)[0] > CAB_SHARE * max(known)[0]:
        return []
    tracks = _apart(samples, sizes)
    return [
        cab
        for short, cab in known
        if any(short <= CAB_SHARE * long and _runs_ahead(tracks[cab], tracks[truck]) for long, truck in known)
    ]


def vehicle_sightings(samples: Floats, sizes: Integers, cabs: Sequence[int]) -> tuple[Floats, Integers]:
    """The sightings of its rear. Fragments come, and go, in order of their first sample."""
    kept, counts = sightings(samples, sizes)
    if not cabs and kept.shape == samples.shape:
        return samples, sizes
    tracks = [track for place, track in enumerate(_apart(kept, counts)) if place not in cabs]
    tracks.sort(key=lambda track: track[0, 0])
    return np.concatenate(tracks, axis=1), np.array([track.shape[1] for track in tracks])


def _apart(samples: Floats, sizes: Integers) -> list[Floats]:
    return [samples[:, low:high] for low, high in pairwise(accumulate(sizes.tolist(), initial=0))]


def _runs_ahead(cab: Floats, truck: Floats) -> bool:
    during = (cab[0] >= truck[0, 0]) & (cab[0] <= truck[0, -1])
    return bool(during.any() and np.median(cab[1, during] - np.interp(cab[0, during], *truck[:2])) > LEAST_LEAD)
