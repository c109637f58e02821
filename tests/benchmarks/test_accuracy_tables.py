import gzip
import json
import re
import subprocess
import sys

import pytest

from benchmarks import accuracy, faults
from benchmarks.page import with_parts
from benchmarks.recordings import SETS, read_pairs, read_records, stitched
from lanestitch.edges.files import open_writer
from lanestitch.lab.simulation import Fault, Scene


def test_every_table_has_its_place_in_a_page_and_every_place_its_table():
    def figures(name):
        return dict.fromkeys(["joined"] if name.startswith("real/") else ["hota", "undivided"], 1)

    parts = accuracy.tables([accuracy.Result(name, figures(name)) for name in SETS])
    places = [name for page in accuracy.PAGES for name in re.findall(r"<!-- (\w+) -->", page.read_text("utf-8"))]
    assert sorted(places) == sorted([*parts, "accuracy", "scenes", "chance"])


def test_only_the_given_parts_of_a_page_change():
    page = "a\n<!-- one -->\nold\n<!-- /one -->\n<!-- two -->\nold\n<!-- /two -->\n"
    assert with_parts(page, {"two": r"\1", "three": "x"}) == page.replace("old\n<!-- /two", "\\1\n<!-- /two")


def test_sets_of_a_user_are_printed_and_leave_the_pages_alone(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(accuracy, "PAGES", [tmp_path / "absent.md"])
    with pytest.raises(SystemExit):
        accuracy.main([str(tmp_path)])
    with gzip.open(tmp_path / "mine.fragments.jsonl.gz", "wt") as file:
        for name, t, y in ("a", [0, 1, 2, 3], 6), ("b", [5, 6, 7, 8], 6), ("c", [5, 6, 7, 8], 30):
            print(json.dumps({"id": name, "t": t, "x": [90 * each for each in t], "y": [y] * 4}), file=file)
    (tmp_path / "mine.pairs.csv").write_text("fragment_a,fragment_b,same\na,b,1\nb,c,0\na,gone,1\n")
    accuracy.main([str(tmp_path)])
    assert "| `mine` |  | 2 | 1 | 1 | 0 | 4 | 1 |" in capsys.readouterr().out
    accuracy.main([str(tmp_path), "--without"])
    assert "| Lane changes | 0.500 |" in capsys.readouterr().out


def test_pairs_are_counted_as_the_independent_scorer_counts_them(shared, tmp_path):
    found = stitched(read_records(shared / "bench/real/i24-jam.fragments.jsonl.gz"))[::2]
    with open_writer(tmp_path / "out.jsonl", "trajectories") as writer:
        for trajectory in found:
            writer.write(trajectory)
    pairs = shared / "bench/real/i24-jam.pairs.csv"
    expected = subprocess.check_output([sys.executable, shared / "tools/pairs.py", tmp_path / "out.jsonl", pairs])
    assert accuracy.score_pairs(found, read_pairs(pairs)) == json.loads(expected)


def test_a_fault_is_counted_as_reported_and_a_healthy_road_is_not():
    road = {"traffic": "stop-and-go", "length": 2400, "duration": 200, "lanes": 2, "rate": 5, "seed": 202}
    faulty, healthy = (faults.outcome(Scene(**road, faults=own)) for own in ((Fault(clock=1, begin=1600),), ()))
    assert (faulty.is_reported, healthy.is_reported) == (True, False)
    assert any(faulty.close)
    assert not healthy.close
