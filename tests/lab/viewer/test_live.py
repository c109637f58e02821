"""A live road, with a clock of the test's own."""

from collections import Counter
from dataclasses import replace

import pytest

from lanestitch.lab.simulation import Scene, roster, simulate
from lanestitch.lab.viewer.live import MEMORY, LiveRoads
from lanestitch.lab.viewer.pulses import time_of
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, Finish, Reason, Reject, Roster, Trajectory
from lanestitch.stream.records.settings import Settings
from tests.lab.viewer.tracks import START, seen


class Watched:
    def __init__(self, store, now=START):
        self.store, self.now = store, now
        self.roads = LiveRoads(store, Settings(), clock=lambda: self.now)

    def send(self, *records, at=None):
        for record in records:
            self.now = at or max(self.now, self.now if isinstance(record, Finish | Roster) else time_of(record))
            self.roads.accept(record, self.now)
            self.roads.refresh()

    def wait(self, seconds):
        self.now += seconds
        self.roads.refresh()

    def drawn(self, layer):
        """The fragments of each vehicle."""
        question = "SELECT group_concat(m.id) FROM members m JOIN tracks USING (track) WHERE layer = ? GROUP BY track"
        loose = "SELECT id FROM tracks WHERE track IN (SELECT track FROM strokes0 WHERE layer = 'loose')"
        rows = self.store.ask(question, layer) + self.store.ask(loose) * (layer == "provisional")
        return sorted(sorted(row[0].split(",")) for row in rows)

    def notices(self):
        return [notice["text"] for notice in self.store.outline()["notices"]]


def final(*fragments):
    pipeline = Pipeline(Settings())
    (result,) = [one for each in fragments for one in pipeline.accept(Arrival(each))] + list(pipeline.finish())
    return result


@pytest.fixture
def live(store):
    return Watched(store)


def test_a_fragment_shows_at_once_is_then_linked_and_at_last_replaced(live):
    a, b = seen("a", 0, 4), seen("b", 5, 9)
    live.send(a, b)
    assert live.drawn("provisional") == [["a"], ["b"]]
    live.send(seen("c", 0, 4, enters=15))
    assert live.drawn("provisional") == [["a", "b"], ["c"]]
    for _ in range(2):  # As when a topic is read again.
        live.roads.drawing.add_final(final(a, b))
    live.wait(5)
    assert (live.drawn("provisional"), live.drawn("trajectory")) == ([["c"]], [["a", "b"]])


def test_the_workers_have_the_last_word_whenever_it_comes(live):
    a, b, c = seen("a", 0, 4), seen("b", 5, 9), seen("c", 0, 4, enters=15)
    live.roads.drawing.add_final(final(c))
    live.send(a, b, c, c)
    assert live.drawn("provisional") == [["a", "b"]]
    live.roads.drawing.add_final(final(a))
    assert live.drawn("provisional") == [["b"]]
    assert live.store.ask("SELECT start FROM tracks WHERE layer = 'provisional'")[0][0] >= START + 5
    live.roads.drawing.add_reject(Reject(Reason.FALSE_POSITIVE, "", "", b""), b)
    live.send(Finish("end", ("default",)))
    live.wait(5)
    assert live.store.outline()["roads"][0]["counts"] == {"fragment": 3, "trajectory": 2, "provisional": 0, "reject": 1}


def test_no_fragment_is_drawn_twice_or_lost_on_its_way(store):
    scene = Scene(length=1200, lanes=2, segments=2, duration=50, cut="clean")
    settings = Settings(max_fragment_duration=10, max_gap=5, window=5)
    live, workers, sent = Watched(store, scene.start), Pipeline(settings), Counter()
    live.send(roster(scene))
    list(workers.accept(Arrival(roster(scene))))
    fragments = simulate(scene).fragments
    for number, record in enumerate([*fragments, Finish("end", ("default",))]):
        live.send(record)
        sent.update([record.id] * (number < len(fragments)))
        for result in workers.accept(Arrival(record)):
            assert isinstance(result, Trajectory)
            live.roads.drawing.add_final(result)
        if number % 20 == 0:
            assert Counter(each for own in live.drawn("provisional") + live.drawn("trajectory") for each in own) == sent
    live.wait(5)
    assert (live.drawn("provisional"), sum(map(len, live.drawn("trajectory")))) == ([], len(fragments))


def test_a_silent_segment_is_named_and_marked_holds_nothing_back_and_recovers(live):
    live.send(Roster("default", {1: ("near", "far")}), seen("far", 10, 14, enters=-10, segment="far"))
    for second in range(0, 400, 4):
        live.send(seen(f"near{second}", 0, 4, enters=second, segment="near"))
    live.roads.problems = ["segment far in direction 1 of corridor default is silent", "no worker is running"]
    live.wait(2)
    assert live.notices() == [
        "Segment far in direction 1 of corridor default is silent: it has sent nothing for 398 s",
        "No worker is running",
    ]
    (finding,) = [each for each in live.store.outline()["roads"][0]["findings"] if each["kind"] == "silent"]
    assert (finding["begin"], finding["end"], finding["since"]) == pytest.approx((500, 700, START + 4), abs=0.1)
    assert len(live.roads._pipeline.preview()) < 70 < len(live.drawn("provisional"))

    live.roads.problems = []
    live.send(seen("again", 10, 14, enters=390, segment="far"))
    live.wait(2)
    assert live.notices() == []
    assert "silent" not in [each["kind"] for each in live.store.outline()["roads"][0]["findings"]]


def test_light_traffic_and_an_outage_are_no_silence(live):
    for enters in 0, 14, 44, 94:
        live.wait(START + enters + 3 - live.now)
        assert live.notices() == []
        live.send(seen(f"v{enters}", 0, 4, enters=enters))
    live.now += 300
    live.roads.pulses.excuse(live.now)
    live.wait(2)
    assert live.notices() == []
    live.wait(60)
    assert "is silent" in live.notices()[0]


def test_a_replay_has_its_own_clock_and_the_next_takes_its_place(live):
    for _ in range(2):
        live.send(seen("a", 0, 4, start=1e9), seen("b", 5, 9, start=1e9), at=live.now)
        live.send(Finish(str(live.now), ("default",)))
        live.wait(2)
        (road,) = live.store.outline()["roads"]
        assert (road["now"], road["counts"]["fragment"], live.drawn("provisional")) == (1e9 + 9, 2, [["a", "b"]])
        assert live.notices() == ["The recording of corridor default has ended"]
    live.send(seen("c", 0, 4, enters=10))
    live.wait(2)
    assert (live.store.outline()["roads"][0]["now"], live.notices()) == (None, [])


def test_what_is_old_is_forgotten(live):
    for second in range(0, int(1.3 * MEMORY), 40):
        live.send(fragment := seen(f"v{second}", 0, 4, enters=second))
        live.roads.drawing.add_final(replace(final(seen("x", 0, 4, enters=second)), fragment_ids=(fragment.id,)))
    oldest = live.store.ask("SELECT min(end) FROM tracks")[0][0]
    assert live.now - oldest == pytest.approx(MEMORY, abs=60)
    assert len(live.roads.drawing._seen) == pytest.approx(MEMORY / 40, abs=3)
