"""Whatever the coordinates, the same vehicles come out, at the same speeds, and can be laid back on the map."""

import json

import fastavro
import numpy as np
import pandas as pd
import pytest

import lanestitch
from lanestitch.edges.roads import placing
from tests.edges.roads.scenes import WHOLE, highway, in_degrees, on_map, vehicles

ROAD = highway()
MAPS = {
    "1°": on_map(ROAD, 1),
    "5°": on_map(ROAD, 5),
    "90°": on_map(ROAD, 90),
    "-145°": on_map(ROAD, -145),
    "a bend from the x axis": on_map(ROAD, 0, 4000),
    "a bend about the x axis": on_map(ROAD, -5, 8000),
    "a bend of 86°": on_map(ROAD, 30, -1000),
    "degrees": in_degrees(on_map(ROAD, 60, 3000)),
}


def misses(fragments):
    """How far they are from the road's own coordinates, but for the origin."""
    table = fragments.to_pandas().astype({"id": int}).sort_values(["id", "timestamp"])
    return [np.ptp(table[f"{name}_position"] - ROAD[name]) for name in "xy"]


@pytest.mark.parametrize("name", MAPS)
def test_the_axis_is_found_from_the_traffic(name):
    found = lanestitch.read(MAPS[name])
    along, across = misses(found)
    # The axis lies among the lanes, where a bend is a little longer or shorter than at y = 0.
    assert along < 50 if "bend" in name or name == "degrees" else along < 1
    assert across < 1.5
    assert "x now runs along the axis" in repr(found)
    table, theirs = found.to_pandas().astype({"id": int}).sort_values(["id", "timestamp"]), MAPS[name]
    beside = {"longitude": "lon", "latitude": "lat"} if name == "degrees" else {"map_x": "x", "map_y": "y"}
    for ours, own in beside.items():
        assert table[ours].to_numpy() == pytest.approx(theirs[own], abs=1e-7 if name == "degrees" else 0.01)


@pytest.mark.parametrize("name", ["5°", "degrees"])
def test_the_vehicles_are_whole(name):
    result = lanestitch.stitch(MAPS[name])
    assert vehicles(result) == WHOLE
    assert result.to_pandas().speed.median() == pytest.approx(88, abs=1.5)


def test_road_coordinates_are_left_alone():
    found = lanestitch.read(ROAD)
    assert (misses(found), found.notes) == ([0, 0], [])
    assert "map_x" not in found.to_pandas()


def test_one_vehicle_that_changes_lanes_is_no_slanting_road():
    t = np.arange(0, 10, 0.1)
    (found,) = lanestitch.read({"id": [1] * 100, "t": t, "x": 60 * t, "y": 2.4 * t})
    assert found.y_position[-1] == 2.4 * t[-1]


@pytest.mark.parametrize("form", ["geojson", "csv", "points"])
def test_a_centreline_gives_the_origin_too(tmp_path, form):
    line = in_degrees(on_map({"x": np.arange(0.0, 1600, 150), "y": np.zeros(11)}, 60, 3000))
    given = points = np.column_stack((line["lon"], line["lat"])).tolist()
    if form == "geojson":
        pieces = [{"geometry": {"type": "LineString", "coordinates": each}} for each in (points[:5], points[:3:-1])]
        (given := tmp_path / "road.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": pieces}))
    elif form == "csv":
        pd.DataFrame(line)[["lat", "lon"]].to_csv(given := tmp_path / "road.csv", index=False)
    table = lanestitch.read(MAPS["degrees"], centreline=given).to_pandas().astype({"id": int})
    table = table.sort_values(["id", "timestamp"])
    assert table.x_position.to_numpy() == pytest.approx(ROAD["x"], abs=1)
    assert table.y_position.to_numpy() == pytest.approx(ROAD["y"], abs=0.3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ([(0, 0), (1000, 0)], "the traffic lies [\\d,]+ from the centreline"),
        ([(-86.6, 36), (-86.59, 36)], "the centreline is in degrees"),
        ([(1, 1), (1, 1)], "two points or more"),
        ({"type": "MultiLineString", "coordinates": [[[0, 0], [9, 9]], [[5, 5], [7, 7]]]}, "do not join"),
    ],
)
def test_a_wrong_centreline_is_refused(line, message):
    with pytest.raises(lanestitch.LanestitchError, match=message):
        lanestitch.read(MAPS["5°"], centreline=line)


def test_each_corridor_has_its_own_axis():
    both = pd.concat([pd.DataFrame(MAPS[name]).assign(corridor=name) for name in ("90°", "5°")])
    table = lanestitch.read(both).to_pandas()
    assert table.groupby("corridor").y_position.agg(np.ptp).to_numpy() == pytest.approx([88, 88], abs=2)


def test_a_slant_that_begins_late_in_a_file_is_not_missed(monkeypatch):
    monkeypatch.setattr(placing, "SAMPLED", 20)
    late = [*lanestitch.read(ROAD), *lanestitch.read(pd.DataFrame(MAPS["5°"]).assign(corridor="b"), coordinates="road")]
    with pytest.raises(lanestitch.LanestitchError, match="does not keep to the x axis: give --coordinates map"):
        lanestitch.read(late)
    assert len(lanestitch.read(late, coordinates="map").notes) == 2


@pytest.mark.parametrize("form", ["csv", "parquet", "jsonl", "json", "avro"])
def test_every_format_holds_the_users_own_coordinates(tmp_path, form):
    result, path = lanestitch.stitch(in_degrees(on_map(highway(3), 40))), tmp_path / f"out.{form}"
    result.write(path)
    if form == "avro":
        with path.open("rb") as file:
            table = pd.DataFrame(fastavro.reader(file))
    else:
        table = pd.read_json(path, lines=form == "jsonl") if "json" in form else getattr(pd, f"read_{form}")(path)
    assert list(table.latitude.explode()) == pytest.approx(list(result.to_pandas().latitude), abs=1e-9)
    again = {each.id: each.x_position for each in lanestitch.read(path)}
    assert all(np.array_equal(again[each.id], each.x_position) for each in result)


@pytest.mark.parametrize("spell", [int, "edge_{}".format])
def test_a_lane_number_stands_in_for_y(spell):
    table = {
        **ROAD,
        "lane": [spell(lane) for lane in np.rint((np.abs(ROAD["y"]) - 20) / 12 + 4 * (ROAD["y"] > 0)).astype(int)],
    }
    del table["y"]
    result = lanestitch.stitch(table)
    assert vehicles(result) == WHOLE
    assert "lane stands in for y" in repr(result)
