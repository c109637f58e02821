"""Where the cameras' views begin and end: by name where tracks have one, and otherwise where many tracks begin."""

import math

import numpy as np

from lanestitch.association.calibration.sketches import GHOST
from lanestitch.association.calibration.views import VIEW
from lanestitch.association.solver.graph import Floats, Records

MOST_VIEWS = 256

_FEWEST = 3  # Tracks that make a view.
_APART = 70.0  # Feet between the beginnings of two views without names.
_SCALES = ((8.0, 150.0), (50.0, 220.0))
"""Half the width of a crowd of heads, for a sharp edge and a blurred one, and of what it is compared with."""
_CROWDED, _LIKELY, _GONE = 3.8, 2.7, 1.0  # Standard deviations.
_LONGEST_GAP, _LONGEST_OVERLAP = 200.0, 130.0  # Feet between two views.
_OUT_OF_ORDER = 40.0  # Feet. Two cameras that stand side by side do not swap for less.
_FIRST_UNMATCHED = (0.12, 0.35)


def survey(sketches: Records, views: Records, began: float, now: float) -> Records:
    """The views as these tracks show them. They are measured again in place, and a new array has any that are new."""
    begins = sketches["head_votes"] & (sketches["head"]["t"] > began)
    heads, tails = sketches["head"]["x"].copy(), sketches["tail"]["x"].copy()
    cameras, starts = sketches["camera"].copy(), sketches["head"]["t"].copy()
    codes, counts = np.unique(cameras[begins], return_counts=True)
    for code in sorted(set(codes[counts >= _FEWEST].tolist()) - {0, *views["camera"].tolist()}):
        views = _insert(views, code, _share(heads[begins & (cameras == code)], 0.1), now)
    for view in views:
        if view["camera"]:
            own = (cameras == view["camera"]) & (starts >= view["changed"][0])
            if np.count_nonzero(own & begins) >= _FEWEST:
                view["begin"], view["end"] = _share(heads[own & begins], 0.1), _share(tails[own], 0.9)
    if len(codes) and codes[0] == 0:
        # A camera that has moved has two crowds of heads for a while.
        steady = (cameras == 0) & (starts >= np.append(views["changed"][:, 0], -math.inf)[sketches["view"]])
        views = _by_place(views, np.sort(heads[steady & begins]), now)
        _find_ends(views, sketches[["head", "tail"]][steady])
    return _in_order(views)


def _by_place(views: Records, heads: Floats, now: float) -> Records:
    if len(heads) < _FEWEST:
        return views
    if not len(views) or heads[_FEWEST - 1] < views["begin"][0] - _APART:
        views = _insert(views, 0, heads[1], now)
    for width, around in _SCALES:
        crowds = _crowding(heads, heads, width, around)
        crowds[_distance(heads, views["begin"]) < _APART + width - _SCALES[0][0]] = 0.0
        while crowds.max() >= _CROWDED and len(views) < MOST_VIEWS:
            begin = _middle(heads, heads[crowds.argmax()], width)
            views = _insert(views, 0, begin, now)
            crowds[abs(heads - begin) < _APART + width] = 0.0
    views = _without_mistakes(views, heads)
    for view in views:
        if not view["camera"]:
            view["begin"] = _beginning(heads, view["begin"])
    return views


def _find_ends(views: Records, tracks: Records) -> None:
    heads, tails = tracks["head"], tracks["tail"]
    places, lasting = np.sort(tails["x"]), tails["t"] - heads["t"] > GHOST
    for view, following in zip(views, [*views["begin"][1:].tolist(), None], strict=False):
        if view["camera"] or len(places) < _FEWEST:
            continue
        if following is None:
            view["end"] = places[-_FEWEST]
            continue
        own = (heads["x"] > view["begin"] - _APART / 2) & (heads["x"] < following - _APART / 2)
        inside = tails["x"][own & (lasting | (heads["x"] < view["begin"] + _APART / 2))]  # Few of these are ghosts.
        if len(inside) >= 2 * _FEWEST and (reach := _share(inside, 0.95)) < following - _LONGEST_GAP:
            view["end"] = reach  # The cameras between the two are dead.
        else:
            view["end"] = _ending(places, following, view["end"])


