"""Conservation, Progress, Bounds and Determinism, whatever producers and workers do."""

import pytest

from lanestitch.stream.corridor.stitching import Road
from lanestitch.stream.corridor.task import CorridorTask
from tests.stream.mishaps import violations


def test_a_few_seeds():
    assert list(violations([*range(30), 635, 961])) == []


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
