"""`python -m benchmarks.accuracy [FOLDER]`: every accuracy figure of docs/accuracy.md and the README."""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from benchmarks import faults
from benchmarks.figures import markdown
from benchmarks.page import with_parts
from benchmarks.recordings import SETS, Pairs, Recording, scenes, sets_in, stitched
from lanestitch.association.costs import model
from lanestitch.lab.evaluation.evaluation import evaluate
from lanestitch.lab.evaluation.scoring import score
from lanestitch.stream.records.public import Fragment, Trajectory

PAGES = [Path(__file__).parent.parent / name for name in ("docs/accuracy.md", "README.md")]

WITHOUT: Mapping[str, dict[str, float]] = {
    "nothing": {},
    "the traffic around a hidden vehicle": {"field_trust": 0},
    "size and class": {"size_weight": 0, "class_mismatch": 0},
    "lane changes": {"lane_change_cap": 0},
    "heavy tails": {"freedom": 1000, "size_freedom": 1000, "field_freedom": 1000},
    "learning the site's noise": {"learning_rate": 0},
    "usual places to enter and leave": {"enter_relief": 0, "exit_relief": 0},
    "the room that a vehicle takes": {"crowding": 0},
    "merging duplicates": {"merge": -1000},
    "judging stubs by the traffic": {"plausibility": 0, "swerving": 0},
}

_SCORES = {"whole": ".3f", "sure": ".3f", "sure_right": ".4f", "ghosts_kept": ".2f"}
_MOTION = {"along": ".1f", "along_imputed": ".1f", "hota": ".3f"}
_PAIRS = dict.fromkeys(("same", "joined", "different", "mixed", "labelled", "dropped"), ",d")
_COLUMNS = {
    "real": _PAIRS,
    "faults": _SCORES | {"collide": ".2f"},
    "scenes": {"whole": ".3f", "sure_right": ".4f", "along_imputed": ".1f"},
}
_RANGES = {
    "trackers": "Vehicles whole, from ByteTrack and norfair on simulated detections",
    "healthy": "Vehicles whole, when a program cuts real or simulated motion as healthy cameras would",
    "faults": "The same with bad clocks, knocked cameras, or up to 1,200 ft dark",
}


class Result(NamedTuple):
    name: str
    figures: Mapping[str, float | None]

    @property
    def kind(self) -> str:
        return "real" if "joined" in self.figures else self.name.rpartition("/")[0] or "healthy"


def score_pairs(trajectories: Iterable[Trajectory], pairs: Pairs) -> dict[str, int]:
    home = {name: trajectory.id for trajectory in trajectories for name in trajectory.fragment_ids}
    together = [same for (a, b), same in pairs.items() if a in home and home[a] == home.get(b)]
    labelled, same, joined = {name for pair in pairs for name in pair}, sum(pairs.values()), sum(together)
    counts = same, joined, len(pairs) - same, len(together) - joined, len(labelled), len(labelled - home.keys())
    return dict(zip(_PAIRS, counts, strict=True))


def judge(recording: Recording) -> Result:
    name, records, truth, motion, pairs = recording
    found = stitched(records, smooth=True)
    if pairs is not None:
        return Result(name, score_pairs(found, pairs))
    judged, figures = evaluate(found, truth=truth, motion=motion), {}
    for part in judged.plausibility, judged.position_error, judged.hota, judged.score:
        figures |= vars(part) if part else {}
    fragments = [record for record in records if isinstance(record, Fragment)]
    if len({fragment.segment for fragment in fragments}) > 1:
        undivided = recording._replace(records=[replace(fragment, segment="all") for fragment in fragments])
        figures["undivided"] = _headline(undivided)
    return Result(name, figures)


def tables(results: Sequence[Result]) -> dict[str, str]:
    """One for each kind of set, and one of the motion."""
    kinds = defaultdict(list)
    for result in results:
        kinds[result.kind].append(result)
    parts = {kind: _table(own, _COLUMNS.get(kind, _SCORES), kind in ("real", "healthy")) for kind, own in kinds.items()}
    if moving := [result for result in results if "hota" in result.figures]:
        rows = ([f"`{result.name}`", *_cells(result, _MOTION)] for result in moving)
        parts["motion"] = markdown(["Set", *(f"`{name}`" for name in _MOTION)], rows)
    if divided := [result for result in results if "undivided" in result.figures]:
        rows = ([f"`{result.name}`", *_cells(result, {"whole": ".3f", "undivided": ".3f"})] for result in divided)
        parts["segments"] = markdown(["Set", "`whole` in segments", "As one segment"], rows)
    return parts


