import json
import random
import subprocess
import sys
from pathlib import Path

import pytest


def lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def write_lines(path, documents):
    Path(path).write_text("".join(json.dumps(document) + "\n" for document in documents))


def test_the_json_has_this_layout(lanestitch):
    def drive(name, fragments, enters, x_to, off=0):
        x = range(0, x_to + 1, 100)
        samples = {"t": [enters + each / 100 for each in x], "x": [each + off for each in x], "y": [6] * len(x)}
        return {"id": name, "fragment_ids": fragments, **samples}

    write_lines(
        "out.jsonl", [drive("1", ["a", "b"], 0, 1000, 2), drive("2", ["c"], 2, 400), drive("3", ["e"], 20, 1000, 2)]
    )
    write_lines("vehicles.jsonl", [drive("A", [], 0, 1000), drive("B", [], 2, 1000), drive("C", [], 20, 1000)])
    Path("truth.csv").write_text("fragment_id,vehicle_id\na,A\nc,B\nb,A\nd,B\ne,C\nghost,\n")
    printed = lanestitch("evaluate", "out.jsonl", "--truth", "truth.csv", "--vehicles", "vehicles.jsonl", "--json")
    hota = json.loads(printed.out)["hota"]
    assert list(hota) == ["hota", "deta", "assa"]
    assert printed.out.replace(json.dumps(hota), "HOTA") == (
        '{"format_version": 1, "units": "feet", "score": {"fragments": 6, "vehicles": 3, "trajectories": 3, '
        '"whole": 0.6666666666666666, "breaks": 0.3333333333333333, "switches": 0.0, "idf1": 0.8888888888888888, '
        '"link_precision": 1.0, "link_recall": 0.5, "ghosts_kept": 0.0, "unlisted": 1, "repeated": 0, '
        '"sure": null, "sure_right": null}, '
        '"position_error": {"vehicles": 2, "along": 2.0, "across": 0.0, "along_imputed": null}, '
        '"plausibility": {"trajectories": 3, "span_road": 0.6666666666666666, "reverse": 0.0, '
        '"accelerate_implausibly": 0.0, "plausible_accelerations": 1.0, "collide": 0.0, "places": [{"corridor": '
        '"default", "direction": 1, "x_from": 400.0, "x_to": 500.0, "ended": 1, "began": 0, "passed": 3, '
        '"camera": null}]}, "hota": HOTA}\n'
    )


def test_stitching_improves_on_the_fragments(lanestitch, recording):
    truth = ["--truth", recording.truth, "--vehicles", recording.vehicles]
    before, after = (
        json.loads(lanestitch("evaluate", file, *truth, "--json").out)
        for file in (recording.fragments, recording.trajectories)
    )
    assert (before["score"]["link_recall"], before["score"]["ghosts_kept"]) == (0, 1)
    assert before["score"]["whole"] < 0.2 < 0.9 < after["score"]["whole"]
    assert 0 < after["position_error"]["along"] < 4
    assert before["hota"]["hota"] < 0.5 < after["hota"]["hota"]
    table = lanestitch("evaluate", recording.trajectories, *truth).out
    assert f"{after['score']['whole']:.1%}" in table
    assert f"{after['hota']['hota']:.1%}" in table
    assert f"{after['position_error']['along']:.2f}" in table


def test_it_points_at_a_camera_that_was_knocked_askew(lanestitch):
    lanestitch("simulate", "-o", "sound.jsonl", "--cut", "clean", "--lanes", "1", "--duration", "150")
    fragments = lines("sound.jsonl")
    for number, fragment in enumerate(fragments):
        if fragment["camera"] == "cam2":  # It keeps turning, as one offset would be corrected.
            fragment["y_position"] = [y + 200 + 20 * number for y in fragment["y_position"]]
    write_lines("faulty.jsonl", [{"pole": fragment.pop("camera"), **fragment} for fragment in fragments])
    lanestitch("stitch", "faulty.jsonl", "-o", "out.csv")
    printed = lanestitch("evaluate", "out.csv", "--fragments", "faulty.jsonl", "--columns", "camera=pole", "--json")
    places = json.loads(printed.out)["plausibility"]["places"]
    seen = [x for fragment in fragments if fragment["y_position"][0] > 100 for x in fragment["x_position"]]
    assert "cam2" in [place["camera"] for place in places[:3]]
    assert all(min(seen) - 200 < place["x_from"] < max(seen) + 100 for place in places[:3])


