"""The command, from file to file."""

import json
import multiprocessing
import os
import random
import re
import stat
import sys
import zipfile
from pathlib import Path

import pytest

from lanestitch.edges.files import open_writer, read_trajectories
from lanestitch.errors import LanestitchError
from lanestitch.library import running
from lanestitch.stream.records.public import Fragment
from tests.edges.files.support import HEADER, document, lines, rows, save, table, traffic

FORMATS = [f"{form}{packing}" for form in ("jsonl", "json", "csv", "avro", "parquet") for packing in ("", ".gz")]
WHOLE = [tuple(f"car{car}-{camera}" for camera in range(3)) for car in range(3)]


@pytest.fixture(autouse=True)
def clean_input(tmp_path):
    save(tmp_path / "in.jsonl", lines(traffic()))


def vehicles(path):
    return sorted(each.fragment_ids for each in read_trajectories(path))


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_goes_in_and_comes_out(stitch, form):
    with open_writer(f"shuffled.{form}", "fragments") as writer:
        for each in random.Random(1).sample(traffic(), 9):
            writer.write(Fragment(**each))
    assert stitch("in.jsonl", "-o", f"out.{form}")[0] == stitch(f"shuffled.{form}", "-o", f"again.{form}")[0] == 0
    assert vehicles(f"out.{form}") == WHOLE
    assert Path(f"again.{form}").read_bytes() == Path(f"out.{form}").read_bytes()


@pytest.fixture
def second_core(monkeypatch):
    if sys.platform != "linux":
        pytest.skip("only Linux forks")
    monkeypatch.setattr(running, "WORTH_A_PROCESS", 0)
    monkeypatch.setattr(running, "has_second_core", lambda: True)


def test_a_second_core_gives_the_same_bytes(stitch, request):
    ghosts = [document(f"ghost{start}", start, y=60.0, samples=2) for start in range(0, 2000, 100)]
    save(Path("in.jsonl"), lines([*traffic(100), *ghosts, traffic()[4]]) + "junk\n")
    _, said = stitch("in.jsonl", "-o", "one.csv", "--rejects", "one.avro")
    request.getfixturevalue("second_core")
    _, said_again = stitch("in.jsonl", "-o", "two.csv", "--rejects", "two.avro")
    files = folder()
    assert (files["one.csv"], files["one.avro"]) == (files["two.csv"], files["two.avro"])
    assert len(vehicles("two.csv")) == 100
    assert re.sub(" in [0-9].*", "", said) == re.sub(" in [0-9].*", "", said_again)


def _fail(*_):
    raise LanestitchError("the disk is full")


@pytest.mark.parametrize(
    ("mishap", "message"), [(_fail, "the disk is full"), (lambda _: os._exit(9), "was ended with status 9")]
)
@pytest.mark.usefixtures("second_core")
def test_a_second_process_that_fails_leaves_nothing(stitch, monkeypatch, mishap, message):
    monkeypatch.setattr(running.Pipeline, "last_handoffs", mishap)
    status, said = stitch("in.jsonl", "-o", "out.jsonl")
    assert (status, list(folder()), multiprocessing.active_children()) == (1, ["in.jsonl"], [])
    assert message in said


def test_marks_leave_the_vehicles_whole(stitch):
    assert stitch("in.jsonl", "-o", "out.jsonl", "--marks")[0] == 0
    assert vehicles("out.jsonl") == WHOLE


def test_flags_describe_the_file(stitch):
    body = [[row[0], round(row[1] % 1000 * 1e3), *row[2:]] for row in rows(traffic())]
    text = table(body, ["Wagen, Nr", "Uhr", *HEADER[2:]], ";", lambda number: f"{number:.3f}".replace(".", ","))
    save(Path("in.txt"), text.encode("cp850"))
    flags = "--columns", "id=Wagen, Nr,t=uhr", "--time-unit", "ms", "--decimal", "comma", "--encoding", "cp850"
    assert stitch("in.txt", "-o", "out.jsonl", *flags)[0] == 0
    assert vehicles("out.jsonl") == WHOLE


def test_the_summary_accounts_for_every_record(stitch):
    save(Path("in.jsonl"), lines([*traffic(), traffic()[0], document("\x1b[2J", samples=0)]) + "junk\njunk\n")
    status, summary = stitch("in.jsonl", "-o", "out.jsonl")
    assert status == 0
    assert re.fullmatch(
        r"fragments in +13  in [\d.]+ s, [\d,]+ a second\n"
        r"trajectories out +3  of 9 fragments\n"
        r"rejects +4  not kept: add --rejects .*\n"
        r"  undecodable +2  first at in.jsonl:12: not JSON.*\n"
        r"  invalid +1  first at in.jsonl:11: .*\n"
        r"  duplicate +1  first at in.jsonl:10: .*\n",
        summary,
    )


@pytest.mark.parametrize("source", ["in.jsonl", "in.csv", "in.avro"])
@pytest.mark.parametrize("form", ["jsonl", "json", "csv", "avro.gz", "parquet"])
def test_rejects_can_be_replayed(stitch, source, form):
    with open_writer(source, "fragments") as writer:
        for each in traffic():
            writer.write(Fragment(**each))
    stitch(source, "-o", "direct.jsonl")
    _, summary = stitch(source, "-o", "none.jsonl", "--rejects", f"rejects.{form}", "--set", "stitching.max_samples=9")
    assert re.search("over_limit +9", summary)
    assert stitch(f"rejects.{form}", "-o", "replayed.jsonl")[0] == 0
    assert vehicles("replayed.jsonl") == WHOLE
    assert Path("replayed.jsonl").read_bytes() == Path("direct.jsonl").read_bytes()


