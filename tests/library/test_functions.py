"""A notebook's way in and out."""

import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lanestitch
from lanestitch import Fragment
from tests.edges.roads.scenes import START, WHOLE, highway, vehicles

ROAD = pd.DataFrame(highway(4))
MOMENTS = pd.to_datetime((ROAD.timestamp * 1000).round().astype("int64"), unit="ms")
DATED = ROAD.assign(timestamp=MOMENTS.dt.tz_localize("UTC").dt.tz_convert("America/Chicago"))
SOURCES = {
    "pandas, shuffled": ROAD.sample(frac=1, random_state=1),
    "datetimes": ROAD.assign(timestamp=MOMENTS),
    "datetimes with a zone": DATED,
    "dates as text": DATED.astype({"timestamp": str}),
    "an index": DATED.set_index(["id", "timestamp"]),
    "ids as floats": ROAD.astype({"id": float}),
    "categories and nullable types": ROAD.astype({"id": "category", "x": "Float64"}).assign(
        length=pd.NA, odd=[{}] * len(ROAD)
    ),
    "backed by Arrow": DATED.convert_dtypes(dtype_backend="pyarrow"),
    "Polars": pl.from_pandas(DATED),
    "lazy Polars": pl.from_pandas(ROAD).lazy(),
    "Arrow": pa.concat_tables([pa.table(DATED[:77]), pa.table(DATED).slice(77)]),
    "a dictionary": ROAD.to_dict("list"),
    "records": ROAD.to_dict("records"),
    "numpy's records": ROAD.to_records(index=False),
    "a row a track": ROAD.groupby("id").agg(list),
    "a row a track, in Arrow": pa.table(DATED.groupby("id").agg(list).reset_index()),
    "fragments": [Fragment(name, each.timestamp, each.x, each.y, None) for name, each in DATED.groupby("id")][::-1],
}


@pytest.mark.parametrize("name", SOURCES)
def test_every_source_gives_the_same_fragments(name):
    found = lanestitch.read(SOURCES[name]).to_pandas().astype({"id": int}).sort_values(["id", "timestamp"])
    assert found[["id", "timestamp", "x_position", "y_position"]].to_numpy() == pytest.approx(ROAD.to_numpy(), abs=1e-6)


def test_an_array_names_its_columns_by_number():
    assert len(lanestitch.read(ROAD.to_numpy(), columns={"id": 1, "t": 2, "x": 3, "y": 4})) == 12


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_time_spans_count_from_zero(tmp_path, form):
    spans = ROAD.assign(timestamp=MOMENTS - MOMENTS.min())
    getattr(spans, f"to_{form}")(path := tmp_path / f"in.{form}")
    for source in spans, path:
        assert lanestitch.read(source)[0].timestamp[:2] == pytest.approx([0, 0.1])


def test_a_result_is_a_table_with_lanes_and_speeds():
    before = (table := pd.DataFrame(highway())).copy()
    result = lanestitch.stitch(table)
    assert vehicles(result.trajectories) == WHOLE
    assert table.equals(before)
    samples = result.to_pandas()
    assert len(samples) == result.to_arrow().num_rows == sum(len(each.timestamp) for each in result)
    assert result.to_arrow()["continues"].type == pa.string()
    usual = samples[samples.direction == 1].groupby("lane")[["y_position", "speed"]].median()
    assert usual.to_numpy() == pytest.approx(np.array([[-44, 96], [-32, 88], [-20, 80]]), abs=1)
    assert vehicles(lanestitch.stitch(lanestitch.read(table))) == WHOLE


def test_a_result_shows_its_rejects_by_cause_and_warns_of_many():
    with pytest.warns(UserWarning, match="most of the input was REJECTED: 12 of 12 records"):
        result = lanestitch.stitch(ROAD, max_samples=5)
    assert re.search(r"over_limit +12  first at table:\d+: \d+ samples", repr(result))
    assert len(result.rejects) == 12
    assert {"lane", "speed"} < set(result.to_pandas().columns) == set(result.to_arrow().column_names)


def test_a_stitcher_warns_too():
    stitcher = lanestitch.Stitcher()
    stitcher.add(Fragment("a", [0.0], [], [], 1))
    with pytest.warns(UserWarning, match="REJECTED: 1 of 1"):
        stitcher.finish()


@pytest.mark.parametrize(
    "times",
    [
        [datetime.fromtimestamp(START, UTC).replace(tzinfo=None) + timedelta(seconds=step) for step in (0, 0.5)],
        np.array([START * 1000, START * 1000 + 500]).astype("datetime64[ms]"),
        pd.Series(pd.to_datetime([START, START + 0.5], unit="s", utc=True)).dt.tz_convert("Asia/Tokyo"),
        pl.Series(pd.to_datetime([START, START + 0.5], unit="s")),
    ],
)
def test_a_fragment_takes_whole_numbers_and_datetimes(times):
    fragment = Fragment(np.int64(7), times, [0, 40], [6, 6], 1, segment=2, camera=3)
    assert (fragment.id, fragment.segment, fragment.camera) == ("7", "2", "3")
    assert list(fragment.timestamp) == [START, START + 0.5]


@pytest.mark.parametrize(
    ("source", "options", "error", "message"),
    [
        (ROAD.rename(columns={"id": "car"}), {}, lanestitch.LanestitchError, "(?s)no column for id.* car, .*In Python"),
        (ROAD, {"unit": "m"}, ValueError, "there is no option 'unit'"),
        ({"id": [1], "t": [1, 2]}, {}, lanestitch.LanestitchError, "as many values"),
        (ROAD.x, {}, TypeError, "not float"),
    ],
)
def test_a_wrong_call_names_the_cause(source, options, error, message):
    with pytest.raises(error, match=message):
        lanestitch.stitch(source, **options)


def test_the_public_names_are_listed():
    assert [name for name in dir(lanestitch) if not name.startswith("_")] == sorted(lanestitch.__all__)


def test_the_page_for_notebooks_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/notebook.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names := {})
    assert len(names["result"]) == 60
    assert Path("speeds.png").read_bytes().startswith(b"\x89PNG")
    assert names["result"].plot(colour="speed")._repr_png_().startswith(b"\x89PNG")


def test_no_table_library_is_loaded_until_a_file_needs_it():
    script = (
        "import sys, lanestitch.cli.worker, lanestitch.edges.kafka.worker.loop, lanestitch.library.functions;"
        "sys.exit(bool({'pyarrow', 'pandas', 'polars', 'matplotlib'} & sys.modules.keys()))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
