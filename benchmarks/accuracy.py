"""`python -m benchmarks.accuracy [FOLDER]`: the tables of docs/accuracy.md."""

import argparse
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from lanestitch.association.costs import model
from lanestitch.edges.files import open_recording
from lanestitch.lab.evaluation.scoring import score
from lanestitch.lab.simulation import Scene, simulate
from lanestitch.lab.truth.files import read_truth
from lanestitch.lab.truth.known import Truth
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, Fragment, Input, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage.stage import SURE

SCENES: Mapping[str, dict[str, Any]] = {
    "free, harsh, ramps": {"traffic": "free", "cut": "harsh", "ramps": True},
    "queue, patchy, 3 segments": {"traffic": "queue", "cut": "patchy", "segments": 3},
    "stop-and-go, field": {"traffic": "stop-and-go"},
    "stop-and-go, harsh": {"traffic": "stop-and-go", "cut": "harsh"},
    "stop-and-go, 2 Hz, no sizes": {"traffic": "stop-and-go", "rate": 2, "sizes": False, "classes": False},
}

WITHOUT: Mapping[str, dict[str, float]] = {
    "nothing": {},
    "the traffic around a hidden vehicle": {"field_trust": 0},
    "size and class": {"size_weight": 0, "class_mismatch": 0},
    "lane changes": {"lane_change_cap": 0},
    "heavy tails": {"freedom": 1000, "size_freedom": 1000, "field_freedom": 1000},
    "learning the site's noise": {"learning_rate": 0},
    "learning the cameras' offsets": {"seam_doubt": math.inf},
    "usual places to enter and leave": {"enter_relief": 0, "exit_relief": 0},
    "the room that a vehicle takes": {"crowding": 0},
    "merging duplicates": {"merge": -1000},
    "judging stubs by the traffic": {"plausibility": 0, "swerving": 0},
}


class Recording(NamedTuple):
    name: str
    records: list[Input]
    truth: Truth


def read_records(path: Path) -> list[Input]:
    with open_recording(path) as recording:
        return [*recording.rosters, *(one.record for one in recording if isinstance(one.record, Fragment))]


def stitched(records: Iterable[Input]) -> list[Trajectory]:
    pipeline = Pipeline(Settings(smooth=False))
    results = [result for record in records for result in pipeline.accept(Arrival(record))]
    return [result for result in (*results, *pipeline.finish()) if isinstance(result, Trajectory)]


def measure(trajectories: list[Trajectory], truth: Truth) -> dict[str, float]:
    measured = score((trajectory.fragment_ids for trajectory in trajectories), truth)
    links = [link for trajectory in trajectories for link in trajectory.links]
    right = {link for link in links if truth[link.predecessor].vehicle_id == truth[link.successor].vehicle_id != ""}
    sure = {link for link in links if link.confidence >= SURE}
    figures = {name: getattr(measured, name) for name in ("whole", "breaks", "switches", "idf1", "ghosts_kept")}
    return figures | {"sure are right": len(right & sure) / len(sure), "right are sure": len(right & sure) / len(right)}


def links_kept(trajectories: list[Trajectory], records: list[Input], reference: Path) -> float:
    """The share of another method's links whose two fragments are in one of these trajectories."""
    home = {name: trajectory.id for trajectory in trajectories for name in trajectory.fragment_ids}
    rank = {record.id: place for place, record in enumerate(records) if isinstance(record, Fragment)}
    kept = [
        earlier in home and home[earlier] == home.get(later)
        for line in reference.read_text("utf-8").splitlines()
        for earlier, later in pairwise(sorted(rank.keys() & json.loads(line)["fragment_ids"], key=rank.__getitem__))
    ]
    return sum(kept) / len(kept)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description="Score the association.")
    parser.add_argument("folder", nargs="?", type=Path, help="of NAME.fragments.jsonl.gz and NAME.truth.csv files")
    folder = parser.parse_args(arguments).folder
    recordings = list(_read(folder) if folder else _simulate())
    if not recordings:
        parser.error(f"{folder} holds no NAME.truth.csv")
    scores = {name: measure(stitched(records), truth) for name, records, truth in recordings}
    _table("Set", {name: {key: f"{value:.3f}" for key, value in row.items()} for name, row in scores.items()})
    _table("Without", {part: _without(changes, recordings) for part, changes in WITHOUT.items()})
    for reference in sorted(folder.glob("*.reference.jsonl")) if folder else ():
        name = reference.name.removesuffix(".reference.jsonl")
        records = read_records(folder / f"{name}.fragments.jsonl.gz")
        found = stitched(records)
        print(
            f"{name}: {len(found)} trajectories, {links_kept(found, records, reference):.1%} of the reference's links"
        )


def _read(folder: Path) -> Iterator[Recording]:
    for truth in sorted(folder.glob("*.truth.csv")):
        name = truth.name.removesuffix(".truth.csv")
        yield Recording(name, read_records(folder / f"{name}.fragments.jsonl.gz"), read_truth(truth))


def _simulate() -> Iterator[Recording]:
    for seed, (name, scene) in enumerate(SCENES.items(), 400):
        simulation = simulate(Scene(seed=seed, length=3000, duration=400, **scene))
        yield Recording(name, [simulation.roster, *simulation.fragments], simulation.truth)


def _without(changes: dict[str, float], recordings: list[Recording]) -> dict[str, str]:
    with mock.patch.object(model, "MODEL", model.MODEL._replace(**changes)):
        scores = {name: measure(stitched(records), truth) for name, records, truth in recordings}
    ghosts = max(row["ghosts_kept"] for row in scores.values())
    return {name: f"{row['whole']:.3f}" for name, row in scores.items()} | {"most ghosts kept": f"{ghosts:.2f}"}


def _table(corner: str, rows: Mapping[str, Mapping[str, str]]) -> None:
    columns = [corner, *next(iter(rows.values()))]
    for cells in columns, ["---"] * len(columns), *([name, *row.values()] for name, row in rows.items()):
        print(f"| {' | '.join(cells)} |")
    print()


if __name__ == "__main__":
    main()
