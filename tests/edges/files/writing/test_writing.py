"""What we write: its exact bytes, and that it reads back."""

import csv
import gzip
import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest

from lanestitch.edges.files import kind_of, open_writer, read_arrivals, read_trajectories
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import Finish, Fragment, Link, ProgressMark, Reason, Reject, Roster, Trajectory
from lanestitch.stream.wire.encoding import encode
from tests.edges.files.support import START, document, lines, save

GOLDEN = Path(__file__).parent / "golden"
FORMATS = ("jsonl", "json", "csv", "avro")
FORMULAS = ["=1+1", "+1", "-1+2", "@SUM(A1)", "\t=1", " =1", "'=1", '=A("b",c)', "a;=1", "a\n=1"]

T, X, Y = np.array([[START, START + 0.1, START + 0.2], [100.25, 91.0, 82.5], [-6.0, -6.125, -6.25]])
FRAGMENT = Fragment("a", T, X, Y, -1, "I-24", "s1", "Süd", 15.5, 6.0, 5.0, "van", 0.75)
BARE = Fragment("b", T[:1], X[:1], Y[:1], 1)
TRAJECTORY = Trajectory(
    *("0123456789abcdef01234567", "I-24", -1, ("a", "Süd,2"), T, X, Y),
    *(np.array([92.5, 88.75, 85.0]), np.array([False, True, False]), (Link("a", "Süd,2", 0.2, 0.995),)),
    *(15.5, 6.0, None, "van", True, "fedcba9876543210fedcba98"),
)
RECORDS = {
    "fragments": [FRAGMENT, BARE],
    "trajectories": [TRAJECTORY],
    "rejects": [
        Reject(Reason.FALSE_POSITIVE, "it links to no vehicle", "in.csv:2", encode(FRAGMENT), "a", "I-24", "s1"),
        Reject(Reason.TOO_LATE, "it is late", "in.jsonl:3", lines([document("c", samples=1)]).strip().encode(), "c"),
        Reject(Reason.UNDECODABLE, "not JSON", "fragments/0@7", b"\xff\x00"),
    ],
}


def write(path, kind, records, **options):
    with open_writer(path, kind, **options) as writer:
        for record in records:
            writer.write(record)
    return path


def assert_same(found, wanted):
    np.testing.assert_equal(list(map(asdict, found)), list(map(asdict, wanted)))


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("kind", RECORDS)
def test_the_bytes_are_those_of_version_1(tmp_path, kind, form):
    written = write(tmp_path / f"out.{form}", kind, RECORDS[kind]).read_bytes()
    golden = (GOLDEN / f"{kind}.{form}").read_bytes()
    if form == "avro":  # From the marker, a hash of the schema: the comments in the header are free to change.
        written, golden = (content[content.index(content[-16:]) :] for content in (written, golden))
    assert written == golden


@pytest.mark.parametrize("kind", RECORDS)
def test_parquet_holds_the_table_of_version_1(tmp_path, kind):
    """Its bytes name the release of pyarrow."""
    written = write(tmp_path / "out.parquet", kind, RECORDS[kind])
    assert pyarrow.parquet.read_table(written).equals(pyarrow.parquet.read_table(GOLDEN / f"{kind}.parquet"))


@pytest.mark.parametrize("form", [*FORMATS, "parquet"])
def test_version_1_reads_back(form):
    assert [kind_of(GOLDEN / f"{kind}.{form}") for kind in RECORDS] == list(RECORDS)
    assert_same([each.record for each in read_arrivals(GOLDEN / f"fragments.{form}")], [FRAGMENT, BARE])
    assert_same(read_trajectories(GOLDEN / f"trajectories.{form}"), [TRAJECTORY])
    encoded, text, noise = read_arrivals(GOLDEN / f"rejects.{form}")
    assert_same([encoded.record, text.record], [FRAGMENT, Fragment(**document("c", samples=1))])
    assert (noise.record.reason, noise.payload) == (Reason.UNDECODABLE, b"\xff\x00")


@pytest.mark.parametrize("form", FORMATS)
def test_gzip_holds_the_same_bytes_and_no_clock(tmp_path, form):
    plain, packed = (write(tmp_path / f"out.{form}{end}", "trajectories", [TRAJECTORY]) for end in ("", ".gz"))
    assert gzip.decompress(packed.read_bytes()) == plain.read_bytes()
    assert packed.read_bytes()[4:8] == bytes(4)
    assert_same(read_trajectories(packed), [TRAJECTORY])


