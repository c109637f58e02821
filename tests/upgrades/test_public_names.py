"""A program or a script written against a release keeps working."""

from pathlib import Path

import pytest

import lanestitch
from tests.upgrades.surface import NEEDS, facts

RELEASES = sorted((Path(__file__).parent / "released").glob("*.txt"))


def breaches(release):
    """What the release offered and is gone, and what its calls and commands did not need and now do."""
    released, today = set(release.read_text().splitlines()), facts()
    gone = {fact for fact in released - today if NEEDS not in fact}
    return gone | {fact for fact in today - released if NEEDS in fact and fact.partition(NEEDS)[0] in released}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_is_still_there(release):
    assert breaches(release) == set()


@pytest.mark.parametrize(
    ("add", "expected"),
    [
        (lambda self, record, *, quickly=False: None, set()),
        (lambda self, record, quickly: None, {"library Stitcher.add needs quickly"}),
        (lambda self, *, record: None, {"library Stitcher.add takes record in place 1"}),
    ],
)
def test_an_addition_passes_and_a_break_does_not(monkeypatch, add, expected):
    monkeypatch.setattr(lanestitch.Stitcher, "add", add)
    assert breaches(RELEASES[0]) == expected
