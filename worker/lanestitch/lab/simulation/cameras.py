"""Cameras along one direction of a road, and the faults with which they see it."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lanestitch.lab.simulation.scene import CUTS, Scene
from lanestitch.lab.simulation.traffic import KINDS, LANE_WIDTH, Floats, Vehicle
from lanestitch.stream.records.public import Fragment
from lanestitch.stream.records.settings import FEET_PER_UNIT

_MEAN_VIEW = 340.0
_VIEWS_A_BLIND_STRETCH = 6
_NOISE_MEMORY = 0.5  # Seconds over which a tracker's error stays alike.
_NOISE_POOL = 1 << 16
_SHORTEST_TRACK = 0.4  # Seconds.
_ACROSS_SHARE = 0.4  # Errors across the road, as a share of those along it.


class Camera(NamedTuple):
    name: str
    segment: str
    begin: float
    end: float
    offset_along: float
    offset_across: float
    shutter: float
    """When it takes its first frame: cameras are not in step."""


class Sighting(NamedTuple):
    fragment: Fragment
    vehicle_id: str
    """Empty for a ghost."""

    @property
    def samples(self) -> int:
        return np.size(self.fragment.timestamp)

    def renamed(self, suffix: str) -> Fragment:
        return replace(self.fragment, id=_id(f"{self.fragment.id}/{suffix}"))

    def part(self, samples: slice) -> "Sighting":
        """A part from the first sample on keeps the id."""
        own = self.renamed(str(samples.start)) if samples.start else self.fragment
        time, x, y = (np.asarray(values)[samples] for values in (own.timestamp, own.x_position, own.y_position))
        return Sighting(replace(own, timestamp=time, x_position=x, y_position=y), self.vehicle_id)


def _id(name: str) -> str:
    return hashlib.blake2b(name.encode(), digest_size=12).hexdigest()


class Cameras:
    """Turns true motion, in feet from the start of the road and from its median, into a scene's fragments."""

    def __init__(self, scene: Scene, direction: int, rng: np.random.Generator) -> None:
        self._scene, self._direction, self._rng, self._cut = scene, direction, rng, CUTS[scene.cut]
        self.fewest_samples = max(2, math.ceil(_SHORTEST_TRACK * scene.rate))
        self._issued = 0
        self.layout = self._lay_out()
        fading = np.exp(-np.arange(5 * _NOISE_MEMORY * scene.rate) / (_NOISE_MEMORY * scene.rate))
        self._noise = np.convolve(rng.normal(size=_NOISE_POOL), fading * self._cut.noise / np.linalg.norm(fading))

    def vehicle_id(self, vehicle: Vehicle) -> str:
        return f"{self._scene.corridor}{'+' if self._direction > 0 else '-'}{vehicle.number}"

    def to_world(self, s: Floats, across: Floats) -> tuple[Floats, Floats]:
        """In the scene's units and coordinates, rounded as a tracker writes them."""
        scene, feet = self._scene, FEET_PER_UNIT[self._scene.units]
        x = s if self._direction > 0 else scene.length - s
        return self.rounded(scene.origin[0] + x / feet), self.rounded(
            scene.origin[1] + across * (self._direction / feet)
        )

    def rounded(self, values: Floats) -> Floats:
        return values.round(2 if self._scene.units == "feet" else 3)

    def watch(self, camera: Camera, vehicle: Vehicle, time: Floats, s: Floats, across: Floats) -> Iterator[Sighting]:
        """All that the camera reports of this stretch of a vehicle's motion, with the ghosts that come with it."""
        rng, cut, rate = self._rng, self._cut, self._scene.rate
        first, last = np.ceil((time[[0, -1]] - camera.shutter) * rate)
        frames = camera.shutter + np.arange(first, last) / rate
        s, across = np.interp(frames, time, s), np.interp(frames, time, across)
        begin, end = s.searchsorted((camera.begin, camera.end)).tolist()
        for track in self._between_dropouts(begin, end):
            yield self._sighting(camera, vehicle, frames[track], s[track], across[track])
            if rng.random() < cut.duplicates:
                samples = max(self.fewest_samples, int((track.stop - track.start) * rng.uniform(0.2, 0.9)))
                since = int(rng.integers(track.start, track.stop - samples + 1))
                part = slice(since, since + samples)
                yield self._sighting(camera, vehicle, frames[part], s[part] + rng.normal(0, cut.offset), across[part])
            if rng.random() < cut.ghosts:
                yield self._ghost(camera, frames[track])

    def _lay_out(self) -> list[Camera]:
        scene, rng, cut = self._scene, self._rng, self._cut
        count = max(scene.segments, round(scene.length / _MEAN_VIEW))
        borders = np.concatenate(([0], rng.uniform(0.75, 1.25, count).cumsum()))
        borders *= scene.length / borders[-1]
        overlaps = np.concatenate(([0], rng.uniform(*cut.overlap, count - 1), [0]))
        if cut.blind_stretch and count > 2:
            for stretch in np.array_split(np.arange(1, count), max(1, round(count / _VIEWS_A_BLIND_STRETCH))):
                overlaps[rng.choice(stretch)] = -cut.blind_stretch
        return [
            Camera(
                name=f"cam{place}",
                segment=scene.segment_names[place * scene.segments // count],
                begin=borders[number] - overlaps[number] / 2,
                end=borders[number + 1] + overlaps[number + 1] / 2,
                offset_along=rng.normal(0, cut.offset),
                offset_across=rng.normal(0, cut.offset * _ACROSS_SHARE / 2),
                shutter=round(rng.uniform(0, 1 / scene.rate), 3),
            )
            for number, place in enumerate(range(count)[:: self._direction])
        ]

    def _between_dropouts(self, begin: int, end: int) -> Iterator[slice]:
        cut, rate = self._cut, self._scene.rate
        while begin < end:
            stop = min(end, begin + int(self._rng.exponential(rate / cut.dropouts))) if cut.dropouts else end
            if stop - begin >= self.fewest_samples:
                yield slice(begin, stop)
            begin = stop + 1 + int(self._rng.exponential(rate * cut.dropout_seconds))

    def _ghost(self, camera: Camera, frames: Floats) -> Sighting:
        """A shadow or a reflection: brief, anywhere in view, and at a speed of its own."""
        rng = self._rng
        samples = min(len(frames), max(self.fewest_samples, int(rng.uniform(0.4, 1.5) * self._scene.rate)))
        frames = frames[rng.integers(len(frames) - samples + 1) :][:samples]
        s = rng.uniform(camera.begin, camera.end) + rng.uniform(-10, 60) * (frames - frames.mean())
        across = np.full(samples, rng.uniform(0.5, self._scene.lanes + 0.5) * LANE_WIDTH)
        kind = KINDS[rng.integers(4)]
        phantom = Vehicle(-1, kind.name, kind.length, kind.width, kind.height)
        return Sighting(self._sighting(camera, phantom, frames, s, across).fragment, "")

    def _sighting(self, camera: Camera, vehicle: Vehicle, frames: Floats, s: Floats, across: Floats) -> Sighting:
        scene, rng, samples = self._scene, self._rng, len(frames)
        along_at, across_at, class_luck, class_guess = rng.random(4).tolist()
        along_noise, across_noise = (
            self._noise[int(at * (_NOISE_POOL - samples)) :][:samples] for at in (along_at, across_at)
        )
        x, y = self.to_world(
            s + camera.offset_along + along_noise, across + camera.offset_across + _ACROSS_SHARE * across_noise
        )
        self._issued += 1
        name = f"{scene.corridor}/{scene.seed}/{scene.start:.3f}/{self._direction}/{self._issued}"
        fragment = Fragment(
            id=_id(name),
            timestamp=(scene.start + frames).round(3),
            x_position=x,
            y_position=y,
            direction=self._direction,
            corridor=scene.corridor,
            segment=camera.segment,
            camera=camera.name,
        )
        errors = np.exp(rng.normal(0, self._cut.size_error, 3))
        if scene.sizes:
            size = errors * (vehicle.length, vehicle.width, vehicle.height) / FEET_PER_UNIT[scene.units]
            fragment.length, fragment.width, fragment.height = self.rounded(size).tolist()
        if scene.classes:
            mistaken = class_luck < self._cut.size_error / 3
            fragment.vehicle_class = KINDS[int(class_guess * len(KINDS))].name if mistaken else vehicle.kind
        return Sighting(fragment, self.vehicle_id(vehicle))
