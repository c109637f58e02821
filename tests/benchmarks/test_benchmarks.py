"""The benchmarks run, and measure what they say. No test here judges a time."""

import gzip
import math
from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from benchmarks import delay, long_road, page, plain, solver, spread, stitching, workers
from benchmarks.__main__ import main
from benchmarks.bench import Bench, count_fragments, records_of
from benchmarks.figures import Figure, rounded
from lanestitch.edges.files import open_writer
from lanestitch.lab.simulation import Scene, simulate

SCENE = Scene(traffic="queue", cut="harsh", length=1000, lanes=2, segments=2, duration=60)


@pytest.fixture(scope="module")
def fragments():
    return simulate(SCENE).fragments


def written(path, fragments):
    with open_writer(path, "fragments") as writer:
        for fragment in fragments:
            writer.write(fragment)
    return path


@pytest.fixture
def bench(tmp_path, fragments, monkeypatch):
    monkeypatch.setattr(stitching, "ROUNDS", 1)
    with ExitStack() as stack:
        yield Bench(stack, tmp_path, written(tmp_path / "input.jsonl", fragments), 0.05)


def values(figures):
    found = {figure.name: figure.value for figure in figures}
    assert all(0 <= value < math.inf for value in found.values())
    return found


def test_the_command_prints_each_figure_beside_its_target(bench, fragments, capsys):
    assert main([str(bench.file), "--only", "stitch"]) == 0
    counted, ratio = (line for line in capsys.readouterr().out.splitlines() if line.startswith(("Frag", "'stitch' ")))
    assert counted.split()[-1] == str(len(fragments))
    assert ratio.split()[-5:] in (["at", "most", "2", "x", verdict] for verdict in ("met", "MISSED"))


@pytest.mark.parametrize("arguments", [["missing.jsonl"], ["--only", "nothing"], ["--record", "--scale", "0.5"]])
def test_wrong_usage_is_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)


def test_a_file_with_no_fragments_is_a_clear_failure(tmp_path, capsys):
    (tmp_path / "empty.jsonl").touch()
    assert main([str(tmp_path / "empty.jsonl"), "--only", "solver"]) == 1
    assert "empty.jsonl has no fragments" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["given.avro", "given.csv", "zipped.jsonl.gz"])
def test_any_format_becomes_json_lines(bench, fragments, name):
    bench.file = written(bench.folder / name, fragments)
    assert count_fragments(records_of(bench.fragments)) == len(fragments)
    if name.endswith(".gz"):
        assert bench.fragments.read_bytes() == gzip.decompress(bench.file.read_bytes())


@pytest.mark.parametrize(
    ("value", "limits", "cells"),
    [
        (2.0, {"at_most": 2}, ("2 x", "at most 2 x", "met")),
        (2.013, {"at_most": 2}, ("2.01 x", "at most 2 x", "MISSED")),
        (2987.6, {"at_least": 3000}, ("2,988 x", "at least 3,000 x", "MISSED")),
        (math.nan, {"at_most": 2}, ("nan x", "at most 2 x", "MISSED")),
        (0.12345, {}, ("0.123 x", "", "")),
    ],
)
def test_a_figure_is_judged_by_its_target(value, limits, cells):
    assert Figure("name", "what", value, "x", **limits).cells[1:] == cells


SOLVERS = [solver.solve_online, solver.solve_with_or_tools, solver.solve_with_scipy]


@pytest.mark.parametrize("solve", SOLVERS)
def test_each_solver_finds_a_known_optimum(solve):
    # Four nodes that cost 20 each alone, and a fifth that is best left out. Two links beat the single cheapest.
    ends = [[10] * 5, [10] * 5, [0, 0, 0, 0, -3], [0, 0, 0, 0, 1]]
    links = [[2, 2, 3], [0, 1, 0], [1, 2, 5]]
    assert solve(solver.Graph(*map(np.array, ends + links)))[1] == 40 + 2 + 5


