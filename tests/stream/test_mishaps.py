"""Conservation, Progress, Bounds and Determinism, whatever producers and workers do."""

import pytest

from lanestitch.stream.assembly.task import AssemblyTask
from lanestitch.stream.corridor.drafts import Drafts
from lanestitch.stream.corridor.stitching import Road
from lanestitch.stream.corridor.task import CorridorTask
from tests.stream.cluster import Cluster
from tests.stream.mishaps import violations


def test_a_few_seeds():
    assert list(violations(range(30))) == []


def test_a_road_releases_its_last_vehicles_before_it_forgets_their_retired_segments():
    assert list(violations([3608, 4521, 7159])) == []


def test_an_added_partition_catches_up_with_a_finish_that_is_no_longer_the_last():
    assert list(violations([4019])) == []


@pytest.mark.chaos
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("first", range(0, 10_000, 2500))
def test_ten_thousand_seeds(first):
    assert list(violations(range(first, first + 2500))) == []


def test_it_finds_the_road_that_waits_for_a_backlog_which_it_skips(monkeypatch):
    """Without the fix, reports from behind the road are queued, and count as a lead."""
    monkeypatch.setattr(Road, "_is_past", lambda *_: False)
    monkeypatch.setattr(
        CorridorTask, "_lead", lambda task, sender: len(feed.queue) if (feed := task._feed(sender)) else 0
    )
    _, fault = next(violations(range(200)))
    assert str(fault).startswith("Progress")


def _forgets_a_leg(restore):
    def faulty(task):
        restore(task)
        for keys in task._keys.values():
            del keys[1:]

    return faulty


def _by_the_present_number(send):
    return lambda drafts: (each._replace(home=drafts.new(each.vehicle.number).home) for each in send(drafts))


@pytest.mark.chaos
@pytest.mark.parametrize(
    ("owner", "name", "spoil"),
    [
        (AssemblyTask, "_restore", _forgets_a_leg),
        (Drafts, "send", _by_the_present_number),
        (Cluster, "catch_up", lambda _: lambda *_: None),
    ],
    ids=["restored legs", "a vehicle's home", "missed finishes"],
)
def test_it_finds_faults_in_assembly_and_in_growing(monkeypatch, owner, name, spoil):
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, spoil(getattr(owner, name)))
        seed, fault = next(violations(range(1000)))
    print(f"seed {seed}: {fault!r:.100}")
    assert list(violations([seed])) == []
