"""Puts a scene's faults into what healthy cameras would report, and says what it put in."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lanestitch.lab.simulation.cameras import Camera, Cameras, Sighting
from lanestitch.lab.simulation.scene import Scene
from lanestitch.lab.simulation.traffic import Floats
from lanestitch.lab.truth.known import KnownFault
from lanestitch.stream.records.settings import FEET_PER_UNIT

_ACROSS_SHARE = 0.25  # A camera's offset across the road, as a share of that along it.


class Instrument:
    """One direction's cameras. An error is a row of seconds, feet of x and feet of y."""

    def __init__(self, scene: Scene, direction: int, cameras: Cameras, rng: np.random.Generator) -> None:
        self._scene, self._direction, self._cameras = scene, direction, cameras
        self._feet = FEET_PER_UNIT[scene.units]
        spreads = (scene.clock_spread, scene.offset_spread, scene.offset_spread * _ACROSS_SHARE)
        self._own = {camera.name: rng.normal(size=3).clip(-3, 3) * spreads for camera in cameras.layout}
        self._faults = {
            camera.name: [f for f in scene.faults if f.begin <= sum(self._view(camera)) / 2 < f.end]
            for camera in cameras.layout
        }

    def lit(self, camera: Camera, sighting: Sighting) -> Iterator[Sighting]:
        """The parts of a track that are not in the dark, broken where an error comes or goes at once."""
        scene, fragment = self._scene, sighting.fragment
        if not scene.faults:
            yield sighting
            return
        time = np.asarray(fragment.timestamp) - scene.start
        place = (np.asarray(fragment.x_position) - scene.origin[0]) * self._feet
        dark = np.zeros(len(time), bool)
        for fault in scene.faults:
            if fault.dark:
                dark |= (fault.strength(time) > 0) & (fault.begin <= place) & (place < fault.end)
        breaks = np.diff(dark)
        for fault in self._faults[camera.name]:
            if fault.clock or fault.along or fault.across:
                change = np.diff(fault.strength(time))
                breaks |= change < 0 if fault.over else change != 0
        for begin, end in itertools.pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(time)]):
            if not dark[begin] and end - begin >= min(self._cameras.fewest_samples, len(time)):
                yield sighting.part(slice(begin, end))

    def report(self, camera: Camera, sighting: Sighting, seen: int) -> Sighting:
        """A track by the camera's own clock and aim, whose samples after the first `seen` are the tracker's guess."""
        scene, fragment = self._scene, sighting.fragment
        if not scene.camera_names:
            fragment = replace(fragment, camera=None)
        if self._faults[camera.name] or self._own[camera.name].any():
            time = np.asarray(fragment.timestamp)
            clock, x, y = self._error(camera, np.minimum(time, time[seen - 1]) - scene.start).T
            fragment = replace(
                fragment,
                timestamp=(time + clock).round(3),
                x_position=self._cameras.rounded(np.asarray(fragment.x_position) + x / self._feet),
                y_position=self._cameras.rounded(np.asarray(fragment.y_position) + y / self._feet),
            )
        return Sighting(fragment, sighting.vehicle_id)

    def known_faults(self) -> Iterator[KnownFault]:
        """Each camera's whole error, the cut's small offset included, from one change to the next; then the dark."""
        scene, direction = self._scene, self._direction
        for camera in sorted(self._cameras.layout, key=self._view):
            changes = {0.0, scene.duration}
            for fault in self._faults[camera.name]:
                if fault.clock or fault.along or fault.across:
                    for since, until in fault.spells(scene.duration):
                        changes |= {since, min(since + fault.over, until), until}
            healthy = np.array([0, camera.offset_along, camera.offset_across]) * direction
            for since, until in itertools.pairwise(sorted(changes)):
                error = healthy + self._error(camera, np.array([until - 1e-6]))[0]
                clock, along, across = ((error / (1, self._feet, self._feet)).round(3) + 0.0).tolist()
                where = self._where(*self._view(camera), since, until)
                yield KnownFault(direction, camera.name, *where, clock, along, across, dark=False)
        for fault in scene.faults:
            begin, end = max(fault.begin, 0), min(fault.end, scene.length)
            for spell in fault.spells(scene.duration) if fault.dark and begin < end else ():
                yield KnownFault(direction, "", *self._where(begin, end, *spell), 0.0, 0.0, 0.0, dark=True)

    def _error(self, camera: Camera, time: Floats) -> Floats:
        error = np.tile(self._own[camera.name], (len(time), 1))
        for fault in self._faults[camera.name]:
            error += np.outer(fault.strength(time), (fault.clock, fault.along, fault.across))
        return error

    def _view(self, camera: Camera) -> tuple[float, float]:
        """In feet from the road's least x."""
        length = self._scene.length
        return (camera.begin, camera.end) if self._direction > 0 else (length - camera.end, length - camera.begin)

    def _where(self, begin: float, end: float, since: float, until: float) -> tuple[float, float, float, float]:
        begin, end = (round(float(self._scene.origin[0] + x / self._feet), 1) for x in (begin, end))
        return begin, end, self._scene.start + since, self._scene.start + until
