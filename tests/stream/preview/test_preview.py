import math
from collections import Counter

import numpy as np
import pytest

from lanestitch import ProgressMark, Settings, Stitcher
from tests.stream.traffic import START, chains, drive, exactly, simulated

ROSTER = {"default": {1: ("a", "b")}}


def watched(settings, every=4.0):
    """The results, and for each preview its time, its trajectories and the ids that had left the stitcher by then."""
    stitcher, results, previews, due = Stitcher(settings), [], [], -math.inf
    for fragment in scene().fragments:
        results += stitcher.add(fragment)
        if (now := fragment.timestamp[-1]) >= due and every:
            gone = [name for one in results for name in one.fragment_ids] + [r.fragment_id for r in stitcher.rejects]
            previews.append((now, stitcher.preview(), gone))
            due = now + every
    return results + stitcher.finish() + stitcher.rejects, previews


def scene():
    return simulated(traffic="queue", length=2400, lanes=2, segments=3, duration=200, rate=5)


def settings(**others):
    roster = {scene().roster.corridor: scene().roster.segments}
    return Settings(roster=roster, max_gap=15, window=15, max_fragment_duration=20, **others)


@pytest.fixture(scope="module")
def run():
    return watched(settings())


def test_it_changes_no_byte_of_the_results(run):
    assert exactly(run[0]) == exactly(watched(settings(), every=0)[0])


def test_every_fragment_that_ended_8_s_ago_is_in_one_place(run):
    for now, vehicles, gone in run[1]:
        places = Counter(gone + [name for one in vehicles for name in one.fragment_ids])
        assert max(places.values(), default=1) == 1
        assert {one.id for one in scene().fragments if one.timestamp[-1] <= now - 8} <= places.keys()


def test_it_has_the_links_of_the_final_result_and_few_others(run):
    final = {(link.predecessor, link.successor) for one in run[0] for link in getattr(one, "links", ())}
    segments = {one.id: one.segment for one in scene().fragments}
    kept, missed = [], []
    for _, vehicles, _ in run[1]:
        shown = {name for one in vehicles for name in one.fragment_ids}
        links = {(link.predecessor, link.successor) for one in vehicles for link in one.links}
        kept += [link in final for link in links]
        missed += [(a, b) not in links for a, b in final if segments[a] != segments[b] and {a, b} <= shown]
    assert np.mean(kept) > 0.98
    assert len(missed) > 1000
    assert np.mean(missed) < 0.05


def test_motion_is_on_one_grid_and_near_the_final_one(run):
    final = {one.fragment_ids: one for one in run[0] if hasattr(one, "links")}
    long = [one for one in run[1][-1][1] if len(one.fragment_ids) > 6 and one.fragment_ids in final]
    assert len(long) > 10
    for one in long:
        whole = final[one.fragment_ids]
        assert np.diff(one.timestamp) == pytest.approx(0.2, abs=1e-4)
        assert abs(one.x_position - np.interp(one.timestamp, whole.timestamp, whole.x_position)).max() < 3


@pytest.mark.parametrize("longest", [3600, 60])
def test_a_vehicle_keeps_its_id_through_all_stages_and_published_parts(longest):
    stitcher = Stitcher(Settings(roster=ROSTER, max_trajectory_duration=longest))
    ids, published = set(), []
    for time in range(0, 400, 5):
        published += stitcher.add(drive(f"f{time}", time, time + 6, segment="ab"[time >= 200]))
        for segment in "ab":
            published += stitcher.add(ProgressMark(START + time + 6, START + time + 5, 1, segment=segment))
        if time:
            (vehicle,) = stitcher.preview()
            ids.add(vehicle.id)
            assert vehicle.fragment_ids[-1] == f"f{time - 5}"
            assert vehicle.continues == (published[-1].id if published else None)
    assert len(ids) == 1
    assert bool(published) == (longest == 60)


def test_a_silent_segment_shows_its_last_fragment_and_a_finish_leaves_nothing():
    stitcher = Stitcher(Settings(roster=ROSTER))
    assert stitcher.preview() == []
    for fragment in (
        drive("a", 0, 6, segment="a"),
        drive("b", 5, 11, segment="b"),
        drive("c", 11, 19, y=30, segment="b"),
    ):
        stitcher.add(fragment)
    assert chains(stitcher.preview()) == [("a", "b")]
    stitcher.finish()
    assert stitcher.preview() == []


def test_a_link_that_the_user_forbids_is_not_shown():
    stitcher = Stitcher(Settings(roster=ROSTER), link_cost=lambda earlier, later, cost: math.inf)
    for fragment in (
        drive("a", 0, 6, segment="a"),
        drive("b", 5, 11, segment="b"),
        drive("c", 11, 19, y=30, segment="b"),
    ):
        stitcher.add(fragment)
    assert chains(stitcher.preview()) == [("a",), ("b",)]
