"""What a user of the library sees, on scenes small enough to reason about."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from lanestitch import Fragment, ProgressMark, Reason, Settings, Stitcher
from lanestitch.stream.records.public import Roster
from lanestitch.stream.wire.encoding import decode_input
from tests.stream.traffic import START, accounted, chains, drive, exactly, rejects, simulated, stitch, trajectories


def tick_over(time):
    """A vehicle in a far lane, which moves the watermark."""
    return drive(f"clock{time}", time - 4, time, entered=time - 4, y=90.0)


def test_links_span_gaps_and_overlaps():
    (trajectory,) = stitch([drive("a", 0, 5), drive("b", 3.5, 9), drive("c", 12, 17)])
    assert trajectory.fragment_ids == ("a", "b", "c")
    assert [(link.predecessor, link.successor, link.gap) for link in trajectory.links] == [
        ("a", "b", -1.5),
        ("b", "c", 3.0),
    ]
    assert all(link.confidence > 0.99 for link in trajectory.links)
    np.testing.assert_allclose(trajectory.x_position, 60 * (trajectory.timestamp - START), atol=0.01)
    assert trajectory.imputed.sum() == 29


def test_a_contained_duplicate_merges_into_its_host_even_after_it_was_linked():
    (trajectory,) = stitch([drive("a", 0, 5), drive("copy", 7, 9), drive("host", 6, 14), drive("c", 15, 19)])
    assert trajectory.fragment_ids == ("a", "host", "copy", "c")
    assert [link.successor for link in trajectory.links] == ["host", "c"]


def test_a_neighbour_in_a_queue_is_no_duplicate():
    queue = [drive("behind", 5, 15, speed=2.0, entered=10), drive("ahead", 0, 20, speed=2.0)]
    assert chains(stitch(queue)) == [("ahead",), ("behind",)]


def test_two_equal_rivals_halve_the_confidence():
    results = stitch([drive("left", 0, 5, y=0.0), drive("right", 0, 5, y=12.0), drive("next", 8, 13, y=6.0)])
    assert [link.confidence for trajectory in results for link in trajectory.links] == [0.5]


def test_a_ghost_is_rejected_with_bytes_that_replay_it():
    ghost = drive("ghost", 30, 30.5, speed=20.0, y=40.0, length=9.0, camera="p3c1")
    (reject,) = rejects(stitch([drive("a", 0, 20), ghost]))
    assert (reject.reason, reject.fragment_id) == (Reason.FALSE_POSITIVE, "ghost")
    again = decode_input(reject.payload)
    assert (again.id, again.length, again.camera) == ("ghost", 9.0, "p3c1")
    np.testing.assert_allclose(again.x_position, ghost.x_position, atol=1e-4)


def test_a_stub_at_a_segments_edge_joins_its_neighbour():
    a = [drive("earlier", 0, 20, entered=-30, y=30.0, segment="a"), drive("stub", 30, 30.5, entered=10, segment="a")]
    results = stitch([Roster("default", {1: ("a", "b")}), *a, drive("b", 30.2, 40, entered=10, segment="b")])
    assert chains(results) == [("earlier",), ("stub", "b")]


def test_corridors_and_directions_never_mix():
    back = replace(drive("back", 6, 11), direction=-1)
    assert len(stitch([drive("a", 0, 5), drive("other", 6, 11, corridor="I-65"), back])) == 3


def test_a_trajectory_is_returned_once_no_successor_can_come():
    stitcher = Stitcher()
    assert stitcher.add(drive("a", 0, 5, speed=100.0)) == []
    assert stitcher.add(tick_over(135)) == []
    assert chains(stitcher.add(tick_over(154))) == [("a",)]
    assert chains(stitcher.finish()) == [("clock135",), ("clock154",)]


def test_progress_marks_release_sooner_but_not_while_a_track_is_open():
    stitcher = Stitcher()
    stitcher.add(drive("a", 0, 5, speed=100.0))
    assert stitcher.add(ProgressMark(START + 30, START + 6, 1)) == []
    assert stitcher.add(drive("b", 6, 32, speed=100.0)) == []
    released = [stitcher.add(ProgressMark(START + time, START + time, 1)) for time in range(33, 53)]
    assert chains([trajectory for batch in released for trajectory in batch]) == [("a", "b")]


def test_order_within_the_lateness_changes_nothing():
    scene, rng = (
        simulated(seed=1, traffic="queue", cut="harsh", length=1200, duration=100, segments=2),
        random.Random(0),
    )
    shuffled = sorted(scene.fragments, key=lambda fragment: fragment.timestamp[-1] + rng.uniform(0, 5))
    expected = exactly(stitch([scene.roster, *scene.fragments]))
    assert exactly(stitch([scene.roster, *shuffled])) == expected
    assert exactly(stitch([scene.roster, *scene.fragments], in_order=True)) == expected


def test_a_late_fragment_is_flagged_and_takes_its_predecessor():
    results = trajectories(stitch([drive("a", 0, 5), tick_over(60), drive("late", 6, 11)]))
    assert {trajectory.fragment_ids: trajectory.late for trajectory in results} == {
        ("a", "late"): True,
        ("clock60",): False,
    }


def test_a_late_stub_is_published_as_its_neighbours_may_be_gone():
    assert ("stub",) in chains(stitch([tick_over(400), drive("stub", 6, 6.3)]))


def test_a_reused_id_is_another_fragment():
    assert chains(stitch([drive("7", 0, 5), drive("7", 6, 11)])) == [("7", "7")]


def test_a_clock_a_year_ahead_does_not_move_the_watermark():
    year = 365 * 86400
    records = [drive("a", 0, 5), drive("wrong", year, year + 5, entered=year), drive("b", 6, 11)]
    results = stitch(records, clock=lambda: START + 20)
    assert [(reject.fragment_id, reject.reason) for reject in rejects(results)] == [("wrong", Reason.FUTURE)]
    assert [(trajectory.fragment_ids, trajectory.late) for trajectory in trajectories(results)] == [(("a", "b"), False)]


def bad(**changes):
    return replace(drive("bad", 1000, 1000.2), **changes)


@pytest.mark.parametrize(
    ("record", "reason", "cause"),
    [
        (bad(x_position=[1.0]), Reason.INVALID, "have 3, 1 and 3 values"),
        (bad(timestamp=[], x_position=[], y_position=[]), Reason.INVALID, "no sample"),
        (bad(y_position=[math.nan] * 3), Reason.INVALID, "no sample"),
        (bad(x_position=[0, math.inf, 1]), Reason.INVALID, "infinite"),
        (bad(x_position=["a", "b", "c"]), Reason.INVALID, "arrays of numbers"),
        (bad(x_position=None), Reason.INVALID, "arrays of numbers"),
        (bad(timestamp=[1.7e12] * 3), Reason.INVALID, "milliseconds"),
        (bad(direction=0), Reason.INVALID, "direction"),
        (bad(length=math.inf), Reason.INVALID, "length"),
        (bad(length="long"), Reason.INVALID, "length"),
        (bad(id=""), Reason.INVALID, "id is empty"),
        (bad(id=7.5), Reason.INVALID, "id must be text"),
        (bad(segment="\ud800"), Reason.INVALID, "Unicode"),
        (bad(camera="c" * 300), Reason.OVER_LIMIT, "camera has 300 characters"),
        (bad(timestamp=[0, 1, START]), Reason.OVER_LIMIT, "a day"),
        (drive("bad", 900, 1001), Reason.OVER_LIMIT, "max_samples"),
        (tick_over(1000), Reason.DUPLICATE, "same id"),
        (drive("bad", 0, 5), Reason.TOO_LATE, "horizon"),
        (ProgressMark(math.nan, 0, 1), Reason.INVALID, "progress mark"),
    ],
)
def test_a_bad_record_is_rejected_with_its_cause_and_the_rest_goes_on(record, reason, cause):
    seen = []
    stitcher = Stitcher(Settings(max_samples=1000), on_reject=seen.append)
    stitcher.add(tick_over(1000))
    stitcher.add(record)
    (reject,) = seen
    assert reject.reason is reason
    assert cause in reject.detail
    assert reject.payload
    assert chains(stitcher.finish()) == [("clock1000",)]


def test_a_nan_costs_its_sample_and_samples_may_come_in_any_order():
    t, x = START + np.array([3.0, 0, 1, 2, 2, 4, 5]), [180, 0, math.nan, 120, 999, 240, 300]
    (trajectory,) = stitch([Fragment("a", t, x, [6] * 7, 1)], Settings(smooth=False))
    assert trajectory.x_position.tolist() == [0, 120, 180, 240, 300]


def test_a_full_segment_rejects_and_then_makes_room():
    crowd = [drive(f"n{lane}", 0, 5, y=15.0 * lane) for lane in range(12)]
    results = stitch([*crowd, tick_over(400)], Settings(max_open_fragments=10))
    assert [(r.fragment_id, r.reason) for r in rejects(results)] == [(n, Reason.OVER_LIMIT) for n in ("n10", "n11")]
    assert ("clock400",) in chains(results)


def test_a_thousand_tracks_in_one_place_are_all_accounted_for():
    crowd = [drive(f"n{n}", 6 * (n % 2), 5 + 6 * (n % 2) + n / 1000, y=n / 100, rate=2) for n in range(1000)]
    crowd.sort(key=lambda fragment: fragment.timestamp[-1])
    assert accounted(stitch(crowd)) == sorted(fragment.id for fragment in crowd)


def test_a_parked_vehicle_is_cut_into_parts_and_holds_nothing_back():
    stitcher, published, most_open = Stitcher(), [], 0
    for start in range(0, 3 * 3600, 30):
        parked = drive(f"parked{start}", start, start + 29.5, speed=0.0, y=-10.0, rate=2)
        published += stitcher.add(parked) + stitcher.add(tick_over(start + 30))
        most_open = max(most_open, sum(status.open_fragments for status in stitcher._pipeline.status()))
        assert len(published) >= start / 30 - 10
    parts = [part for part in published + stitcher.finish() if part.fragment_ids[0].startswith("parked")]
    assert len(parts) == 3
    assert [part.continues for part in parts] == [None, parts[0].id, parts[1].id]
    assert parts[1].links[0].predecessor == parts[0].fragment_ids[-1]
    assert most_open < 160


def test_the_id_comes_from_the_content():
    alone = stitch([drive("a", 0, 5), drive("b", 6, 11)])
    among = stitch([tick_over(4), drive("a", 0, 5), drive("b", 6, 11)])
    assert len({trajectory.id for trajectory in alone + among}) == 2


def test_a_stitcher_takes_a_second_recording_after_a_finish():
    stitcher, ids = Stitcher(), []
    for _ in range(3):
        stitcher.add(drive("a", 0, 5))
        ids += [trajectory.id for trajectory in stitcher.finish()]
    assert ids == ids[:1] * 3
    assert stitcher.rejects == []


def test_a_users_link_cost_outranks_the_motion():
    def by_colour(earlier, later, cost):
        return cost if earlier.camera == later.camera else math.inf

    red, blue = {"camera": "red"}, {"camera": "blue"}
    crossed = [drive("r1", 0, 5, y=6.0, **red), drive("b1", 0, 5, y=18.0, **blue)]
    crossed += [drive("r2", 9, 14, y=18.0, **red), drive("b2", 9, 14, y=6.0, **blue)]
    assert chains(stitch(crossed)) == [("b1", "r2"), ("r1", "b2")]
    assert chains(stitch(crossed, link_cost=by_colour)) == [("b1", "b2"), ("r1", "r2")]


def test_a_link_cost_that_changes_nothing_changes_nothing():
    scene = simulated(seed=2, cut="harsh", length=900, duration=30, segments=2)
    records = [scene.roster, *scene.fragments]
    assert exactly(stitch(records, link_cost=lambda earlier, later, cost: cost)) == exactly(stitch(records))


@pytest.mark.parametrize(("cost", "count"), [(math.inf, 3), (math.nan, 3), (1e300, 3), (-math.inf, 1), (-1e300, 1)])
def test_any_link_cost_is_safe(cost, count):
    records = [drive("a", 0, 5), drive("copy", 7, 11), drive("b", 6, 12)]
    assert len(trajectories(stitch(records, link_cost=lambda *_: cost))) == count


@pytest.mark.parametrize(("others_end", "kept"), [(30.5, True), (32, False)])
def test_a_stub_is_kept_if_it_is_short_because_the_recording_ended(others_end, kept):
    others = [drive(f"n{lane}", 0, others_end, y=12.0 * lane) for lane in range(4)]
    assert (("stub",) in chains(stitch([drive("stub", 30, 30.5, entered=20, y=60.0), *others]))) is kept
