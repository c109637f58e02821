"""What producers do wrong stops no road, and what it spoils says so."""

import logging
from dataclasses import replace

import pytest

from lanestitch.association.window.window import Window
from lanestitch.stream.assembly import stitching as assembly
from lanestitch.stream.corridor.task import MAX_LEAD
from lanestitch.stream.records import checks
from lanestitch.stream.records.public import Finish, Reason, Roster
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.wire.encoding import decode_input
from tests.stream.cluster import Cluster
from tests.stream.traffic import END, START, accounted, chains, drive, exactly, rejects, stitch, trajectories

THREE = Roster("default", {1: ("a", "b", "c")})
BRISK = Settings(max_gap=12, window=12, max_fragment_duration=8, idle_timeout=10, smooth=False)


def cars(times, segments="abc"):
    """Each is seen for 4 s by each segment in turn."""
    fragments = [
        drive(f"{name}{time}", time + 5 * place, time + 5 * place + 4, entered=time, rate=2, segment=name)
        for time in times
        for place, name in enumerate("abc")
        if name in segments
    ]
    return sorted(fragments, key=lambda fragment: fragment.timestamp[-1])


def live(cluster, fragments, step=20, speed=4):
    """Send them as time passes, `speed` times as fast as the road."""
    fragments = list(fragments)
    while fragments:
        until = fragments[0].timestamp[-1] + step
        cluster.send(each for each in fragments if each.timestamp[-1] < until)
        fragments = [each for each in fragments if each.timestamp[-1] >= until]
        cluster.wait(step / speed)


def road(cluster):
    return cluster.corridor.task.status()[0]


def states(cluster):
    return [(feed.segment, feed.state) for feed in road(cluster).feeds]


def names(fragments):
    return sorted(fragment.id for fragment in fragments)


@pytest.mark.parametrize("seconds", [200, 1000])
def test_the_backlog_of_a_segment_that_was_down_comes_out_late_and_the_road_goes_on(seconds):
    cluster, back = Cluster(BRISK), 100 + seconds
    sent = cars(range(0, back + 200, 10))
    backlog = [each for each in sent if each.segment == "b" and 100 <= each.timestamp[-1] - START < back]
    cluster.send([THREE])
    live(cluster, (each for each in sent if each.timestamp[-1] - START < back and each not in backlog))
    cluster.send(backlog)
    while cluster.read(partition := cluster.segments[1], 100) or cluster.read(partition := cluster.corridor, 100):
        cluster.commit(partition)
        assert road(cluster).open_fragments < 30
    live(cluster, (each for each in sent if each.timestamp[-1] - START >= back))
    assert (f"a{back + 50}", f"b{back + 50}", f"c{back + 50}") in chains(cluster.results)  # With no finish.
    late = next(feed.late for feed in road(cluster).feeds if feed.segment == "b")
    cluster.send([END])
    assert accounted(cluster.drain()) == names(sent)
    bridged = {"b" + chain[0][1:] for chain in chains(cluster.results) if [name[0] for name in chain] == ["a", "c"]}
    again = [each for each in trajectories(cluster.results) if each.fragment_ids[0] in bridged]
    assert len(again) > len(backlog) / 2
    assert all(each.late for each in again)
    assert late == sum(each.late for each in trajectories(cluster.results))
    assert (seconds / 2 > MAX_LEAD) == (seconds == 1000)


def test_with_no_roster_the_segments_of_a_backlog_are_learned_before_any_tick():
    cluster, sent = Cluster(BRISK, partitions=3), cars(range(0, 900, 10))
    cluster.send(sent)
    for partition in cluster.segments:
        for each in partition, cluster.corridor:
            cluster.look(each)
            cluster.read(each)
            cluster.commit(each)
    assert len(cluster.drain()) > 80
    cluster.send([END])
    assert exactly(cluster.drain()) == exactly(stitch([THREE, *sent], BRISK))


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_clock_that_is_hours_behind_holds_the_road_only_for_a_while(from_the_start):
    cluster, sent = Cluster(BRISK), cars(range(0, 600, 10))
    wrong = [each for each in sent if each.segment == "b" and (from_the_start or each.timestamp[0] > START + 100)]
    cluster.send([THREE])
    for time in range(0, 640, 10):
        due = [each for each in sent if time <= each.timestamp[-1] - START < time + 10]
        cluster.send(replace(each, timestamp=each.timestamp - 7200) if each in wrong else each for each in due)
        cluster.wait(5)
        if time == 500:
            assert ("a400", "c400") in chains(cluster.results)
            assert ("b", "left behind" if from_the_start else "idle") in states(cluster)
    cluster.send([END])
    assert accounted(cluster.drain()) == names(sent)


def test_a_segment_that_gains_on_the_others_is_waited_for():
    cluster, sent = Cluster(BRISK), cars(range(0, 2400, 20))
    cluster.send([THREE, *(each for each in sent if each.segment != "b" and each.timestamp[-1] < START + 1200)])
    for time in range(0, 1200, 40):
        for own, low, high in ("ac", 1200 + time, 1240 + time), ("b", 2 * time, 2 * time + 80):
            cluster.send(each for each in sent if each.segment in own and low <= each.timestamp[-1] - START < high)
        cluster.wait(5)
        if time == 200:
            assert max(feed.behind for feed in road(cluster).feeds) == pytest.approx(960, abs=30)
            assert road(cluster).waits_for == "segment b"
    cluster.send([END])
    assert exactly(cluster.drain()) == exactly(stitch([THREE, *sent], BRISK))