def test_the_solvers_agree_on_the_stitchers_own_graph(bench, fragments):
    graph = solver.graph_of(records_of(bench.fragments))
    assert 0.9 * len(fragments) < len(graph.enter) <= len(fragments)
    assert len(graph.heads) > 50  # Enough links that agreement means something.
    (cost,) = {solve(graph)[1] for solve in SOLVERS}
    assert cost < (graph.enter + graph.exit + graph.include).sum()


def test_marks_cut_the_delay(bench):
    file = bench.simulated(Scene(length=1000, lanes=1, duration=900 / bench.scale))
    marked, unmarked = (delay.delays_of(records_of(file, marks=marks)) for marks in (True, False))
    assert len(marked) == len(unmarked) > 100
    assert min(marked) > 0
    assert np.median(marked) <= 30 < np.median(unmarked)


@pytest.mark.chaos
def test_ten_times_the_duration_is_compared(bench):
    found = values(stitching.longer_duration(bench))
    assert found["duration_time"] > 0
    assert 20 < found["stitch_memory"] < 2000


@pytest.mark.parametrize("form", ["jsonl", "avro", "csv", "parquet"])
def test_mere_reading_and_writing_keeps_all_the_data(tmp_path, fragments, form):
    plain.copy(written(tmp_path / f"in.{form}", fragments), tmp_path / f"copy.{form}")
    assert count_fragments(records_of(tmp_path / f"copy.{form}")) == len(fragments)


@pytest.mark.chaos
def test_a_worker_is_measured(bench, broker):
    bench.servers = broker.servers
    found = values(workers.one_worker(bench))
    assert found["worker_rate"] > 0
    assert found["checkpoint_catch_up"] > 0.1
    assert found["checkpoint_live"] > 0.1


def test_the_jam_gives_all_that_the_page_needs(bench, broker, monkeypatch):
    bench.servers = broker.servers
    scene = replace(workers.JAM, length=2000, lanes=2, segments=2, duration=1200)
    monkeypatch.setattr(workers, "JAM", scene)
    figures = list(workers.jam(bench))
    found = values(figures)
    assert found["jam_restart"] >= found["jam_first"] > 0
    assert 20 < found["jam_memory"] < 2000

    before = page.PAGE.read_text("utf-8")
    after = page.refreshed(before, figures, None)
    assert f"| Jam: peak memory of one worker | {rounded(found['jam_memory'])} MB |\n" in after
    assert after.partition("<!--")[0] == before.partition("<!--")[0]
    assert after.rpartition("-->")[2] == before.rpartition("-->")[2]


def test_the_page_has_a_row_of_delays_for_each_traffic(bench, monkeypatch):
    monkeypatch.setattr(delay, "_SCENES", {})
    monkeypatch.setattr(delay, "delays_of", mock.Mock(side_effect=[[0, 100], [200, 400]]))
    assert page.delays(list(delay.delay(bench))).splitlines()[2:] == ["| The input | 50 | 99 | 300 | 398 |"]


@pytest.mark.chaos
def test_only_the_linking_grows_with_the_road(bench, monkeypatch):
    monkeypatch.setattr(spread, "SHORT", replace(spread.SHORT, length=2000, lanes=1, segments=2, duration=6000))
    monkeypatch.setattr(spread, "TIMES", 4)
    figures = list(spread.spread(bench))
    found = values(figures)
    assert found["spread corridor checkpoint long"] > 2 * found["spread corridor checkpoint short"]
    assert found["spread segment checkpoint growth"] < 1.5
    assert [row.count("→") for row in page.spread(figures).splitlines()[2:]] == [5, 5, 5]


def test_every_fragment_of_a_long_road_is_accounted_for(bench, broker, monkeypatch):
    bench.servers = broker.servers
    monkeypatch.setattr(long_road, "ROAD", replace(long_road.ROAD, length=6000, lanes=1, segments=6, duration=2400))
    monkeypatch.setattr(long_road, "KAFKA", {"kafka.partitions": 2, "kafka.session_timeout": 6})
    monkeypatch.setattr(long_road, "WORKERS", 1)
    found = values(long_road.long_road(bench))
    assert found["long_fragments"] > 100
    assert found["long_missing"] == found["long_twice"] == 0
    assert found["long_whole"] > 0.8 * found["long_vehicles"]