def _without_mistakes(views: Records, heads: Floats) -> Records:
    """Some views came of a chance crowd: it has gone though there is traffic, and they agree with a neighbour."""
    begins = views["begin"]
    crowds = np.maximum(*(_crowding(heads, begins, *scale) for scale in _SCALES))
    steps = abs(np.diff(views["offset"], axis=0, prepend=math.inf))
    agrees = (steps < (0.05, 3.0, 1.0)).all(axis=1) & (views["camera"] == 0)
    # One just before a true view has learned the seam of that one, and so takes its place.
    usurps = (crowds[:-1] < _GONE) & (crowds[1:] >= _CROWDED) & (np.diff(begins) < _LONGEST_OVERLAP) & agrees[1:]
    usurps &= views["camera"][:-1] == 0
    begins[:-1][usurps], crowds[:-1][usurps] = begins[1:][usurps], _CROWDED
    gone = (crowds < _GONE) & (_count(heads, begins, _APART) >= 10)
    kept: Records = views[~(agrees & (gone | (np.diff(begins, prepend=-math.inf) < _APART / 4)))]
    return kept


def _insert(views: Records, camera: int, begin: float, now: float) -> Records:
    """A new view starts with the offsets of its neighbour."""
    if len(views) >= MOST_VIEWS:
        return views
    place, view = int(np.count_nonzero(views["begin"] <= begin)), np.zeros(1, VIEW)
    view["changed"] = -math.inf
    for name in ("offset", "changed", "before", "moved") if len(views) else ():
        view[name] = views[max(place - 1, 0)][name]
    view["camera"], view["begin"], view["end"], view["found"] = camera, begin, begin + _APART, now
    view["since"], view["settled"] = -math.inf, view["offset"]
    _open_seam(view[0])
    views = np.insert(views, place, view)
    if place + 1 < len(views) and not views[place + 1]["known"]:
        _open_seam(views[place + 1])
    return views


def _open_seam(view: Records) -> None:
    """Nothing is known yet of how this view agrees with the one before it."""
    view["known"], view["uncertainty"], view["unmatched"] = False, math.inf, _FIRST_UNMATCHED
    view["judged"] = view["next_search"] = view["troubled"] = -math.inf
    view["evidence"]["count"] = view["heads"] = view["doubt"] = 0.0


def _in_order(views: Records) -> Records:
    if (np.diff(views["begin"]) > -_OUT_OF_ORDER).all():
        return views
    order = np.argsort(views["begin"], kind="stable")
    views = views[order]
    for place in np.flatnonzero(np.diff(order, prepend=-1) != 1).tolist():
        _open_seam(views[place])
    return views


def _beginning(heads: Floats, known: float) -> float:
    """The thickest crowd of heads near where it was."""
    near = heads[heads.searchsorted(known - _APART / 2) : heads.searchsorted(known + _APART / 2)]
    for width, around in _SCALES if len(near) else ():
        crowds = _crowding(heads, near, width, around)
        if crowds.max() >= _LIKELY:
            return _middle(heads, near[crowds.argmax()], width)
    return known


def _ending(tails: Floats, following: float, known: float) -> float:
    """The last crowd of tails near where the `following` view begins. An earlier one is something in the way."""
    low, high = following - _LONGEST_GAP, following + _LONGEST_OVERLAP
    near = tails[tails.searchsorted(low) : tails.searchsorted(high)]
    for width, around in _SCALES if len(near) else ():
        crowds = _crowding(tails, near, width, around)
        if crowds.max() >= _LIKELY:
            last = near[crowds >= max(_LIKELY, crowds.max() / 3)][-1]
            return _middle(tails, near[np.where(near > last - 2 * width, crowds, 0.0).argmax()], width)
    return known if low <= known <= high else following


def _crowding(places: Floats, at: Floats, width: float, around: float) -> Floats:
    """By how many standard deviations the sorted `places` are denser near each of `at` than on its busier side."""
    near = _count(places, at, width)
    sides = [_count(places, at + way * (around + width) / 2, (around - width) / 2) for way in (-1, 1)]
    usual = (np.maximum(*sides) + 0.5) * 2 * width / (around - width)
    crowding: Floats = 2 * (np.sqrt(near) - np.sqrt(1.5 * usual))
    return crowding


def _count(places: Floats, at: Floats, width: float) -> Floats:
    return (places.searchsorted(at + width) - places.searchsorted(at - width)).astype(np.float64)


def _distance(places: Floats, others: Floats) -> Floats:
    """From each of `places` to the nearest of `others`."""
    others = np.concatenate(([-math.inf], np.sort(others), [math.inf]))
    after = others.searchsorted(places)
    return np.minimum(others[after] - places, places - others[after - 1])


def _middle(places: Floats, near: float, width: float) -> float:
    return float(places[(places.searchsorted(near - width) + places.searchsorted(near + width)) // 2])


def _share(places: Floats, share: float) -> float:
    return float(np.sort(places)[int(share * len(places))])
