"""Two cameras that disagree by over half a queue's spacing, which moving traffic shows before the queue forms."""

import numpy as np
import pytest

from lanestitch.stream.records.public import Fragment, Roster
from tests.stream.cluster import Cluster
from tests.stream.traffic import END, START, chains, stitch

SPACING = 24.0
VIEWS = {"up": (0, 400), "down": (300, 700)}
QUEUE = 8


def sightings(vehicle, t, x, offset):
    for camera, (begin, end) in VIEWS.items():
        seen = (begin <= x) & (x <= end)
        shifted = x[seen] + (offset if camera == "down" else 0)
        yield Fragment(f"{vehicle} {camera}", START + t[seen], shifted, np.full(seen.sum(), 6.0), direction=1)


def traffic(offset, moving):
    """Some vehicles at 60 ft/s, well apart; then a queue that crawls through the overlap."""
    t = np.arange(0, 400, 0.2)
    paths = {f"free {n}": 60 * (t - 4 * n) for n in range(moving)}
    paths |= {f"queue {n}": 8 * (t - 200) - SPACING * n for n in range(QUEUE)}
    fragments = [fragment for vehicle, x in paths.items() for fragment in sightings(vehicle, t, x, offset)]
    expected = sorted((f"{vehicle} up", f"{vehicle} down") for vehicle in paths)
    return [Roster("default", {1: ("",)}), *sorted(fragments, key=lambda one: one.timestamp[-1])], expected


@pytest.mark.parametrize("offset", [-14, 14])
def test_moving_traffic_tells_a_queues_vehicles_apart(offset):
    records, expected = traffic(offset, moving=20)
    assert chains(stitch(records)) == expected
    records, expected = traffic(offset, moving=0)
    assert chains(stitch(records)) != expected


def test_a_restart_keeps_the_offset():
    records, expected = traffic(14, moving=20)
    cluster = Cluster(partitions=1)
    # The queue's first fragment has moved the watermark past all the lessons.
    cluster.send(records[: 2 - 2 * QUEUE])
    cluster.drain()
    cluster.segments[0].crash()
    cluster.send([*records[2 - 2 * QUEUE :], END])
    assert chains(cluster.drain()) == expected
