"""Runs the traffic past the cameras, and hands out their fragments in order of last timestamp."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from lanestitch.lab.simulation.cameras import Cameras, Sighting
from lanestitch.lab.simulation.instrument import Instrument
from lanestitch.lab.simulation.scene import Scene
from lanestitch.lab.simulation.tracker import Tracker
from lanestitch.lab.simulation.traffic import STEP, STEPS_A_SECOND, Floats, Traffic
from lanestitch.lab.truth.known import KnownFault, Motion
from lanestitch.stream.records.settings import FEET_PER_UNIT

LONGEST_TRACK = 100
"""Seconds after which a camera reports a vehicle that is still in view, and begins a new fragment."""

REMEMBERED = LONGEST_TRACK + 3
"""Seconds. No fragment lasts longer, but for the scene's `slack`."""

_MEMORY = REMEMBERED * STEPS_A_SECOND

Ranked = tuple[float, str, Sighting]


def known_faults(scene: Scene) -> list[KnownFault]:
    """What is wrong with each camera and which stretches are dark, over the scene's `duration`, which must end."""
    return [known for direction in scene.directions for known in _equipment(scene, direction)[-1].known_faults()]


def _equipment(scene: Scene, direction: int) -> tuple[np.random.Generator, np.random.Generator, Cameras, Instrument]:
    """Each part draws its own random numbers, so that a fault changes neither the traffic nor the cut."""
    for_traffic, for_cameras, for_faults, for_tracker = np.random.default_rng([scene.seed, direction + 1]).spawn(4)
    cameras = Cameras(scene, direction, for_cameras)
    return for_traffic, for_tracker, cameras, Instrument(scene, direction, cameras, for_faults)


class Recorder:
    """One direction of a scene. It remembers only the last `REMEMBERED` seconds, unless true motion is wanted."""

    def __init__(self, scene: Scene, direction: int, on_motion: Callable[[Motion], object] | None) -> None:
        self._scene, self._on_motion = scene, on_motion
        for_traffic, for_tracker, self._cameras, self._instrument = _equipment(scene, direction)
        self._tracker = Tracker(scene, self._cameras, for_tracker)
        layout = self._cameras.layout
        parking = layout[len(layout) * 3 // 4]
        self._traffic = Traffic(scene, for_traffic, (parking.begin + parking.end) / 2)
        self._begins = np.array([*(camera.begin for camera in layout), math.inf])
        self._ends = np.array([*(camera.end for camera in layout), math.inf])

        slots = self._traffic.capacity
        self._history = np.zeros((2, _MEMORY, slots))  # A ring, by step, of positions along and across.
        self._known = np.zeros(slots, bool)
        self._camera = np.zeros(slots, np.intp)  # The first camera that has yet to report on each vehicle.
        self._since = np.zeros(slots, np.intp)  # The step from which that camera's report will run.
        self._unkept = np.zeros(slots, np.intp)  # The first step that is not yet in `_passages`.
        self._passages: dict[int, list[Floats]] = defaultdict(list)
        self._waiting: list[Ranked] = []

    def __iter__(self) -> Iterator[Ranked]:
        traffic = self._traffic
        while True:
            self._history[:, traffic.step % _MEMORY] = traffic.s, traffic.across
            if traffic.step % STEPS_A_SECOND == 0:
                self._welcome()
                self._report_passed()
                leaving = np.flatnonzero(self._known) if traffic.is_over else traffic.gone()
                for slot in leaving.tolist():
                    self._see_off(slot)
                if traffic.is_over:
                    break
                traffic.remove(leaving)
                if self._on_motion and traffic.time % LONGEST_TRACK == 0:
                    for slot in traffic.vehicles:
                        self._keep_motion(slot)
                settled = self._scene.start + traffic.time - REMEMBERED - self._scene.slack
                while self._waiting and self._waiting[0][0] < settled:
                    yield heapq.heappop(self._waiting)
            traffic.advance()
        yield from sorted(self._waiting)

    def _welcome(self) -> None:
        traffic = self._traffic
        present = np.fromiter(traffic.vehicles, np.intp)
        new = present[~self._known[present]]
        self._known[new] = True
        self._camera[new] = self._ends.searchsorted(traffic.s[new])
        self._since[new] = self._unkept[new] = traffic.step
        self._since[traffic.s < self._begins[self._camera]] = traffic.step

    def _report_passed(self) -> None:
        traffic = self._traffic
        passed = traffic.s >= self._ends[self._camera]
        overdue = traffic.step - self._since >= LONGEST_TRACK * STEPS_A_SECOND
        for slot in np.flatnonzero(self._known & (passed | overdue)).tolist():
            s = self._report(slot)
            if passed[slot]:
                self._camera[slot] += 1
                self._since[slot] += max(int(s.searchsorted(self._begins[self._camera[slot]])) - 1, 0)
            else:
                self._since[slot] = traffic.step

    def _recall(self, slot: int, since: int) -> tuple[Floats, Floats, Floats]:
        steps = np.arange(since, self._traffic.step + 1)
        return (
            np.multiply(steps, STEP, dtype=np.float64),
            self._history[0, steps % _MEMORY, slot],
            self._history[1, steps % _MEMORY, slot],
        )

    def _report(self, slot: int) -> Floats:
        """Have the vehicle's camera report on it, and return its positions over the steps of that report."""
        time, s, across = self._recall(slot, self._since[slot])
        camera = self._cameras.layout[self._camera[slot]]
        vehicle = self._traffic.vehicles[slot]
        for healthy in self._cameras.watch(camera, vehicle, time, s, across):
            for lit in self._instrument.lit(camera, healthy):
                for track, seen in self._tracker.tracks(lit, vehicle):
                    sighting = self._instrument.report(camera, track, seen)
                    last = float(np.asarray(sighting.fragment.timestamp)[-1])
                    heapq.heappush(self._waiting, (last, sighting.fragment.id, sighting))
        return s

    def _keep_motion(self, slot: int) -> None:
        self._passages[slot].append(np.stack(self._recall(slot, self._unkept[slot])))
        self._unkept[slot] = self._traffic.step + 1

    def _see_off(self, slot: int) -> None:
        self._known[slot] = False
        while self._traffic.s[slot] > self._begins[self._camera[slot]]:
            self._report(slot)
            self._camera[slot] += 1
        if self._on_motion is None:
            return
        self._keep_motion(slot)
        time, s, across = np.concatenate(self._passages.pop(slot), axis=1)
        enters, leaves = s.searchsorted((0, self._scene.length)).tolist()
        if enters < leaves:
            on_road = slice(max(enters - 1, 0), leaves + 1)
            vehicle, feet = self._traffic.vehicles[slot], FEET_PER_UNIT[self._scene.units]
            x, y = self._cameras.to_world(s[on_road], across[on_road])
            size = round(vehicle.length / feet, 2), round(vehicle.width / feet, 2)
            self._on_motion(Motion(self._cameras.vehicle_id(vehicle), self._scene.start + time[on_road], x, y, *size))
