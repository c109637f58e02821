"""How well trajectories match the truth."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lanestitch.errors import LanestitchError
from lanestitch.lab.evaluation.pairing import best_pairs
from lanestitch.lab.truth.known import Label, Truth
from lanestitch.stream.records.public import Link
from lanestitch.stream.stage.stage import SURE

_log = logging.getLogger(__name__)

_ENOUGH_PAIRS = 20
_GHOST = Label("")


@dataclass(frozen=True)
class Score:
    fragments: int
    vehicles: int
    trajectories: int
    whole: float
    """The share of vehicles that have exactly one trajectory, with no other vehicle in it."""
    breaks: float
    """Extra trajectories for each vehicle."""
    switches: float
    """Changes of vehicle along a trajectory, for each vehicle."""
    idf1: float
    """The share of samples with the right identity, when vehicles and trajectories are paired one to one at best."""
    link_precision: float
    """Of the fragments that follow one another in a trajectory, the share of pairs that are one vehicle."""
    link_recall: float
    """Of the fragments that follow one another in a vehicle, the share of pairs that are in one trajectory."""
    ghosts_kept: float
    """The share of false fragments that were published."""
    unlisted: int
    """Real fragments in no trajectory. Each counts as a trajectory of its own, so that dropping one earns nothing."""
    repeated: int
    """Fragments that are listed more than once."""
    sure: float | None = None
    """Of the listed links between real fragments, the share with a confidence of 0.99 or more."""
    sure_right: float | None = None
    """The share of those that join one vehicle."""


def score(trajectories: Iterable[Sequence[str]], truth: Truth) -> Score:
    """Score trajectories, each given as its fragment ids."""
    tally = Tally(truth)
    for fragment_ids in trajectories:
        tally.add(fragment_ids)
    return tally.score()


class Tally:
    """Takes trajectories one at a time, and numbers them from 0."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._rank = {fragment: place for place, fragment in enumerate(truth)}
        self._passages: dict[str, list[str]] = defaultdict(list)
        for fragment, label in truth.items():
            self._passages[label.vehicle_id].append(fragment)
        self._ghosts = self._passages.pop("", [])
        if not self._passages:
            raise LanestitchError("the truth names no vehicle")
        self._homes: dict[str, list[int]] = defaultdict(list)  # The trajectories that list each fragment.
        self._switches: list[int] = []  # In each trajectory.
        self._links: Counter[bool] = Counter()  # Right and wrong.
        self._in_order: Counter[bool] = Counter()  # Whether the truth has each pair as its trajectory lists it.
        self._claims: Counter[tuple[bool, bool]] = Counter()  # Whether a listed link is sure, and right.

    def add(self, fragment_ids: Sequence[str], links: Iterable[Link] = ()) -> str | None:
        """Count one trajectory. Returns its vehicle, if it has one and no other."""
        for fragment in fragment_ids:
            if fragment not in self._rank:
                raise LanestitchError(f"fragment {fragment!r} is not in the truth: are both of the same recording?")
            self._homes[fragment].append(len(self._switches))
        self._in_order.update(self._rank[before] < self._rank[after] for before, after in pairwise(fragment_ids))
        owners = [self._truth[fragment].vehicle_id for fragment in sorted(fragment_ids, key=self._rank.__getitem__)]
        vehicles = [owner for owner in owners if owner]
        self._links.update(before == after != "" for before, after in pairwise(owners))
        self._switches.append(sum(before != after for before, after in pairwise(vehicles)))
        for link in links:
            before, after = (self._truth.get(end, _GHOST).vehicle_id for end in (link.predecessor, link.successor))
            if before and after:
                self._claims[link.confidence >= SURE, before == after] += 1
        return vehicles[0] if vehicles and not self._switches[-1] else None

    def whole_vehicles(self) -> set[str]:
        return {
            vehicle
            for vehicle, passage in self._passages.items()
            if self._breaks(passage) == 0 and not any(self._switches[home] for home in self._homes.get(passage[0], ()))
        }

    def score(self) -> Score:
        if self._in_order[False] > max(_ENOUGH_PAIRS, self._in_order[True] / 2):
            _log.warning(
                "the truth does not seem to be in order of last timestamp, as switches and links need it to be"
            )
        passages, homes, vehicles = self._passages.values(), self._homes, len(self._passages)
        found = [not set(homes.get(a, ())).isdisjoint(homes.get(b, ())) for ids in passages for a, b in pairwise(ids)]
        sure = self._claims[True, True] + self._claims[True, False]
        return Score(
            fragments=len(self._truth),
            vehicles=vehicles,
            trajectories=len(self._switches),
            whole=len(self.whole_vehicles()) / vehicles,
            breaks=sum(map(self._breaks, passages)) / vehicles,
            switches=sum(self._switches) / vehicles,
            idf1=self._idf1(),
            link_precision=self._links[True] / self._links.total() if self._links else 1.0,
            link_recall=sum(found) / len(found) if found else 1.0,
            ghosts_kept=sum(ghost in homes for ghost in self._ghosts) / max(len(self._ghosts), 1),
            unlisted=sum(fragment not in homes for passage in passages for fragment in passage),
            repeated=sum(len(numbers) > 1 for numbers in homes.values()),
            sure=sure / self._claims.total() if self._claims else None,
            sure_right=self._claims[True, True] / sure if sure else None,
        )

    def _breaks(self, passage: list[str]) -> int:
        holders = {home for fragment in passage for home in self._homes.get(fragment, ())}
        return len(holders) + sum(fragment not in self._homes for fragment in passage) - 1

    def _idf1(self) -> float:
        shared: Counter[tuple[int, int]] = Counter()  # The samples of each vehicle in each trajectory.
        for vehicle, passage in enumerate(self._passages.values()):
            for fragment in passage:
                shared.update(
                    {(vehicle, home): self._truth[fragment].samples for home in self._homes.get(fragment, ())}
                )
        vehicles, homes, samples = (
            np.array([(*pair, count) for pair, count in shared.items()], np.int64).reshape(-1, 3).T
        )
        real = sum(label.samples for label in self._truth.values() if label.vehicle_id)
        published = sum(self._truth[fragment].samples * len(own) for fragment, own in self._homes.items())
        return 2 * int(samples[best_pairs(vehicles, homes, samples)].sum()) / (real + published)
