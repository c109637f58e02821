"""Simulated traffic, cut into camera fragments, with the truth about each."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from lanestitch.lab.simulation.cameras import Sighting
from lanestitch.lab.simulation.faults import Fault
from lanestitch.lab.simulation.recorder import Recorder, known_faults
from lanestitch.lab.simulation.scene import CUTS, TRAFFIC, Scene
from lanestitch.lab.truth.known import KnownFault, Label, Motion, Truth
from lanestitch.stream.records.public import Fragment, Roster

__all__ = [
    "CUTS",
    "TRAFFIC",
    "Fault",
    "Scene",
    "Sighting",
    "Simulation",
    "known_faults",
    "label",
    "roster",
    "sightings",
    "simulate",
]


@dataclass(frozen=True)
class Simulation:
    fragments: list[Fragment]
    """In order of last timestamp, then id."""
    truth: Truth
    motion: dict[str, Motion]
    """By vehicle id."""
    roster: Roster
    faults: list[KnownFault]


def sightings(scene: Scene, on_motion: Callable[[Motion], object] | None = None) -> Iterator[Sighting]:
    """Stream the fragments in order of last timestamp. `on_motion` gets each vehicle's true motion as it leaves."""
    recorders = [Recorder(scene, direction, on_motion) for direction in scene.directions]
    return (sighting for _, _, sighting in heapq.merge(*recorders))


def roster(scene: Scene) -> Roster:
    return Roster(scene.corridor, dict.fromkeys(scene.directions, scene.segment_names))


def label(sighting: Sighting) -> Label:
    return Label(sighting.vehicle_id, sighting.samples)


def simulate(scene: Scene) -> Simulation:
    """The whole scene, in memory."""
    motion: list[Motion] = []
    seen = list(sightings(scene, motion.append))
    return Simulation(
        fragments=[sighting.fragment for sighting in seen],
        truth={sighting.fragment.id: label(sighting) for sighting in seen},
        motion={passage.vehicle_id: passage for passage in motion},
        roster=roster(scene),
        faults=known_faults(scene),
    )
