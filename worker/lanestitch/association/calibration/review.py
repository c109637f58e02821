"""Act on what watching has shown: find the offset of a new seam, or the change behind a doubt."""

import math

import numpy as np

from lanestitch.association.calibration.changes import Change, locate
from lanestitch.association.calibration.evidence import ACROSS, ALONG, EVIDENCE
from lanestitch.association.calibration.search import Found, fit, search, search_across
from lanestitch.association.calibration.views import AT_SEAM, INSIDE
from lanestitch.association.calibration.votes import MOST_VOTES, TELLING_GAP, VOTE, poll_all
from lanestitch.association.calibration.watching import QUICK, SLOW, TELLING, heads_since
from lanestitch.association.jit import kernel
from lanestitch.association.solver.graph import Floats, Integers, Records

SUSPECT = 3.5
"""The doubt, in nats, at which tracks are held back."""
PATIENCE = 90.0
"""Seconds for which they are, at most."""
LOST = 0.6
"""A seam where this share of heads goes unmatched has an offset that is not known."""

_ALARM = 8.0  # The doubt at which a change is looked for.
_RIPE = 14.0  # Seconds after a change when enough tracks have ended to tell how far it reaches.
_FEWEST_HEADS, _MOST_HEADS, _AUDITED_HEADS = 5, 40, 30
_GOOD_FIT = 2.5  # Nats for each head.
_LOOK_BACK = 30.0  # Seconds before a doubt began in which the change may lie.
_AGAIN, _LATER = 3.0, 30.0  # Seconds between searches: while tracks are held, and after.
_FAR, _AT_EDGE = 200.0, 50.0  # Feet: between views whose tracks are too far apart to vote, and from a view's edge.
_NEIGHBOURS = 24  # Views on either side that one change can reach, unless it reaches the end.


