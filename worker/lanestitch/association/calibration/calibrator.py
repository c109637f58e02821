"""One stage's calibration: tracks come in, wait while an offset is in doubt, and go on with theirs."""

import math
from collections.abc import Collection, Sequence
from itertools import chain

import numpy as np

from lanestitch.association.calibration import admission, layout
from lanestitch.association.calibration.evidence import TOLERANCE
from lanestitch.association.calibration.review import PATIENCE, SUSPECT, Review
from lanestitch.association.calibration.sketches import LABELS, SKETCH, draw, extent
from lanestitch.association.calibration.views import AT_SEAM, VIEW, assign, level
from lanestitch.association.calibration.votes import MOST_VOTES, VOTE
from lanestitch.association.calibration.watching import watch
from lanestitch.association.jit import inner, kernel
from lanestitch.association.solver.graph import NOBODY, Floats, Integers, Records

_FIRST_MOMENTS = 2.0  # Seconds in which a head is a vehicle that was there already.
_NEW_GROUND = 30.0  # Feet.
_WARY = 16.0  # Seconds for which tracks are held once there is a new view, or new ground that may have one.
_WAY, _SAMPLE = 800.0, 40  # Or for as long as the slower of the last few tracks need for so many feet.
_EACH_NAT = 5.0  # Seconds of holding that a doubt is worth.
_EACH_TRACK = 4.0  # Seconds of holding, at most: a lone vehicle teaches nothing, however long it waits.
_SURVEY_EVERY = 32.0
_RECALL = 120.0  # Seconds of tracks that show the layout.
_SETTLED = 20.0  # Votes after which a large offset will change little.


