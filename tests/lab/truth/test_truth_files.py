from pathlib import Path

import numpy as np
import pytest

from lanestitch.errors import LanestitchError
from lanestitch.lab.truth.files import motion_writer, read_motion, read_truth, truth_writer
from lanestitch.lab.truth.known import Label, Motion

TRUTH = {"a": Label("31", 1200), "é": Label("", 5), "=c": Label("-7", 9)}
SAVED = "fragment_id,vehicle_id,samples\na,31,1200\né,,5\n'=c,'-7,9\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "truth.csv"


def test_the_truth_has_these_bytes(file):
    with truth_writer(file) as write:
        for fragment, label in TRUTH.items():
            write(fragment, label)
    assert file.read_bytes() == SAVED.encode()


def test_the_motion_has_these_bytes_and_reads_back(file):
    with motion_writer(file) as write:
        write(Motion("=a,b", np.array([1.7e9, 1.7e9 + 0.25]), np.array([5.0, 1.5]), np.array([-6.0, -6.25]), 15.5))
    assert file.read_text() == (
        'vehicle_id,t,x,y,length,width\n"\'=a,b",1700000000.0,5.0,-6.0,15.5,\n"\'=a,b",1700000000.25,1.5,-6.25,15.5,\n'
    )
    [(name, time, x, y, length, width)] = read_motion(file).values()
    assert (name, length, width) == ("=a,b", 15.5, None)
    assert np.stack([time - 1.7e9, x, y]).tolist() == [[0, 0.25], [5, 1.5], [-6, -6.25]]


@pytest.mark.parametrize(
    "content",
    [
        SAVED.encode("utf-8-sig"),
        SAVED.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        SAVED.replace(",", ";").replace("1200", "1.200").encode("cp1252"),
        SAVED.replace("1200", '"1,200"').encode(),
        SAVED.replace("31", "31.0").replace(",,", ",NaN,").replace("1200", "1200.0").encode(),
        f"Truth of the morning\n\n{SAVED}\nTotal,,1214\n".encode(),
        SAVED.replace("fragment_id,vehicle_id,samples", "Fragment ID,Vehicle ID,Samples").encode(),
        f"{SAVED}a,31,1200\n".encode(),
    ],
    ids=["mark", "utf-16", "german", "thousands", "data frame", "title and total", "letter case", "repeated row"],
)
def test_a_truth_as_people_save_it_is_the_same_truth(file, content):
    file.write_bytes(content)
    assert list(read_truth(file).items()) == list(TRUTH.items())


def test_without_samples_each_fragment_weighs_the_same(file):
    file.write_text("vehicle_id,fragment_id\n1,a\n")
    assert read_truth(file) == {"a": Label("1", 1)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAVED + "a,32,1200\n", r"truth.csv:5: fragment 'a' is in an earlier row"),
        (SAVED + ",32,4\n", r"truth.csv:5: the row has no fragment_id"),
        (SAVED + "d,32,2.5\n", r"truth.csv:5: samples must be a whole number"),
        (SAVED + "d,32,0\n", r"truth.csv:5: samples must be a whole number"),
        ("fragment_id,lane\na,1\n", "no column for vehicle_id"),
        ("", "truth.csv names no vehicle"),
    ],
)
def test_a_faulty_truth_is_refused_with_its_line(file, text, message):
    file.write_text(text, "utf-8")
    with pytest.raises(LanestitchError, match=message):
        read_truth(file)


def test_two_tracks_of_one_vehicle_are_refused(tmp_path):
    file = Path(tmp_path, "vehicles.jsonl")
    file.write_text('{"id": "7", "t": [0, 1], "x": [0, 50], "y": [6, 6]}\n' * 2)
    with pytest.raises(LanestitchError, match="more than one track of vehicle '7'"):
        read_motion(file)
