"""One vehicle at a time: finding it, its fragments and its links."""

import base64
import sqlite3
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from lanestitch.lab.viewer.store import CLOCK_ERROR, Store
from lanestitch.lab.viewer.strokes import unpacked

_MOST_MATCHES, _MOST_LINKS = 20, 300
_GAP_ERROR = 0.5
_NEAR = "road = ? AND start <= ? AND end >= ?"


def find(store: Store, text: str) -> list[dict[str, Any]]:
    """The tracks whose id begins so. A fragment that is not at hand is stood for by its trajectory."""
    span = text, f"{text}\U0010ffff", _MOST_MATCHES
    own = store.ask("SELECT id, track, layer, start FROM tracks WHERE id BETWEEN ? AND ? ORDER BY id LIMIT ?", *span)
    held = store.ask(
        "SELECT members.id, track, 'fragment' AS layer, start FROM members JOIN tracks USING (track) "
        "WHERE members.id BETWEEN ? AND ? ORDER BY members.id LIMIT ?",
        *span,
    )
    known = {row["id"] for row in own}
    matches = {(row["id"], row["start"]): dict(row) for row in [*own, *(row for row in held if row["id"] not in known)]}
    return [matches[key] for key in sorted(matches)][:_MOST_MATCHES]


def least_sure(store: Store, road: int) -> list[dict[str, Any]]:
    question = "SELECT track, place, confidence, gap FROM links WHERE road = ? AND confidence NOTNULL"
    return list(map(dict, store.ask(f"{question} ORDER BY confidence LIMIT ?", road, _MOST_LINKS)))


def vehicle(store: Store, track: int) -> dict[str, Any] | None:
    """All about a trajectory or, given one of its fragments, about the trajectory that holds that."""
    with store.lock:
        if not (found := store.ask("SELECT * FROM tracks WHERE track = ?", track)):
            return None
        row = _holder(store, found[0]) if found[0]["layer"] == "fragment" else found[0]
        described, samples = _described(row), unpacked(store.strokes_by_track([row["track"]]))
        members = described.pop("members", [])
        fragments = _fragments(store, row, members, samples) if members else [described.copy()]
        tracks = {row["track"], *(each["track"] for each in fragments if "track" in each)}
        strokes = store.strokes_by_track(sorted(tracks))
    links = _links(described.pop("links", []), fragments, samples)
    return described | {"fragments": fragments, "links": links, "strokes": base64.b64encode(strokes).decode()}


def _described(row: sqlite3.Row) -> dict[str, Any]:
    columns = dict(row)
    about: dict[str, Any] = orjson.loads(columns.pop("about"))
    return columns | about


def _near(row: sqlite3.Row) -> tuple[int, float, float]:
    return row["road"], row["end"] + CLOCK_ERROR, row["start"] - CLOCK_ERROR


def _holder(store: Store, fragment: sqlite3.Row) -> sqlite3.Row:
    """Its trajectory, or else its reject, or else itself."""
    question = f"SELECT tracks.* FROM members JOIN tracks USING (track) WHERE members.id = ? AND {_NEAR}"
    rows = store.ask(question, fragment["id"], *_near(fragment))
    rejects = store.ask("SELECT * FROM tracks WHERE id = ? AND layer = 'reject'", fragment["id"])
    same = [row for row in rejects if row["start"] == fragment["start"] and row["least"] == fragment["least"]]
    if same and not (rows and _described(same[0])["reason"] == "duplicate"):
        return same[0]
    rows.sort(key=lambda row: row["layer"] != "trajectory")
    return min(
        rows, key=lambda row: _apart(fragment, unpacked(store.strokes_by_track([row["track"]], 1))), default=fragment
    )


def _fragments(store: Store, row: sqlite3.Row, ids: list[str], samples: NDArray[np.float64]) -> list[dict[str, Any]]:
    """Cameras may number their tracks alike. Of those with one id, the nearest are the vehicle's own."""
    question = (
        f"SELECT * FROM tracks WHERE id IN (SELECT id FROM members WHERE track = ?) AND layer = 'fragment' AND {_NEAR}"
    )
    found: dict[str, list[sqlite3.Row]] = {}
    for each in sorted(store.ask(question, row["track"], *_near(row)), key=lambda each: _apart(each, samples)):
        found.setdefault(each["id"], []).append(each)
    found = {name: sorted(own[: ids.count(name)], key=lambda each: -each["start"]) for name, own in found.items()}
    return [_described(found[name].pop()) if found.get(name) else {"id": name} for name in ids]


def _apart(fragment: sqlite3.Row, samples: NDArray[np.float64]) -> float:
    place = np.interp((fragment["start"] + fragment["end"]) / 2, samples[:, 0], samples[:, 1])
    return float(abs(place - (fragment["least"] + fragment["most"]) / 2))


def _links(links: list[list[Any]], fragments: list[dict[str, Any]], samples: NDArray[np.float64]) -> list[Any]:
    """Each with the time of its middle. Without the fragments, only a gap of the same length can tell that."""
    ids, time = [each["id"] for each in fragments], samples[:, 0]
    edges = np.flatnonzero(np.diff(samples[:, 3] < 0, prepend=False, append=False)).reshape(-1, 2)
    gaps = [(time[max(first - 1, 0)], time[min(last, len(time) - 1)]) for first, last in edges]
    described, at = [], 0
    for predecessor, successor, gap, confidence in links:
        at = next((place for place in (*range(at + 1, len(ids)), *range(at + 1)) if ids[place] == successor), 0)
        middle = None
        if gap is not None and fragments and "start" in fragments[at]:
            middle = fragments[at]["start"] - gap / 2
        elif gap is not None and (alike := [each for each in gaps if abs(each[1] - each[0] - gap) < _GAP_ERROR]):
            best = min(alike, key=lambda each: round(abs(each[1] - each[0] - gap), 1))
            middle = float(sum(best) / 2)
            gaps.remove(best)
        described.append({"from": predecessor, "into": at, "gap": gap, "confidence": confidence, "time": middle})
    return described