class Calibrator:
    """`within` says whether two tracks of one camera can be linked."""

    def __init__(self, within: bool) -> None:
        self.views: Records = np.zeros(0, VIEW)
        self.serial = self.held = 0
        self.began, self.low, self.high = math.inf, math.inf, -math.inf
        """The earliest time, and the least and the greatest x, of any track."""
        self.wary_until = self.next_survey = -math.inf
        self._within, self._votes = within, np.empty(MOST_VOTES, VOTE)
        self._store: Records = np.zeros(64, SKETCH)
        self._start = self._stop = 0

    @property
    def sketches(self) -> Records:
        """Of the tracks that are held or in the window."""
        return self._store[self._start : self._stop]

    def observe(self, samples: Floats, sizes: Integers, labels: Sequence[Sequence[float]]) -> None:
        """Hold these tracks, each with its LABELS."""
        rows = np.fromiter(chain.from_iterable(labels), np.float64).reshape(-1, len(LABELS))
        new = self._extend(len(sizes))
        draw(new, 0, self.serial, samples, sizes, rows)
        self.serial, self.held = self.serial + len(new), self.held + len(new)
        assign(new, self.views)

    def adopt(self, sketches: bytes) -> None:
        """In a restore: those of nodes, as they were drawn."""
        new = self._extend(len(sketches) // SKETCH.itemsize)
        new.view(np.uint8)[:] = np.frombuffer(sketches, np.uint8)
        assign(new, self.views)

    def recall(self, serials: Sequence[int], nodes: Sequence[int], offsets: Records) -> None:
        """In a restore: what had become of the tracks that were just observed."""
        new = self.sketches[-len(nodes) :]
        new["serial"], new["node"], new["offset"] = serials, nodes, offsets
        self.held -= len(nodes) - list(nodes).count(NOBODY)

    def put_in_order(self) -> None:
        sketches = self.sketches
        order = np.lexsort((sketches["serial"], sketches["end"]))
        moved, plain = np.flatnonzero(order != np.arange(len(order))), sketches.view(f"V{SKETCH.itemsize}")
        plain[moved] = plain[order[moved]]  # numpy would copy fields one by one.

    def learn(self, now: float, new: int) -> None:
        """From the `new` tracks that were observed since the last call, all of which end by `now`."""
        if not self.held:
            return
        if new:
            self._note(new, now)
        if not math.isfinite(now):
            return
        audits = new and now >= self.next_survey
        if audits or (new and now < self.wary_until):
            self._survey(now)
        sketches, views, began = self.sketches, self.views, self.began + _FIRST_MOMENTS
        for _ in range(len(views)):
            if watch(sketches, views, began, now, self._within, self._votes):
                level(views)
            review = Review(sketches, views, began, now, self._within)
            if not (review.run() or (audits and review.audit())):
                break
            assign(sketches, views)
        if max(views["doubt"].ravel().tolist(), default=0.0) > 2 * SUSPECT:  # It may be a seam that has no view yet.
            self.next_survey = min(self.next_survey, now + _SURVEY_EVERY / 4)

    def is_calm(self, now: float) -> bool:
        return self._clear_until(now) >= now

    def admit(
        self, now: float, ready: Collection[int], since: float, node: int
    ) -> tuple[list[int], list[int], Records]:
        """The tickets, serials and offsets of the next nodes, from `node` on. No held track ends before `since`.

        The tickets that are `ready` may end after `now`.
        """
        sketches = self.sketches
        places, ends = admission.stamp(sketches, self.views, since, self._within, self._votes, self.held)
        due = ends <= max(self._clear_until(now), now - min(PATIENCE, _EACH_TRACK * len(sketches)))
        if ready and self.is_calm(now):
            ahead = np.array([ticket in ready for ticket in sketches["ticket"][places].tolist()], np.bool_)
            due |= ahead & self._stays_calm(places[ahead])
        places = places[due][ends[due].argsort(kind="stable")]
        sketches["node"][places] = np.arange(node, node + len(places))
        self.held -= len(places)
        return sketches["ticket"][places].tolist(), sketches["serial"][places].tolist(), sketches["offset"][places]

    def unfounded(self, first: int, tails: list[int], heads: list[int]) -> set[int]:
        """The heads of those links between nodes that rest on an offset which may be wrong. Nodes begin at `first`."""
        if not heads or not len(self.views):
            return set()
        return set(admission.unfounded(self.sketches, self.views, first, np.array((tails, heads)).T.copy()).tolist())

    def forget(self, before: int, count: int) -> None:
        """The `count` nodes `before` this one have left the window."""
        if count:
            admission.forget(self.sketches, before, count)
            self._start += count

    def _extend(self, count: int) -> Records:
        if self._stop + count > len(self._store):
            kept = self.sketches.view(np.uint8)
            self._start, self._stop = 0, len(self.sketches)
            self._store = np.zeros((self._stop + count) * 5 // 4 + 64, SKETCH)
            self.sketches.view(np.uint8)[:] = kept
        self._stop += count
        return self._store[self._stop - count : self._stop]

    def _note(self, count: int, now: float) -> None:
        began, low, high, in_order = extent(self.sketches, count)
        self.began = min(self.began, began)
        if math.isfinite(now) and (low < self.low - _NEW_GROUND or high > self.high + _NEW_GROUND):
            new = self.sketches[-count:]
            beyond = (new["head"]["x"] < self.low - _NEW_GROUND) | (new["tail"]["x"] > self.high + _NEW_GROUND)
            self.low, self.high, sources = min(self.low, low), max(self.high, high), new["camera"][beyond]
            # A source that has a view by name brings no new one, however far it sees.
            if not (sources.all() and np.isin(sources, self.views["camera"]).all()):
                self._be_wary(now)
        if not in_order:
            self.put_in_order()

    def _survey(self, now: float) -> None:
        sketches, count = self.sketches, len(self.views)
        recent = sketches[sketches["end"].searchsorted(now - _RECALL) :]
        self.views = layout.survey(recent, self.views, self.began + _FIRST_MOMENTS, now)
        self.next_survey = now + (_SURVEY_EVERY / 8 if self._clear_until(now) == -math.inf else _SURVEY_EVERY)
        if len(self.views) > count:
            self._be_wary(now)
        assign(sketches, self.views)
        self._date_drift(recent, now)

    def _date_drift(self, sketches: Records, now: float) -> None:
        views = self.views
        for number in np.flatnonzero(views["since"] == -math.inf).tolist():
            views["since"][number] = sketches["head"]["t"][sketches["view"] == number].min(initial=now)
        drifted = (abs(views["offset"] - views["settled"]) > TOLERANCE).any(axis=1)
        young = views["found"] > now - 3 * PATIENCE
        views["settled"][young] = views["offset"][young]
        first_time = drifted & ~young & (views["changed"][:, 0] == -math.inf)
        views["since"][first_time], views["settled"][first_time] = now, math.nan

    def _be_wary(self, now: float) -> None:
        """A track is reported when it ends, so slow traffic is slow to show a view."""
        speeds = np.sort(self.sketches["tail"]["speed"][-_SAMPLE:])
        crossing = _WAY / max(float(speeds[len(speeds) // 4]), _WAY / PATIENCE)
        self.wary_until = max(self.wary_until, now + max(_WARY, crossing))

    def _stays_calm(self, places: Integers) -> bool:
        """Whether these tracks, and those just before them, will raise no doubt once it is time to judge them."""
        sketches, views, firsts = self.sketches, self.views.copy(), np.full(len(self.views), math.inf)
        np.minimum.at(firsts, sketches["view"][places], sketches["end"][places])
        views["judged"] = np.maximum(views["judged"], firsts - _WARY)
        watch(sketches, views, self.began + _FIRST_MOMENTS, sketches["end"][-1] + PATIENCE, self._within, self._votes)
        return bool(views["doubt"].max() <= SUSPECT)

    def _clear_until(self, now: float) -> float:
        """No offset is in doubt for the tracks that ended by this time."""
        return -math.inf if now < self.wary_until else _undoubted_until(self.views, float(now))


@kernel
def _undoubted_until(views: Records, now: float) -> float:
    until = now
    for number in range(len(views)):
        view = views[number]
        if max(view["found"], view["changed"][0]) > now - PATIENCE and _is_unsettled(views, number):
            return -math.inf
        for where in range(2):
            if view["doubt"][where] > SUSPECT:
                until = min(until, max(view["doubt_since"][where], now - _EACH_NAT * view["doubt"][where]))
    return until


@inner
def _is_unsettled(views: Records, number: int) -> bool:
    """Whether a seam has traffic, and too few votes as yet. One whose cameras agree needs fewer."""
    view = views[number]
    agrees = view["changed"][0] == -math.inf
    for part in range(3):
        upstream = views[number - 1]["offset"][part] if number else 0.0
        agrees &= abs(view["offset"][part] - upstream) < TOLERANCE[part] / 2
    return bool(view["heads"][AT_SEAM] > 0 and view["evidence"]["count"] < (_SETTLED / 4 if agrees else _SETTLED))
