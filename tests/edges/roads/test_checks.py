"""What is no traffic on a road is refused by its likely cause, and placeholders are missing values."""

import numpy as np
import pandas as pd
import pytest

import lanestitch
from lanestitch.edges.roads.placeholders import without_placeholders
from tests.edges.roads.scenes import START, highway, in_degrees, on_map

ROAD = pd.DataFrame(highway())
DEGREES = pd.DataFrame(in_degrees(on_map(highway(), 20)))
CLOCK = ROAD.timestamp - START + 7 * 3600 + 59 * 60
DIGITS = CLOCK // 3600 * 10_000 + CLOCK // 60 % 60 * 100 + CLOCK % 60


def scaled(factor):
    return ROAD.assign(x=ROAD.x * factor, y=ROAD.y * factor)


def roundabout():
    """Each vehicle comes in along a radius, goes part of the way round, and leaves."""
    parts = []
    for vehicle in range(16):
        angle = np.clip(np.arange(-100, 300, 2.5), 0, 94 * (1 + vehicle % 2)) / 60
        radius = 60 + np.abs(np.arange(-100, 300, 2.5) - 60 * angle)
        points = radius * np.exp(1j * angle) * 1j**vehicle
        t = 5 * vehicle + np.arange(len(angle)) / 10
        parts.append(pd.DataFrame({"id": vehicle, "t": t, "x": points.real, "y": points.imag}))
    return pd.concat(parts)


NONSENSE = {
    "pixels": (scaled(3), {}, "pixels"),
    "centimetres": (scaled(30.48), {"units": "metres"}, "centimetres"),
    "feet as metres": (ROAD, {"units": "metres"}, "in feet .leave out --units metres"),
    "metres, by the lanes": (scaled(0.3048), {}, "the lanes are 3.7 apart.* --units metres"),
    "metres, by the sizes": (ROAD.assign(length=4.5, width=1.8), {}, "4.5 by 1.8.* --units metres"),
    "sizes in pixels": (ROAD.assign(length=90, width=40), {}, "40 wide.* pixels"),
    "miles": (ROAD.assign(x=60 + ROAD.x / 5280), {}, "miles or kilometres"),
    "shares of an image": (scaled(1 / 1500), {}, "shares of an image"),
    "degrees": (DEGREES.rename(columns={"lon": "x", "lat": "y"}), {}, "degrees.* longitude=NAME"),
    "swapped degrees": (DEGREES.assign(lat=DEGREES.lon - 20, lon=DEGREES.lat), {}, "swapped"),
    "a lane number": (ROAD.assign(y=np.rint(ROAD.y / 12) + 5), {}, "lane number.* lane=NAME"),
    "hhmmss": (ROAD.assign(timestamp=DIGITS), {}, "time of day.* --time-unit hhmmss "),
    "hhmmssfff": (ROAD.assign(timestamp=np.rint(DIGITS * 1000)), {}, "time of day.* hhmmssfff"),
    "hhmmssfff as ms": (ROAD.assign(timestamp=np.rint(DIGITS * 1000)), {"time_unit": "ms"}, "hhmmssfff"),
    "a date as digits": (ROAD.assign(timestamp=DIGITS + 20221122e6), {}, "date and time of day"),
    "a junction": (pd.concat([ROAD, ROAD.assign(id=ROAD.id + 5, x=ROAD.y + 700, y=ROAD.x - 700)]), {}, "junction"),
    "a side road": (pd.concat([ROAD, ROAD[ROAD.id < 50].assign(id=ROAD.id + 5, x=ROAD.y, y=ROAD.x)]), {}, "junction"),
    "a fork": (pd.concat([ROAD, ROAD.assign(id=ROAD.id + 5, y=ROAD.y + ROAD.x * 0.45)]), {}, "veer.* junction"),
    "a roundabout": (roundabout(), {}, "roundabout"),
}


@pytest.mark.parametrize("name", NONSENSE)
def test_nonsense_is_refused_by_its_cause(name):
    table, options, cause = NONSENSE[name]
    with pytest.raises(lanestitch.LanestitchError, match=cause):
        lanestitch.read(table, **options)
    assert len(lanestitch.read(table, coordinates="road", **options))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (scaled(0.3048), {"units": "metres"}),
        (ROAD.assign(timestamp=DIGITS), {"time_unit": "hhmmss"}),
        (ROAD.assign(timestamp=ROAD.timestamp - START), {}),
        (ROAD.assign(timestamp=(ROAD.timestamp - START) * 40), {}),
        (ROAD.assign(x=ROAD.id * 20 + ROAD.x % 0.5, y=ROAD.y.round(), direction=1), {}),
        (DEGREES, {"columns": {"x": "lon", "y": "lat"}}),
    ],
    ids=["metres", "digits", "from zero", "a crawl", "a standstill", "degrees as x and y"],
)
def test_traffic_passes_in_silence(table, options, caplog):
    assert len(lanestitch.read(table, **options)) == 72
    assert not caplog.text


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (scaled(4).assign(timestamp=(ROAD.timestamp - START) * 9), "the lanes are 48 apart, too far for a road"),
        (ROAD.assign(timestamp=np.rint((ROAD.timestamp - START) * 30)), "if they are frames"),
    ],
    ids=["a jam in pixels", "every third frame"],
)
def test_what_may_be_a_jam_gives_a_warning(table, doubt, caplog):
    assert len(found := lanestitch.read(table)) == 72
    assert doubt in caplog.text
    assert doubt in repr(found)


@pytest.mark.parametrize(
    ("t", "x", "y", "missing"),
    [
        ([5.0, 5.1, 5.2, -1, -1], [10, 20, 30, 40, 50], [6] * 5, [3, 4]),
        ([0.0, 0.1, -1], [10, 20, 30], [6] * 3, [2]),
        ([START, 0, START + 0.2, START + 0.3], [10, 20, 30, 40], [6] * 4, [1]),
        ([3.0, 0, 3.2, 3.3], [10, 20, 30, 40], [6] * 4, [1]),
        ([0, 0.6, 0.7, 0.8], [10, 70, 80, 90], [6] * 4, []),
        ([-2, -1, 0, 1], [10, 20, 30, 40], [6] * 4, []),
        ([1, 2, 3, 4], [500, -1, 520, 530], [6, -1, 6, 6], [1]),
        ([1, 2, 3, 4], [500, 510, 0, -9999], [6, 6, 0, 6], [2, 3]),
        ([1, 2, 3, 4], [0, 10, 20, 30], [0] * 4, []),
        ([1, 2, 3, 4], [-11, -1, 9, 19], [-1] * 4, []),
    ],
)
def test_placeholders_are_told_from_data(t, x, y, missing):
    assert np.flatnonzero(np.isnan(sum(without_placeholders(*np.array([t, x, y], float))))).tolist() == missing


@pytest.mark.parametrize("as_rows", [True, False])
def test_placeholders_cost_only_their_samples(as_rows):
    spoilt = ROAD.copy()
    spoilt.loc[[5, 6], "timestamp"], spoilt.loc[70, "timestamp"], spoilt.loc[[200, 300], ["x", "y"]] = -1, 0, -1
    spoilt.loc[400, "id"] = -1
    with pytest.warns(UserWarning, match="id -1 is a placeholder"):
        found = lanestitch.read(spoilt if as_rows else spoilt.groupby("id").agg(list))
    table = found.to_pandas()
    assert (len(found), len(table.dropna(subset=["timestamp", "x_position"]))) == (72, len(ROAD) - 6)