@pytest.mark.parametrize("form", [*FORMATS, "parquet"])
def test_no_results_make_a_file_that_opens(tmp_path, form):
    assert list(read_trajectories(write(tmp_path / f"out.{form}", "trajectories", []))) == []


@pytest.mark.parametrize(("form", "old", "new"), [("jsonl", b'n":1}', b'n":2}'), ("csv", b",1\n", b",2\n")])
def test_a_newer_version_is_refused(tmp_path, form, old, new):
    for kind, reader in ("trajectories", read_trajectories), ("fragments", read_arrivals), ("rejects", read_arrivals):
        path = save(tmp_path / f"in.{form}", (GOLDEN / f"{kind}.{form}").read_bytes().replace(old, new))
        with pytest.raises(LanestitchError, match="has format_version 2: it needs a newer release"):
            list(reader(path))


def test_a_table_of_rejects_may_be_retitled(tmp_path):
    content = (GOLDEN / "rejects.csv").read_bytes().replace(b"payload,payload_base64", b"Payload,Payload Base64")
    assert list(read_arrivals(save(tmp_path / "in.csv", content)))[-1].payload == b"\xff\x00"


def test_json_has_the_layout_that_i24_releases(tmp_path):
    [found] = json.loads(write(tmp_path / "out.json", "trajectories", [TRAJECTORY]).read_bytes())
    released = {
        "_id": {"$oid": TRAJECTORY.id},
        "first_timestamp": START,
        "last_timestamp": START + 0.2,
        "starting_x": 100.25,
        "ending_x": 82.5,
        "timestamp": T.tolist(),
        "x_position": X.tolist(),
        "y_position": Y.tolist(),
        "direction": -1,
        "length": 15.5,
        "coarse_vehicle_class": 2,
    }
    assert {name: found[name] for name in released} == released


@pytest.mark.parametrize("text", FORMULAS)
def test_no_text_in_a_table_runs_as_a_formula(tmp_path, text):
    fragment = replace(FRAGMENT, id=text, corridor=text, segment=text, camera=text, vehicle_class=text)
    trajectory = replace(TRAJECTORY, id=text, corridor=text, fragment_ids=(text,), vehicle_class=text, continues=text)
    reject = Reject(Reason.INVALID, text, text, text.encode(), text, text, text)
    for kind, record in ("fragments", fragment), ("trajectories", trajectory), ("rejects", reject):
        with write(tmp_path / f"{kind}.csv", kind, [record]).open(newline="", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                words = [cell for name, cell in row.items() if name not in ("y_position", "direction")]
                assert not any(cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) for cell in words)
    assert_same([each.record for each in read_arrivals(tmp_path / "fragments.csv")], [fragment])
    assert_same(read_trajectories(tmp_path / "trajectories.csv"), [trajectory])
    assert next(read_arrivals(tmp_path / "rejects.csv")).payload == text.encode()


@pytest.mark.parametrize("form", ["jsonl", "json"])
def test_control_records_read_back(tmp_path, form):
    records = [Roster("I-24", {1: ("a", "b"), -1: ()}), ProgressMark(9.0, 7.5, -1, "I-24", "a"), Finish("e", ("I-24",))]
    assert [each.record for each in read_arrivals(write(tmp_path / f"in.{form}", "fragments", records))] == records


def test_another_programs_trajectories_are_read(tmp_path):
    theirs = document("t", samples=3, direction=-1) | {"direction": None, "fragment_ids": [["a", {"$oid": "b"}], "c"]}
    [found] = read_trajectories(save(tmp_path / "in.jsonl", lines([theirs])))
    assert (found.fragment_ids, found.direction) == (("a", "b", "c"), -1)
    assert found.speed == pytest.approx([90] * 3, abs=0.01)
    with pytest.raises(LanestitchError, match=r"in.jsonl:2 is not a trajectory: its arrays differ in length"):
        list(read_trajectories(save(tmp_path / "in.jsonl", lines([theirs, theirs | {"x_position": [1]}]))))


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("live", [False, True])
def test_only_a_live_file_outlasts_an_interruption(tmp_path, form, live):
    path, seen = tmp_path / f"out.{form}", []

    def interrupted():
        yield TRAJECTORY
        seen.append(path.exists() and TRAJECTORY.id.encode() in path.read_bytes())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write(path, "trajectories", interrupted(), live=live)
    assert seen == [live]
    assert [len(list(read_trajectories(each))) for each in tmp_path.iterdir()] == [1] * live
