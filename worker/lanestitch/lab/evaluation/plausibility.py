"""What can be said of trajectories without truth: whether vehicles could move so, and where they are lost."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lanestitch.stream.records.public import Trajectory
from lanestitch.stream.records.settings import FEET_PER_UNIT

# Feet and seconds.
_REVERSAL = 1.0
_HARSH_ACCELERATION = 32.0  # 1 g: more than tyres can do.
_ROUNDING = 0.05  # Acceleration that the precision of Unix times alone can feign.
_ROAD_END = 300.0  # A trajectory that gets this near to an end of the road has reached it.
_UNSEEN = 5.0  # How long a vehicle may be out of sight as the recording starts or ends.
_SLOW, _UNSEEN_IF_SLOW = 45.0, 60.0  # A slow one may have stopped where no camera sees it.
_SMALL_CAR = (14.0, 5.5)
_CORE = 0.8  # Sizes are estimates: only this share of each counts towards a collision.
_PLACE = {"feet": 100.0, "metres": 30.0}


@dataclass(frozen=True)
class Place:
    """A short stretch of road on which trajectories end or begin for no visible reason."""

    corridor: str
    direction: int
    x_from: float
    x_to: float
    ended: int
    began: int
    passed: int
    """Trajectories that were on the stretch at all."""
    camera: str | None
    """The one that saw most of those ends and beginnings, where the fragments are at hand."""


@dataclass(frozen=True)
class Plausibility:
    trajectories: int
    span_road: float | None
    """The share that run from end to end, of those that the recording's own start and end did not cut."""
    reverse: float
    accelerate_implausibly: float
    plausible_accelerations: float
    """A share of samples, where the others are shares of trajectories."""
    collide: float
    places: list[Place]
    """The worst first."""


class _End(NamedTuple):
    time: float
    x: float
    fragment_id: str
    slow: bool


