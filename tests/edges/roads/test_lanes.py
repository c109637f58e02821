import numpy as np
import pytest

from lanestitch.edges.files import read_arrivals
from lanestitch.edges.roads.lanes import lane_centres


@pytest.mark.parametrize("direction", [1, -1])
def test_the_real_road_has_four_lanes_under_snow(shared, direction):
    fragments = [record for record, *_ in read_arrivals(shared / "bench/i24-snow.fragments.jsonl.gz")]
    y = np.concatenate([each.y_position for each in fragments if each.direction == direction])
    assert len(lane_centres(y, 1.0)) == 4


@pytest.mark.parametrize(
    ("crowds", "lanes"),
    [
        ([(6, 1.5, 5000), (20, 2.5, 5000), (27, 2.5, 1500), (39, 1.5, 5000)], 4),  # One lane leans on its neighbour.
        ([(6, 1.5, 5000), (20, 2.5, 5000), (39, 1.5, 5000)], 3),  # An empty strip.
        ([(6, 3, 5000), (21, 3, 5000), (36, 3, 5000)], 3),  # Wide lanes, and noise.
    ],
)
def test_a_lane_with_no_peak_is_found_only_where_it_has_traffic(crowds, lanes):
    random = np.random.default_rng(0)
    assert len(lane_centres(np.concatenate([random.normal(*crowd) for crowd in crowds]), 1.0)) == lanes