def test_a_run_that_rejects_most_says_so(stitch):
    assert "REJECTED" not in stitch("in.jsonl", "-o", "out.jsonl")[1]
    said = stitch("in.jsonl", "-o", "out.jsonl", "--set", "stitching.max_samples=9")[1]
    assert "most of the input was REJECTED: 9 of 9 records, 9 of them as over_limit" in said


def test_several_files_and_a_zip_of_them_are_one_recording(stitch):
    save(Path("a.csv"), table(rows(traffic()[::2])))
    save(Path("b.json"), json.dumps(traffic()[1::2]))
    with zipfile.ZipFile("all.zip", "w") as archive:
        for name in "a.csv", "b.json":
            archive.write(name, f"day/{name}")
        archive.writestr("README.txt", "Tracks")
        archive.writestr("__MACOSX/day/._a.csv", b"\0")
    for inputs in ["a.csv", "b.json"], ["all.zip"]:
        assert stitch(*inputs, "-o", "out.jsonl")[0] == 0
        assert vehicles("out.jsonl") == WHOLE


def test_each_cameras_file_may_start_with_the_same_id(stitch):
    for name, x in ("a.csv", 1000.0), ("b.csv", 3000.0):
        save(Path(name), table(rows([document("1", x=x)])))
    stitch("a.csv", "b.csv", "-o", "out.jsonl")
    assert vehicles("out.jsonl") == [("1",), ("1/2",)]


def test_without_pyarrow_only_parquet_is_refused(stitch, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert stitch("in.jsonl", "-o", "out.csv")[0] == 0
    status, error = stitch("in.jsonl", "-o", "out.parquet")
    assert (status, error.count("\n"), "`tables` extra" in error) == (1, 1, True)


def test_a_reject_can_be_mended_in_an_editor(stitch):
    save(Path("in.jsonl"), lines([traffic()[0] | {"direction": "east"}, *traffic()[1:]]))
    stitch("in.jsonl", "-o", "out.jsonl", "--rejects", "rejects.jsonl")
    reject = Path("rejects.jsonl").read_text(encoding="utf-8")
    assert json.loads(reject)["source"] == "in.jsonl:1"
    save(Path("mended.jsonl"), lines(traffic()[1:]) + reject.replace('\\"east\\"', "1"))
    stitch("mended.jsonl", "-o", "out.jsonl")
    assert vehicles("out.jsonl") == WHOLE


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("in.jsonl -o in.jsonl", 2, "in.jsonl is the input"),
        ("in.jsonl -o ./sub/../in.jsonl", 2, "is the input"),
        ("in.jsonl -o soft.jsonl", 2, "is the input"),
        ("in.jsonl -o hard.jsonl", 2, "is the input"),
        ("in.jsonl -o old.jsonl --rejects in.jsonl", 2, "is the input"),
        ("in.jsonl -o new.jsonl --rejects ./new.jsonl", 2, "is named for two outputs"),
        ("in.jsonl -o - --rejects -", 2, "is named for two outputs"),
        ("in.jsonl -o out.zip", 2, "the name must end in .jsonl"),
        ("in.jsonl -o sub", 2, "sub is a folder"),
        ("in.xlsx -o old.jsonl", 2, "save the sheet as CSV"),
        ("- -o old.jsonl --marks", 2, "--marks needs a file"),
        ("in.jsonl -o old.jsonl --columns colour=c", 2, "there is no field 'colour'"),
        ("gone.jsonl -o old.jsonl", 1, "gone.jsonl: No such file"),
        ("in.jsonl -o old.jsonl --rejects gone/rejects.csv", 1, "gone/rejects.csv: No such file"),
        ("cut.json -o old.jsonl --rejects new.csv", 1, "cut.json is truncated"),
    ],
)
def test_a_refusal_is_one_line_and_touches_no_file(stitch, arguments, status, message):
    Path("sub").mkdir()
    Path("soft.jsonl").symlink_to("in.jsonl")
    Path("hard.jsonl").hardlink_to("in.jsonl")
    save(Path("old.jsonl"), "earlier results")
    save(Path("cut.json"), json.dumps(traffic())[:-99])
    before = folder()
    found, error = stitch(*arguments.split())
    assert (found, error.count("\n")) == (status, 1)
    assert message in error
    assert folder() == before


def test_a_replaced_output_keeps_its_link_and_its_mode(stitch):
    save(Path("real.jsonl"), "earlier results").chmod(0o600)
    Path("out.jsonl").symlink_to("real.jsonl")
    stitch("in.jsonl", "-o", "out.jsonl")
    assert vehicles("real.jsonl") == WHOLE
    assert Path("out.jsonl").is_symlink()
    assert stat.S_IMODE(Path("real.jsonl").stat().st_mode) == 0o600


def test_a_device_is_written_in_place(stitch):
    os.mkfifo("fifo")
    with os.fdopen(os.open("fifo", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert stitch("in.jsonl", "-o", "fifo")[0] == 0
        assert len(reader.read().splitlines()) == 3
    assert Path("fifo").is_fifo()