def test_a_finish_that_reached_one_partition_lapses_and_the_next_is_whole():
    cluster, first, second = Cluster(BRISK), cars(range(0, 400, 10)), cars(range(-5000, -4900, 10))
    cluster.send([THREE, *first[:30]])
    cluster.send([Finish("cut short", ("default",))], only=[0])
    live(cluster, first[30:])
    assert ("a300", "b300", "c300") in chains(cluster.results)
    cluster.send([END])
    assert accounted(cluster.drain()) == names(first)
    cluster.results.clear()
    cluster.send([THREE, *second, Finish("again", ("default",))])
    assert exactly(cluster.drain()) == exactly(stitch([THREE, *second], BRISK))


def test_a_segment_that_has_retired_or_moved_is_not_silent_and_one_that_has_died_is(caplog):
    cluster = Cluster(BRISK, partitions=3)
    cluster.send([THREE])
    live(cluster, cars(range(0, 100, 10)))
    cluster.places["default", 1, "a"] = 1
    cluster.send([Roster("default", {1: ("a", "b")})])
    with caplog.at_level(logging.INFO):
        live(cluster, cars(range(120, 400, 10), "a"))
        assert sorted(states(cluster)) == [("a", "open"), ("b", "idle")]
        assert not any(feed.split for feed in road(cluster).feeds)
        live(cluster, cars([400], "ab"))
    assert "segment b in direction 1 of corridor default is idle" in caplog.text
    assert "segment b in direction 1 of corridor default sends again" in caplog.text


def test_a_segment_on_several_partitions_is_noticed():
    cluster = Cluster(BRISK)
    for number, fragment in enumerate(cars(range(0, 100, 10), "a")):
        cluster.places["default", 1, "a"] = number % 2
        cluster.send([fragment])
    cluster.drain()
    assert [feed.split for feed in road(cluster).feeds] == [True, True]


def failing(real, is_poisoned):
    def call(*arguments):
        if is_poisoned(*arguments):
            raise ZeroDivisionError("poison")
        return real(*arguments)

    return call


def holds_car_300(window, samples, *_):
    """Not one of the first, which all wait for calibration together."""
    return (samples[0] == START + 300).any()


@pytest.mark.parametrize("where", ["admission", "segment", "corridor", "assembly"])
def test_a_record_that_makes_any_stage_raise_costs_only_the_traffic_around_it(monkeypatch, where):
    cluster, sent = Cluster(BRISK), cars(range(0, 400, 10))
    cluster.send([THREE, *sent, END])
    if where == "corridor":
        for partition in cluster.segments:
            cluster.read(partition)
    owner, name, is_poisoned = {
        "admission": (checks, "checked_fragment", lambda fragment, *_: fragment.id == "a300"),
        "assembly": (assembly, "build_trajectory", lambda _, __, legs, *more: legs[0].piece.chain[0].id == "a300"),
    }.get(where, (Window, "describe_nodes", holds_car_300))
    monkeypatch.setattr(owner, name, failing(getattr(owner, name), is_poisoned))
    results = cluster.drain()
    assert accounted(results) == names(sent)
    assert sum(len(chain) == 3 for chain in chains(results)) >= 33
    spoilt = [each.fragment_id for each in rejects(results)]
    assert "a300" in spoilt + [each.fragment_ids[0] for each in trajectories(results) if each.late]
    for reject in rejects(results):
        assert (reject.reason, decode_input(reject.payload).id) == (Reason.INVALID, reject.fragment_id)
        assert "ZeroDivisionError: poison" in reject.detail
    for partition in cluster.everything:
        partition.crash()


def grown(cluster, count):
    shares = cluster.shares()
    cluster.add_assemblies(count)
    cluster.add_segments(count)
    cluster.catch_up(shares)
    cluster.tell_all()


def test_partitions_are_added_while_the_road_is_recordings_behind():
    cluster = Cluster(BRISK)
    records = [each for n in range(4) for each in (THREE, *cars([100 * n]), Finish(str(n), ("default",)))]
    cluster.send(records[:-5])
    for partition in cluster.segments:
        cluster.read(partition)
        cluster.commit(partition)
    grown(cluster, 3)
    cluster.places.clear()
    cluster.send(records[-5:])
    assert exactly(cluster.drain()) == exactly(stitch(records, BRISK))


@pytest.mark.parametrize("finishes", [False, True])
def test_a_road_waits_for_the_slow_worker_of_a_segment_that_has_moved(finishes):
    cluster = Cluster(BRISK, partitions=1)
    cluster.send([THREE, *cars([0, 10])])
    cluster.drain()
    grown(cluster, 2)
    cluster.places["default", 1, "b"] = 1
    first = cluster.segments[0]
    for times in [30, 40], [50, 60, 70, 80]:
        cluster.now += 1 if finishes else 20
        cluster.send([*cars(times), *[END] * (finishes and 80 in times)])
        for partition in first, first, cluster.corridor, cluster.corridor:
            cluster.look(partition)
            cluster.read(partition)
            cluster.commit(partition)
    cluster.send([END])
    assert chains(cluster.drain()) == sorted(tuple(names(cars([time]))) for time in [0, 10, *range(30, 90, 10)])
    assert not any(each.late for each in trajectories(cluster.results))
