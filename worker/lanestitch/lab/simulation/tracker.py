"""The habits of real trackers: stubs, coasting, cabs, frozen boxes and tiny boxes."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lanestitch.lab.simulation.cameras import Cameras, Sighting
from lanestitch.lab.simulation.scene import Scene
from lanestitch.lab.simulation.traffic import Floats, Vehicle
from lanestitch.stream.records.public import Fragment
from lanestitch.stream.records.settings import FEET_PER_UNIT

_TRUCK = 25.0  # Feet: anything longer has a cab.
_STUB_SECONDS = (0.3, 1.5)
_STUB_ERRORS = (2.0, 4.0)  # In place and in speed, for a car. A truck's are twice these.
_CAB_LENGTH = (8.0, 20.0)
_FROZEN_SECONDS = (0.5, 3.0)


class Tracker:
    """Works on fragments in the scene's units, before the cameras' errors."""

    def __init__(self, scene: Scene, cameras: Cameras, rng: np.random.Generator) -> None:
        self._scene, self._cameras, self._rng = scene, cameras, rng
        self._foot = 1 / FEET_PER_UNIT[scene.units]

    def tracks(self, sighting: Sighting, vehicle: Vehicle) -> Iterator[tuple[Sighting, int]]:
        """What becomes of a good track, each with the number of its samples that were seen."""
        scene, rng = self._scene, self._rng
        if not (sighting.vehicle_id and any((scene.stubs, scene.coasting, scene.cabs, scene.frozen, scene.tiny))):
            yield sighting, sighting.samples
            return
        is_truck = vehicle.length > _TRUCK
        broken = rng.random() < 1 - (1 - scene.stubs) ** (3 if is_truck else 1)
        tracks = list(self._stubs(sighting, 2 if is_truck else 1)) if broken else [sighting]
        if is_truck and rng.random() < scene.cabs:
            tracks.append(self._cab(sighting, vehicle))
        for track in tracks:
            yield self._coast(track) if scene.coasting else track, track.samples
        if rng.random() < scene.frozen:
            yield self._frozen(sighting), 1
        if rng.random() < scene.tiny:
            tiny = self._tiny(sighting, vehicle)
            yield tiny, tiny.samples

    def _stubs(self, sighting: Sighting, badness: float) -> Iterator[Sighting]:
        """Up to three brief tracks, whose places and speeds are poor, and then the rest."""
        rng, begin = self._rng, 0
        for _ in range(rng.integers(1, 4)):
            if sighting.samples - begin < 2:
                return
            stub = sighting.part(slice(begin, begin + self._samples(_STUB_SECONDS)))
            time = np.asarray(stub.fragment.timestamp)
            place, speed = rng.normal(0, _STUB_ERRORS) * badness
            yield Sighting(self._moved(stub.fragment, place + speed * (time - time.mean())), stub.vehicle_id)
            begin += stub.samples + self._samples((0.1, badness))
        if sighting.samples - begin >= self._cameras.fewest_samples:
            yield sighting.part(slice(begin, None))

    def _coast(self, sighting: Sighting) -> Sighting:
        """On in a straight line, at the speed of the last second."""
        fragment = sighting.fragment
        time, x, y = map(np.asarray, (fragment.timestamp, fragment.x_position, fragment.y_position))
        ahead = np.arange(1, round(self._scene.coasting * self._scene.rate) + 1) / self._scene.rate
        last = slice(-math.ceil(self._scene.rate), None)
        speeds = np.polyfit(time[last] - time[-1], np.stack((x[last], y[last]), axis=1), 1)[0]
        x, y = (
            np.append(seen, self._cameras.rounded(seen[-1] + speed * ahead))
            for seen, speed in zip((x, y), speeds, strict=True)
        )
        time = np.append(time, (time[-1] + ahead).round(3))
        return Sighting(replace(fragment, timestamp=time, x_position=x, y_position=y), sighting.vehicle_id)

    def _cab(self, sighting: Sighting, vehicle: Vehicle) -> Sighting:
        """The front of a truck, tracked as a vehicle of its own. Its truth is the truck."""
        length = self._rng.uniform(*_CAB_LENGTH)
        cab = self._moved(self._some_of(sighting, "cab"), vehicle.length - length)
        return Sighting(self._sized(cab, length, vehicle.width, vehicle.height), sighting.vehicle_id)

    def _frozen(self, sighting: Sighting) -> Sighting:
        """A box that stays behind where a track ended: it stands, or creeps at under 60% of the vehicle's speed."""
        fragment = sighting.renamed("frozen")
        time, x, y = map(np.asarray, (fragment.timestamp, fragment.x_position, fragment.y_position))
        ahead = np.arange(1, self._samples(_FROZEN_SECONDS) + 1) / self._scene.rate
        speed = (x[-1] - x[0]) / (time[-1] - time[0]) * max(self._rng.uniform(-0.6, 0.6), 0)
        jitter = self._rng.normal(0, 0.1 * self._foot, (2, len(ahead)))
        x, y = self._cameras.rounded(x[-1] + speed * ahead + jitter[0]), self._cameras.rounded(y[-1] + jitter[1])
        return Sighting(replace(fragment, timestamp=(time[-1] + ahead).round(3), x_position=x, y_position=y), "")

    def _tiny(self, sighting: Sighting, vehicle: Vehicle) -> Sighting:
        """A lamp or a mirror, which travels with the vehicle but is none."""
        along, across = self._rng.uniform((-5, -5), (vehicle.length + 5, 5))
        box = self._moved(self._some_of(sighting, "tiny"), along, across)
        return Sighting(self._sized(box, *self._rng.uniform((0.5, 0.3, 0.3), (2.0, 1.2, 1.2))), "")

    def _some_of(self, sighting: Sighting, name: str) -> Fragment:
        samples = max(2, int(sighting.samples * self._rng.uniform(0.2, 1)))
        begin = int(self._rng.integers(sighting.samples - samples + 1))
        return sighting.part(slice(begin, begin + samples)).renamed(name)

    def _samples(self, seconds: tuple[float, float]) -> int:
        return max(2, round(self._rng.uniform(*seconds) * self._scene.rate))

    def _moved(self, fragment: Fragment, along: float | Floats, across: float = 0.0) -> Fragment:
        x = np.asarray(fragment.x_position) + along * self._foot * fragment.direction
        y = np.asarray(fragment.y_position) + across * self._foot
        return replace(fragment, x_position=self._cameras.rounded(x), y_position=self._cameras.rounded(y))

    def _sized(self, fragment: Fragment, *feet: float) -> Fragment:
        if not self._scene.sizes:
            return fragment
        length, width, height = self._cameras.rounded(np.array(feet) * self._foot).tolist()
        return replace(fragment, length=length, width=width, height=height)
