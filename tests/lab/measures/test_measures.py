"""Against traffic whose flow, density and speed are known in closed form, and against a simulation's truth."""

import numpy as np
import pandas as pd
import pytest

import lanestitch
from lanestitch import Fragment, Trajectory
from lanestitch.cli.main import main
from lanestitch.lab.measures.traffic import Cells, Traffic

START = 1_700_000_000.0


def stream(headway, speed, y, way=1, step=0.7):
    """Vehicles at one speed on 1,000 units of road. Samples are sparse, and fit no cell's borders."""
    t = np.append(np.arange(0, 1000 / speed, step), 1000 / speed)
    x = speed * t if way == 1 else 1000 - speed * t
    return [Fragment(f"{y}/{at}", START + at + t, x, np.full(len(t), y), way) for at in np.arange(-60, 120, headway)]


def steady(tracks, units="feet", **cells):
    grid = pd.DataFrame(Traffic(tracks, units, Cells(seconds=12, length=200, **cells)).grid())
    return grid[(grid.time_from >= START) & (grid.time_to <= START + 100)]


@pytest.mark.parametrize("way", [1, -1])
def test_steady_lanes_have_their_closed_form(way):
    tracks = stream(2, 88, 6, way) + stream(3, 22, 18, way)
    columns = ["flow_per_hour", "density_per_mile", "speed_mph"]
    lanes, together = steady(tracks, by_lane=True), steady(tracks)
    for lane, wanted in (1, [1800, 30, 60]), (2, [1200, 80, 15]):
        assert lanes[lanes.lane == lane][columns].to_numpy() == pytest.approx(np.tile(wanted, (40, 1)), 1e-5)
    # The mean over space, and not the 42 mph that a detector would give.
    assert together[columns].to_numpy() == pytest.approx(np.tile([3000, 110, 3000 / 110], (40, 1)), 1e-5)


def test_metres_give_kilometres():
    found = steady(stream(2, 25, 2), "metres")[["flow_per_hour", "density_per_km", "speed_kmh"]]
    assert found.to_numpy() == pytest.approx(np.tile([1800, 20, 90], (40, 1)), 1e-5)


def test_a_standing_queue_has_density_and_no_flow():
    t = START + np.arange(61.0)
    queue = [Fragment(str(x), t, np.full(61, x), np.zeros(61), 1) for x in np.arange(12.5, 500, 25)]
    grid = pd.DataFrame(Traffic(queue, "feet", Cells()).grid()).query("100 <= x_from < 400")
    assert grid.density_per_mile.to_numpy() == pytest.approx(5280 / 25)
    assert not grid[["flow_per_hour", "speed_mph"]].to_numpy().any()


def test_a_vehicle_has_one_travel_time_and_its_true_lane_changes():
    t = np.arange(0, 20.01, 0.1)
    # It strays over the line and back, and then moves two lanes.
    y = np.interp(t, [0, 2, 3, 4, 5, 8, 16], [6, 6, 12.5, 12.5, 6, 6, 30])
    arrays = (START + t, 50 * t, y, np.full(len(t), 50.0), t >= 15)
    parts = [
        Trajectory(name, "default", 1, (), *(each[span] for each in arrays), continues=earlier)
        for name, span, earlier in (("a", slice(100), None), ("b", slice(100, None), "a"))
    ]
    others = [*stream(9, 88, 6), *stream(9, 88, 18), *stream(9, 88, 30), Fragment("short", t, 10 * t, 0 * t + 6, 1)]
    cells = Cells(x_from=105, x_to=905, times=(START, START + 20))
    found = pd.DataFrame(Traffic(parts + others, "feet", cells).vehicles()).set_index("id")
    assert "b" not in found.index
    columns = ["travel_time", "distance", "first_lane", "last_lane", "lane_changes", "imputed"]
    assert list(found.loc["a", columns]) == pytest.approx([16, 800, 1, 3, 2, 3.1 / 16], abs=0.01)
    assert np.isnan(found.travel_time["short"])
    assert found.lane_changes.sum() == 2


def test_stitched_traffic_measures_as_its_truth(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scene = ["--traffic", "stop-and-go", "--duration", "90", "--length", "1200", "--lanes", "2"]
    assert main(["simulate", "-o", "in.avro", "--vehicles", "truth.csv", *scene]) == 0
    lanestitch.stitch("in.avro").write("out.parquet")
    cells = ["--seconds", "30", "--length", "200", "--x-from", "200", "--x-to", "1000"]
    assert main(["measure", "out.parquet", "-o", "grid.csv", "--vehicles", "times.jsonl", *cells]) == 0
    assert main(["plot", "out.parquet", "-o", "field.png", "--field", "--lane", "2"]) == 0
    # The truth is counted by its samples, which shares no code with the measures.
    truth, grid = pd.read_csv("truth.csv"), pd.read_csv("grid.csv")
    truth["step"], truth["move"] = (truth.groupby("vehicle_id")[name].diff() for name in "tx")
    truth = truth.assign(t=truth.t - truth.step / 2, x=truth.x - truth.move / 2).query("200 <= x < 1000")
    whole = grid[grid.time_to - grid.time_from == 30]
    assert len(whole) >= 8
    for cell in whole.itertuples():
        inside = truth[truth.t.between(cell.time_from, cell.time_to) & truth.x.between(cell.x_from, cell.x_to)]
        assert cell.density_per_mile == pytest.approx(inside.step.sum() / 6000 * 5280, 0.08)
        assert cell.flow_per_hour == pytest.approx(inside.move.sum() / 6000 * 3600, 0.08)
    spans = truth.groupby("vehicle_id").agg(time=("t", np.ptp), way=("x", np.ptp)).query("way > 785")
    assert pd.read_json("times.jsonl", lines=True).travel_time.median() == pytest.approx(spans.time.median(), 0.03)


def test_too_many_cells_are_refused():
    with pytest.raises(lanestitch.LanestitchError, match="choose larger ones"):
        Traffic(stream(60, 88, 6), "feet", Cells(seconds=0.001, length=0.01))
