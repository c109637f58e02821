"""An evaluation as tables for people, and as JSON for scripts."""

import json
from dataclasses import asdict

from lanestitch.edges.text import one_line
from lanestitch.lab.evaluation.evaluation import Evaluation
from lanestitch.lab.evaluation.hota import Hota
from lanestitch.lab.evaluation.plausibility import Place, Plausibility
from lanestitch.lab.evaluation.scoring import Score

_FORMAT_VERSION = 1
_PLACES_SHOWN = 5


def as_json(evaluation: Evaluation) -> str:
    return json.dumps({"format_version": _FORMAT_VERSION, **asdict(evaluation)}, allow_nan=False)


def table(evaluation: Evaluation) -> str:
    sections = []
    if evaluation.score:
        sections.append(score_table(evaluation.score))
    if evaluation.hota:
        sections.append(_hota_table(evaluation.hota))
    if error := evaluation.position_error:
        rows = {"along the road": error.along, "across the road": error.across, "along, imputed": error.along_imputed}
        title = f"Position error of {error.vehicles:,} whole vehicles (RMSE, {evaluation.units})"
        sections.append(_section(title, [(name, _figure(value, ".2f"), "") for name, value in rows.items()]))
    if found := evaluation.plausibility:
        sections += [_plausibility_table(found), _places_table(found.places)]
    else:
        sections.append("No trajectory has samples, so their plausibility cannot be judged.")
    return "\n\n".join(sections)


def score_table(score: Score) -> str:
    title = f"{score.fragments:,} fragments of {score.vehicles:,} vehicles in {score.trajectories:,} trajectories"
    rows = [
        ("whole", f"{score.whole:.1%}", "vehicles with exactly one trajectory, all their own"),
        ("breaks", f"{score.breaks:.3f}", "extra trajectories per vehicle"),
        ("switches", f"{score.switches:.3f}", "changes of vehicle along a trajectory, per vehicle"),
        ("IDF1", f"{score.idf1:.1%}", "samples with the right identity"),
        ("link precision", f"{score.link_precision:.1%}", "links made that are right"),
        ("link recall", f"{score.link_recall:.1%}", "right links that were made"),
        ("ghosts kept", f"{score.ghosts_kept:.1%}", "false fragments that were published"),
        ("unlisted", f"{score.unlisted:,}", "real fragments in no trajectory"),
        ("repeated", f"{score.repeated:,}", "fragments listed twice"),
    ]
    if score.sure is not None:
        rows.append(("sure", f"{score.sure:.1%}", "links with a confidence of 0.99 or more"))
        rows.append(("sure and right", _figure(score.sure_right, ".2%"), "of those"))
    return _section(title, rows)


def _hota_table(found: Hota) -> str:
    rows = [
        ("HOTA", f"{found.hota:.1%}", "the geometric mean of the next two"),
        ("DetA", f"{found.deta:.1%}", "detection"),
        ("AssA", f"{found.assa:.1%}", "association"),
    ]
    return _section("Footprints against the true motion", rows)


def _plausibility_table(found: Plausibility) -> str:
    rows = [
        ("span the road", _figure(found.span_road, ".1%"), "of those that the recording's start and end did not cut"),
        ("reverse", f"{found.reverse:.1%}", ""),
        (
            "accelerate implausibly",
            f"{found.accelerate_implausibly:.1%}",
            f"{found.plausible_accelerations:.2%} of all accelerations are plausible",
        ),
        ("collide", f"{found.collide:.1%}", ""),
    ]
    return _section(f"Plausibility of {found.trajectories:,} trajectories", rows)


def _places_table(places: list[Place]) -> str:
    if not places:
        return "No trajectory breaks in mid-road."
    rows = [("corridor", "direction", "x", "ended", "began", "passed", "camera")]
    rows += [
        (
            one_line(place.corridor),
            f"{place.direction:+d}",
            f"{place.x_from:,.0f} to {place.x_to:,.0f}",
            f"{place.ended:,}",
            f"{place.began:,}",
            f"{place.passed:,}",
            one_line(place.camera or "-"),
        )
        for place in places[:_PLACES_SHOWN]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    title = f"Where trajectories break (the worst {len(rows) - 1} of {len(places)} places)"
    return "\n".join([title, *("  " + "  ".join(map(str.rjust, row, widths)) for row in rows)])


def _section(title: str, rows: list[tuple[str, str, str]]) -> str:
    return "\n".join([title, *(f"  {name:<22}{value:>8}  {meaning}".rstrip() for name, value, meaning in rows)])


def _figure(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