def summary(results: Sequence[Result]) -> str:
    def of(kind: str, figure: str) -> list[float]:
        return [result.figures.get(figure) or 0 for result in results if result.kind == kind]

    same, joined, different, mixed = (f"{sum(of('real', name)):,}" for name in ("same", "joined", "different", "mixed"))
    rows = [
        ("Real I-24 fragments: pairs of one vehicle that are joined", f"{joined} of {same}"),
        ("Pairs of two vehicles that are mixed", f"{mixed} of {different}"),
        *((what, f"{min(of(kind, 'whole')):.1%} to {max(of(kind, 'whole')):.1%}") for kind, what in _RANGES.items()),
        (
            "Sure links that are right, in the worst of those sets",
            f"{min(min(of(k, 'sure_right')) for k in _RANGES):.2%}",
        ),
        ("Position error on real motion and healthy cameras, gaps included", _span(of("healthy", "along"))),
    ]
    return markdown(("[Accuracy](docs/accuracy.md)", ""), rows)


def contributions(recordings: Sequence[Recording]) -> str:
    rows = []
    for part, changes in WITHOUT.items():
        with mock.patch.object(model, "MODEL", model.MODEL._replace(**changes)):
            rows.append([part.capitalize(), *(f"{_headline(recording):.3f}" for recording in recordings)])
    return markdown(["Without", *(f"`{Path(recording.name).name}`" for recording in recordings)], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description="Measure the accuracy.")
    parser.add_argument(
        "folder", nargs="?", type=Path, help="of NAME.fragments.jsonl.gz, each with NAME.truth.csv or NAME.pairs.csv"
    )
    parser.add_argument("--without", action="store_true", help="only print the scores with each part switched off")
    given = parser.parse_args(arguments)
    folder = given.folder
    if given.without:
        print(contributions(list(sets_in(folder) if folder else scenes())))
        return
    results = [judge(recording) for recording in (sets_in(folder) if folder else ())]
    if folder and not results:
        parser.error(f"{folder} holds no NAME.fragments.jsonl.gz with a NAME.truth.csv or NAME.pairs.csv")
    parts, are_ours = tables(results), [result.name for result in results] == list(SETS)
    if are_ours:
        parts["accuracy"] = summary(results)
    if are_ours or not folder:  # The pages say nothing of other sets.
        rows = ([result.name, *_cells(result, _COLUMNS["scenes"])] for result in map(judge, scenes()))
        parts["scenes"] = markdown(["Scene", *(f"`{name}`" for name in _COLUMNS["scenes"])], rows)
        parts["chance"] = faults.table()
        for page in PAGES:
            page.write_text(with_parts(page.read_text("utf-8"), parts), "utf-8")
    print(*parts.values(), sep="\n\n")


def _headline(recording: Recording) -> float:
    """The share of vehicles that are whole or, without the whole truth, of true pairs that are joined."""
    found = stitched(recording.records)
    if recording.truth is not None:
        return score((trajectory.fragment_ids for trajectory in found), recording.truth).whole
    counts = score_pairs(found, recording.pairs or {})
    return counts["joined"] / counts["same"]


def _table(results: Sequence[Result], columns: Mapping[str, str], with_authors: bool) -> str:
    header = ["Set", "", *(f"`{name}`" for name in columns), *["Authors' code"] * with_authors]
    rows = []
    for result in results:
        what, authors = SETS.get(result.name, ("", ""))
        rows.append([f"`{Path(result.name).name}`", what, *_cells(result, columns), *[authors] * with_authors])
    return markdown(header, rows)


def _cells(result: Result, columns: Mapping[str, str]) -> list[str]:
    figures = ((result.figures.get(name), style) for name, style in columns.items())
    return ["-" if figure is None else format(figure, style) for figure, style in figures]


def _span(feet: Iterable[float]) -> str:
    known = [each for each in feet if each]
    return f"{min(known):.1f} to {max(known):.1f} ft"


if __name__ == "__main__":
    main()
