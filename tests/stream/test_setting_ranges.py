"""Each end of each stitching setting's documented range works."""

from collections import Counter
from dataclasses import fields

import pytest

from lanestitch import Settings, Stitcher
from tests.edges.kafka.traffic import recording

HUGE = 10**12
"""Stands for the upper end of a range that has none."""
ENDS = [
    (field.name, end)
    for field in fields(Settings)
    if field.metadata["least"] is not None
    for end in (field.metadata["least"], field.metadata["most"] or HUGE)
]


@pytest.fixture(scope="module")
def fragments():
    return recording(duration=20, directions=(1,))[1:]


@pytest.mark.parametrize(("name", "value"), ENDS)
def test_every_fragment_is_accounted_for(fragments, name, value):
    stitcher = Stitcher(Settings(**({"max_gap": 1} if name == "window" else {}) | {name: value}))
    trajectories = [each for fragment in fragments for each in stitcher.add(fragment)] + stitcher.finish()
    found = Counter(one for trajectory in trajectories for one in trajectory.fragment_ids)
    found.update(reject.fragment_id for reject in stitcher.rejects)
    assert found == Counter(fragment.id for fragment in fragments)
