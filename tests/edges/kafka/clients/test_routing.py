from collections import Counter

import pytest

from lanestitch.edges.kafka.clients.routing import road_partition, segment_key, segment_partition

ROSTER = {1: ("west", "middle", "east"), -1: ("west", "middle", "east")}


def places(roster, partitions, corridor="i24"):
    return {
        (direction, name): segment_partition(corridor, direction, name, roster, partitions)
        for direction, names in roster.items()
        for name in names
    }


def test_the_worked_example_in_the_manual():
    assert list(places(ROSTER, 8).values()) == [1, 2, 3, 0, 7, 6]
    assert segment_key("i24", -1, "ramp") == b"i24/-1/ramp"
    assert segment_partition("i24", -1, "ramp", ROSTER, 8) == 7
    assert (road_partition("i24", 1, 8), road_partition("i24", -1, 8)) == (1, 0)


@pytest.mark.parametrize("corridor", ["", "default", "Straße 7"])
@pytest.mark.parametrize("segments", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("directions", [(1,), (-1,), (1, -1)])
def test_segments_spread_evenly_over_partitions_and_workers(corridor, segments, directions):
    roster = dict.fromkeys(directions, tuple(map(str, range(segments))))
    partitions = places(roster, 8, corridor).values()
    for shares in (8, 4, 2):
        load = Counter(partition % shares for partition in partitions)
        assert max(load.values()) - min(load[share] for share in range(shares)) <= 1


def test_a_segment_added_at_the_end_moves_no_other():
    longer = {direction: (*names, "new") for direction, names in ROSTER.items()}
    assert places(ROSTER, 8).items() <= places(longer, 8).items()