class Survey:
    """Takes trajectories one at a time, and keeps only their ends and one footprint a second."""

    def __init__(self, units: str) -> None:
        self._feet, self._place = FEET_PER_UNIT[units], _PLACE[units]
        self._ends: dict[tuple[str, int], list[tuple[str, str | None, _End, _End]]] = defaultdict(list)
        self._footprints: dict[tuple[str, int], list[NDArray[np.float64]]] = defaultdict(list)
        self._count = self._reversing = self._harsh = self._accelerations = self._harsh_accelerations = 0

    def add(self, trajectory: Trajectory) -> None:
        time, x, road = trajectory.timestamp, trajectory.x_position, (trajectory.corridor, trajectory.direction)
        if not len(time):
            return
        self._count += 1
        travelled = x * (trajectory.direction * self._feet)
        self._reversing += bool((np.maximum.accumulate(travelled) - travelled > _REVERSAL).any())
        moments, distinct = np.unique(time, return_index=True)
        acceleration = np.diff(np.diff(travelled[distinct]) / np.diff(moments)) / ((moments[2:] - moments[:-2]) / 2)
        harsh = int((abs(acceleration) > _HARSH_ACCELERATION + _ROUNDING).sum())
        self._accelerations += len(acceleration)
        self._harsh_accelerations += harsh
        self._harsh += harsh > 0

        fragments = trajectory.fragment_ids or (trajectory.id,)
        slow = abs(np.interp((time[0] + 1, time[-1] - 1), time, travelled) - travelled[[0, -1]]) < _SLOW
        first, last = (_End(time[end], x[end], fragments[end], bool(slow[end])) for end in (0, -1))
        self._ends[road].append((trajectory.id, trajectory.continues, first, last))

        seconds = np.unique(np.ceil(time))[:-1]  # Not every second between: a wrong clock may put years there.
        length, width = (
            _CORE * (size * self._feet if size else usual)
            for size, usual in zip((trajectory.length, trajectory.width), _SMALL_CAR, strict=True)
        )
        rear, y = np.interp(seconds, time, travelled), np.interp(seconds, time, trajectory.y_position) * self._feet
        self._footprints[road].append(
            np.stack(np.broadcast_arrays(seconds, rear, rear + length, y, width, self._count))
        )

    def result(self, cameras: Mapping[str, str]) -> Plausibility | None:
        """`cameras` gives the camera of each fragment id, as far as it is known."""
        if not (count := self._count):
            return None
        spans: list[bool] = []
        places: list[Place] = []
        for road in sorted(self._ends):
            passages = self._passages(road)
            began, ended = self._loose_ends(passages, road[1], spans)
            places += self._places(road, passages, began, ended, cameras)
        return Plausibility(
            trajectories=count,
            span_road=sum(spans) / len(spans) if spans else None,
            reverse=self._reversing / count,
            accelerate_implausibly=self._harsh / count,
            plausible_accelerations=1 - self._harsh_accelerations / max(self._accelerations, 1),
            collide=sum(_colliding(np.concatenate(road, axis=1)) for road in self._footprints.values()) / count,
            places=sorted(places, key=lambda place: -(place.ended + place.began)),
        )

    def _passages(self, road: tuple[str, int]) -> list[tuple[_End, _End]]:
        """First and last ends, with a trajectory that continues another joined to it."""
        passages: list[tuple[_End, _End]] = []
        place_of: dict[str | None, int] = {}
        for name, continues, first, last in sorted(self._ends[road], key=lambda ends: ends[2].time):
            place = place_of[name] = place_of.get(continues, len(passages))
            if place == len(passages):
                passages.append((first, last))
            else:
                passages[place] = (passages[place][0], last)
        return passages

    def _loose_ends(
        self, passages: list[tuple[_End, _End]], direction: int, spans: list[bool]
    ) -> tuple[list[_End], list[_End]]:
        """Beginnings and ends away from the ends of the road and of the recording. Adds to `spans` on the way."""
        opens, closes = min(first.time for first, _ in passages), max(last.time for _, last in passages)
        # The outermost hundredth is left out, so that one stray trajectory does not lengthen the road.
        entrance = np.quantile([first.x * direction for first, _ in passages], 0.01, method="lower")
        exit_ = np.quantile([last.x * direction for _, last in passages], 0.99, method="higher")
        near = min(_ROAD_END / self._feet, 0.15 * (exit_ - entrance))
        unseen = {False: _UNSEEN, True: np.clip((closes - opens) / 4, _UNSEEN, _UNSEEN_IF_SLOW)}
        began, ended = [], []
        for first, last in passages:
            enters, exits = first.x * direction <= entrance + near, last.x * direction >= exit_ - near
            was_there, remains = first.time <= opens + unseen[first.slow], last.time >= closes - unseen[last.slow]
            if not enters and not was_there:
                began.append(first)
            if not exits and not remains:
                ended.append(last)
            if (enters or not was_there) and (exits or not remains):
                spans.append(bool(enters and exits))
        return began, ended

    def _places(
        self,
        road: tuple[str, int],
        passages: list[tuple[_End, _End]],
        began: list[_End],
        ended: list[_End],
        cameras: Mapping[str, str],
    ) -> list[Place]:
        low, high = np.sort([(first.x, last.x) for first, last in passages]).T // self._place
        beginnings, endings = (Counter(end.x // self._place for end in ends) for ends in (began, ended))
        witnesses: dict[float, Counter[str]] = defaultdict(Counter)
        for end in began + ended:
            if end.fragment_id in cameras:
                witnesses[end.x // self._place][cameras[end.fragment_id]] += 1
        return [
            Place(
                *road,
                x_from=float(stretch * self._place),
                x_to=float((stretch + 1) * self._place),
                ended=endings[stretch],
                began=beginnings[stretch],
                passed=int(((low <= stretch) & (stretch <= high)).sum()),
                camera=witnesses[stretch].most_common(1)[0][0] if witnesses[stretch] else None,
            )
            for stretch in sorted(beginnings + endings)
        ]


def _colliding(footprints: NDArray[np.float64]) -> int:
    """How many trajectories share ground with another at some whole second."""
    second, rear, front, y, width, owner = footprints[:, np.lexsort(footprints[1::-1])]
    involved: set[float] = set()
    behind, places = np.arange(len(second)), 0
    while len(behind):
        places += 1
        behind = behind[behind + places < len(second)]
        behind = behind[(second[behind + places] == second[behind]) & (rear[behind + places] < front[behind])]
        ahead = behind + places
        touch = abs(y[ahead] - y[behind]) < (width[ahead] + width[behind]) / 2
        involved.update(owner[behind[touch]].tolist(), owner[ahead[touch]].tolist())
    return len(involved)