def test_holes_disorder_and_a_wild_clock_in_another_program_s_tracks_are_borne(lanestitch):
    track = {"id": "a", "t": [1.7e9 + 2, 1.7e9, None, 1.7e9 + 1, 1.7e9 + 3], "x": [100, 0, 7, 50, None], "y": [6] * 5}
    wild = {"id": "b", "t": [1.7e9, 8e9], "x": [0, 100], "y": [30, 30]}
    write_lines("out.jsonl", [track | {"direction": 1}, wild])
    found = json.loads(lanestitch("evaluate", "out.jsonl", "--json").out)["plausibility"]
    assert (found["trajectories"], found["reverse"], found["accelerate_implausibly"]) == (2, 0, 0)


def test_lists_of_fragments_alone_get_a_score_and_no_plausibility(lanestitch, recording):
    write_lines("ids.jsonl", [{"fragment_ids": each["fragment_ids"]} for each in lines(recording.trajectories)])
    bare, full = (
        json.loads(lanestitch("evaluate", file, "--truth", recording.truth, "--json").out)
        for file in ("ids.jsonl", recording.trajectories)
    )
    assert (bare["score"], bare["plausibility"]) == (full["score"] | {"sure": None, "sure_right": None}, None)


def test_a_shuffled_truth_is_noticed(lanestitch, recording):
    header, *rows = Path(recording.truth).read_text().splitlines()
    random.Random(0).shuffle(rows)
    Path("shuffled.csv").write_text("\n".join([header, *rows]))
    assert lanestitch("evaluate", recording.trajectories, "--truth", recording.truth).err == ""
    assert "order of last timestamp" in lanestitch("evaluate", recording.trajectories, "--truth", "shuffled.csv").err


def test_wrong_files_are_named(lanestitch, recording):
    Path("other.csv").write_text("fragment_id,vehicle_id\na,1\n")
    assert "same recording" in lanestitch("evaluate", recording.trajectories, "--truth", "other.csv", status=1).err
    assert "standard input" in lanestitch("evaluate", "-", "--truth", "-", status=2).err
    assert "gone.jsonl: No such file" in lanestitch("evaluate", "gone.jsonl", status=1).err


def test_it_agrees_with_the_independent_scorer_on_the_bench(lanestitch, shared):
    fragments, truth, vehicles = (
        shared / f"bench/i80-jam.{name}" for name in ("fragments.jsonl.gz", "truth.csv", "vehicles.csv.gz")
    )
    lanestitch("stitch", fragments, "-o", "out.jsonl")
    found = json.loads(lanestitch("evaluate", "out.jsonl", "--truth", truth, "--vehicles", vehicles, "--json").out)
    expected = json.loads(subprocess.check_output([sys.executable, shared / "tools/score.py", "out.jsonl", truth]))
    assert {name: found["score"][name] for name in expected} == pytest.approx(expected, abs=1e-4)
    assert 0 < found["position_error"]["along"] < 4


def test_hota_agrees_with_the_independent_scorer(lanestitch, shared):
    fragments, vehicles = (shared / f"bench/i80-jam.{name}" for name in ("fragments.jsonl.gz", "vehicles.csv.gz"))
    found = json.loads(lanestitch("evaluate", fragments, "--vehicles", vehicles, "--json").out)["hota"]
    expected = json.loads(subprocess.check_output([sys.executable, shared / "tools/hota.py", fragments, vehicles]))
    assert found == pytest.approx({name: expected[name] for name in found}, abs=1e-4)
