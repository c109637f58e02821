"""Between a map and a road: distance along a smooth line, and to the left of it. Points are complex numbers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lanestitch.edges.roads.given import Floats

Points = NDArray[np.complex128]

SPACING = 25.0
"""Feet between a line's vertices."""

_MOST_VERTICES = 20_000
_BEYOND = 1e7
_COARSE = 16
_CELLS = 1 << 20
_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137 / 0.3048, 0.00669437999014
"""WGS 84, in feet."""


class Centreline:
    """In feet. It runs on straight beyond its ends."""

    def __init__(self, vertices: Points) -> None:
        self.vertices = vertices
        self.stations = np.append(0.0, np.abs(np.diff(vertices)).cumsum())
        self.tangents = _tangents(vertices)
        ends = _BEYOND * self.tangents[[0, -1]]
        self._stations = np.concatenate(([-_BEYOND], self.stations, [self.stations[-1] + _BEYOND]))
        self._vertices = np.concatenate(([vertices[0] - ends[0]], vertices, [vertices[-1] + ends[1]]))

    @classmethod
    def through(cls, points: Points) -> "Centreline":
        """A drawn line has corners where the road has none, so a cubic joins each point to the next."""
        rough = cls(points)
        count = min(max(round(rough.stations[-1] / SPACING), len(points)), _MOST_VERTICES)
        stations = np.linspace(0, rough.stations[-1], count)
        piece = np.searchsorted(rough.stations[1:-1], stations)
        length = np.diff(rough.stations)[piece]
        u = (stations - rough.stations[piece]) / length
        bend = length * u * (1 - u) * ((1 - u) * rough.tangents[piece] - u * rough.tangents[piece + 1])
        return cls(points[piece] + np.diff(points)[piece] * u * u * (3 - 2 * u) + bend)

    def heading(self, along: Floats) -> Points:
        return _unit(np.interp(along, self.stations, self.tangents))

    def to_map(self, along: Floats, across: Floats | float) -> Points:
        return np.asarray(np.interp(along, self._stations, self._vertices) + 1j * across * self.heading(along))

    def to_road(self, points: Points) -> tuple[Floats, Floats]:
        coarse = self.vertices[::_COARSE]
        parts = np.array_split(points, 1 + len(points) * len(coarse) // _CELLS)
        nearest = np.concatenate([np.abs(part[:, None] - coarse).argmin(axis=1) for part in parts])
        along = self.stations[::_COARSE][nearest]
        for _ in range(6):  # Each step leaves the share of the error that the offset is of the radius.
            offset = (points - np.interp(along, self._stations, self._vertices)) * self.heading(along).conj()
            along = along + offset.real
        return along, offset.imag

    @property
    def turns(self) -> Floats:
        """Radians at each inner vertex."""
        steps = np.diff(self.vertices)
        return np.angle(steps[1:] / steps[:-1])


@dataclass(frozen=True)
class Plane:
    """From a source's two numbers to feet."""

    origin: complex = 0j
    east: float = 1.0
    north: float = 1.0
    degrees: bool = False

    @classmethod
    def around(cls, place: complex) -> "Plane":
        """For degrees near `place`. Ten kilometres north of it, distances are a thousandth off."""
        latitude = math.radians(place.imag)
        squeeze = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
        degree = math.radians(_EQUATOR) / math.sqrt(squeeze)
        return cls(place, degree * math.cos(latitude), degree * (1 - _ECCENTRICITY_SQUARED) / squeeze, True)

    def to_feet(self, x: Floats, y: Floats) -> Points:
        return np.asarray(self._wrapped(x - self.origin.real) * self.east + 1j * (y - self.origin.imag) * self.north)

    def from_feet(self, points: Points) -> tuple[Floats, Floats]:
        return self._wrapped(points.real / self.east + self.origin.real), points.imag / self.north + self.origin.imag

    def _wrapped(self, x: Floats) -> Floats:
        return x - 360 * np.round(x / 360) if self.degrees else x


def _tangents(vertices: Points) -> Points:
    if len(vertices) < 3:
        tangents = np.repeat(np.diff(vertices), 2)
    else:
        steps, inner = np.diff(vertices), vertices[2:] - vertices[:-2]
        # At an end, the line leaves its chord by as much as it rejoins it.
        tangents = np.concatenate(([steps[0] ** 2 / inner[0]], inner, [steps[-1] ** 2 / inner[-1]]))
    return _unit(tangents)


def _unit(vectors: Any) -> Points:
    units: Points = vectors / np.abs(vectors)
    return units