class Review:
    """Lives for one tick."""

    def __init__(self, sketches: Records, views: Records, began: float, now: float, within: bool) -> None:
        self._sketches, self._views, self._began, self._now, self._within = sketches, views, began, now, within

    def run(self) -> bool:
        """Returns whether an offset has changed. The heads that it concerns are then to be judged again."""
        views, now, changed = self._views, self._now, False
        for number, unknown, lost in _suspects(views).tolist():
            view = views[number]
            if view["next_search"] > now:
                pass
            elif unknown:
                view["next_search"] = now + min((now - view["found"]) / 10, _LATER)
                changed |= self._find(number)
            elif self._explain(number, bool(lost)):
                return True
            if view["doubt"][AT_SEAM] > _ALARM or lost:
                self._trouble(view)
        return changed

    def audit(self) -> bool:
        """Search the seams whose vehicles fit poorly, doubted or not. Returns whether an offset has changed.

        An error of about a headway can raise no doubt, for each head finds the tail of the vehicle next to its own.
        """
        views, heads = self._views, self._heads(-math.inf)
        heads = heads[(heads[:, 2] == AT_SEAM) & (heads[:, 3] >= QUICK)]
        starts = self._sketches["head"]["t"][heads[:, 0]]
        for number in np.flatnonzero(views["known"]).tolist():
            own = np.flatnonzero((heads[:, 1] == number) & (starts >= views["changed"][number, 0]))[-_AUDITED_HEADS:]
            if 2 * len(own) < _AUDITED_HEADS or fit(votes := self._poll(heads[own, 0], False)) > _GOOD_FIT * len(own):
                continue
            if (found := search(votes, True)) and self._change(number, found, float(starts[own].min())):
                return True
        return False

    def _find(self, number: int) -> bool:
        view, views = self._views[number], self._views
        votes = self._votes_at(number, AT_SEAM, -math.inf)
        crossing = votes[votes["crosses"]]
        # Beyond a dead camera, all the heads vote with a few ghosts.
        has_tails = 2 * len(np.unique(crossing["tail"])) >= len(np.unique(crossing["head"]))
        found = search(votes, True) if has_tails else None
        step = found.offset if found else (0.0, 0.0, self._lanes_apart(number))
        if not found and not step[ACROSS]:
            return False
        for name in "offset", "before":
            views[name][number:] += step
            views[name] -= step if 2 * number < len(views) else 0.0
        view["known"], view["unmatched"][AT_SEAM], view["heads"] = bool(found), 0.12, 0.0
        view["troubled"] = -math.inf
        _learn_again(view, -math.inf)
        return True

    def _lanes_apart(self, number: int) -> float:
        tails, heads = self._lanes(number - 1, "tail", "end"), self._lanes(number, "head", "begin")
        return search_across(tails, heads) if min(len(tails), len(heads)) >= 2 * _FEWEST_HEADS else 0.0

    def _lanes(self, number: int, end: str, edge: str) -> Floats:
        """The corrected y at which the last vehicles left a view, or came into it."""
        view, own = self._views[number], self._sketches[self._sketches["view"] == number]
        at_edge = (abs(own[end]["x"] - view[edge]) < _AT_EDGE) & (own["head"]["t"] >= view["changed"][0])
        lanes: Floats = own[end]["y"][at_edge & ~own["torn"]][-_MOST_HEADS:] - view["offset"][ACROSS]
        return lanes

    def _explain(self, number: int, lost: bool) -> bool:
        view, now = self._views[number], self._now
        for where in AT_SEAM, INSIDE:
            doubted = view["doubt"][where] > _ALARM
            since = float(view["doubt_since"][where]) if doubted else now - PATIENCE
            if not (doubted or (lost and where == AT_SEAM)) or now < since + _RIPE:
                continue
            view["next_search"] = now + (_AGAIN if doubted else _LATER)
            found = search(self._votes_at(number, where, since), where == AT_SEAM)
            if found and self._change(number, found, since):
                return True
            if doubted and now > since + PATIENCE:
                # Nothing explains it: this is how things are now.
                view["unmatched"][where] = (1 + view["unmatched"][where]) / 2
                view["doubt"][where] = 0.0
        return False

    def _votes_at(self, number: int, where: int, since: float) -> Records:
        heads, least = self._heads(since), TELLING if since > -math.inf else SLOW
        places = heads[(heads[:, 1] == number) & (heads[:, 2] == where) & (heads[:, 3] >= least), 0]
        places = places[-_MOST_HEADS:] if where == AT_SEAM else places[:_MOST_HEADS]
        return self._poll(places if len(places) >= _FEWEST_HEADS else places[:0], since > -math.inf)

    def _change(self, number: int, found: Found, since: float) -> bool:
        """Apply the change that would explain what was `found` at a view, if there is one."""
        if not found.is_new:
            return False
        heads = self._heads(since - _LOOK_BACK)
        places = heads[(abs(heads[:, 1] - number) <= _NEIGHBOURS) & (heads[:, 3] >= QUICK), 0]
        if change := locate(self._sketches, self._poll(places, False), number, found.readings(), since):
            self._apply(change)
        return change is not None

    def _heads(self, since: float) -> Integers:
        return heads_since(self._sketches, self._views, self._began, self._now, float(since))

    def _poll(self, places: Integers, strict: bool) -> Records:
        """If `strict`, only the votes across a short gap."""
        votes = np.empty(MOST_VOTES * len(places), VOTE)
        votes = votes[: poll_all(self._sketches, self._views, np.ascontiguousarray(places), self._within, votes)]
        if strict:
            votes = votes[votes["least_gap"] < TELLING_GAP]
            votes["longest_gap"] = TELLING_GAP
        return votes

    def _apply(self, change: Change) -> None:
        views = self._views
        for view in views[change.first : change.last + 1]:
            if change.time > view["changed"][0] + 2 * _AGAIN:
                view["changed"], view["before"] = np.roll(view["changed"], 1), np.roll(view["before"], 1, axis=0)
                view["changed"][0], view["before"][0], view["moved"] = change.time, view["offset"], 0.0
            view["offset"] += change.jump
            for name in "begin", "end", "moved":
                view[name] += change.jump[ALONG]
        for view in views[change.first : change.last + 2]:
            view["judged"], view["doubt"], view["next_search"] = change.time, 0.0, -math.inf
            view["troubled"][1] = min(view["troubled"][1], change.time - _LOOK_BACK)
            view["unmatched"][AT_SEAM] = min(view["unmatched"][AT_SEAM], LOST / 2)
        for number in {change.first, change.last + 1} - {0, len(views)}:
            _learn_again(views[number], change.time)

    def _trouble(self, view: Records) -> None:
        since = view["doubt_since"][AT_SEAM] if view["doubt"][AT_SEAM] else self._now
        ongoing = view["troubled"][1] > since - PATIENCE
        view["troubled"] = min(view["troubled"][0], since) if ongoing else since, self._now


@kernel
def _suspects(views: Records) -> Integers:
    """A row for each view that needs a look: its number, and whether its seam is yet to be found, or is lost."""
    rows, count = np.empty((len(views), 3), np.int64), 0
    for number in range(len(views)):
        view = views[number]
        apart = number > 0 and view["begin"] - views[number - 1]["end"] > _FAR
        unknown = not view["known"] and (view["heads"][AT_SEAM] >= _FEWEST_HEADS or apart)
        lost = view["unmatched"][AT_SEAM] > LOST
        rows[count, 0], rows[count, 1], rows[count, 2] = number, unknown, lost
        count += unknown or lost or max(view["doubt"][AT_SEAM], view["doubt"][INSIDE]) > _ALARM
    return rows[:count]


def _learn_again(view: Records, since: float) -> None:
    scatter = view["evidence"]["scatter"] or 4.0
    view["evidence"], view["judged"], view["doubt"] = np.zeros((), EVIDENCE), since, 0.0
    view["evidence"]["scatter"], view["uncertainty"] = scatter, math.inf
