"""The order in which `stitch` and `replay` take a file's records, and the sort behind it."""

import json
import math
import random
import tempfile
import tracemalloc

import pytest

from lanestitch.edges import sorting
from lanestitch.edges.files import open_recording
from lanestitch.edges.files.io import json_text, source
from lanestitch.edges.roads import placing, survey
from lanestitch.edges.sorting import Sorter
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import Finish, Fragment, ProgressMark, Roster
from tests.edges.files.support import START, arrivals, document, fragments, lines, save, traffic

ORDERS = {
    "sorted": lambda keys: keys,
    "reversed": lambda keys: keys[::-1],
    "shuffled": lambda keys: random.Random(2).sample(keys, len(keys)),
    "nearly sorted": lambda keys: sorted(keys, key=lambda key: key + 6 * math.sin(key)),
}


@pytest.fixture
def temporary_files(monkeypatch):
    """Every file that a sort opens, each with how many were open then."""
    opened, usual = [], tempfile.TemporaryFile

    def noted(**options):
        opened.append((usual(**options), 1 + sum(not file.closed for file, _ in opened)))
        return opened[-1][0]

    monkeypatch.setattr(tempfile, "TemporaryFile", noted)
    return opened


@pytest.mark.parametrize("order", ORDERS)
def test_the_sort_is_right_and_holds_few_files(monkeypatch, temporary_files, order):
    monkeypatch.setattr(sorting, "MEMORY", 20_000)
    monkeypatch.setattr(sorting, "FAN_IN", 3)
    keys = list(range(3000))
    with Sorter() as sorter:
        for key in ORDERS[order](keys):
            sorter.add((key,), key % 50)
        assert [key for (key,) in sorter] == keys
    assert (len(temporary_files) == 1) == order.endswith("sorted")
    assert max(count for _, count in temporary_files) <= 12
    assert all(file.closed for file, _ in temporary_files)


def test_a_sort_with_no_room_names_the_remedy(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(LanestitchError, match=r"cannot sort the input in .*gone.* set TMPDIR"), Sorter() as sorter:
        sorter.add((1,), sorting.MEMORY)


def test_a_bad_record_can_wait_on_disk(monkeypatch, tmp_path):
    monkeypatch.setattr(sorting, "MEMORY", 1000)
    fault, *others = arrivals(save(tmp_path / "in.jsonl", "junk\n" + lines(traffic())))
    assert (fault.record.reason, fault.payload, len(others)) == ("undecodable", b"junk", 9)


def test_ten_times_the_file_is_sorted_in_the_same_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(sorting, "MEMORY", 200_000)
    monkeypatch.setattr(sorting, "_BLOCK", 4000)
    monkeypatch.setattr(sorting, "FAN_IN", 3)
    for module in source, json_text:
        monkeypatch.setattr(module, "CHUNK", 1 << 14)
    for module in survey, placing:
        monkeypatch.setattr(module, "SAMPLED", 50)

    def peak(count):
        starts = random.Random(3).sample(range(count), count)
        path = save(tmp_path / "day.json", json.dumps([document(str(start), start, samples=60) for start in starts]))
        tracemalloc.start()
        try:
            with open_recording(path) as recording:
                assert sum(each.record.id == str(place) for place, each in enumerate(recording)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(3000) < 1.2 * peak(500)


def test_the_order_of_the_file_decides_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "MEMORY", 10_000)
    ties = [
        document("b"),
        document("a"),
        document("a", x=7.0),
        document("a", segment="s2"),
        document("a", 1, samples=20),
    ]
    documents, seen = traffic() + ties, []
    for seed in range(5):
        random.Random(seed).shuffle(documents)
        found = arrivals(save(tmp_path / "in.jsonl", lines(documents)), marks=True)
        seen.append([payload or record for record, _, payload in found])
    assert all(order == seen[0] for order in seen)
    keys = [(each.timestamp[-1], each.id) for each in fragments(tmp_path / "in.jsonl")]
    assert keys == sorted(keys)


def test_the_last_timestamp_is_that_of_the_latest_usable_sample(tmp_path):
    backwards = document("backwards", 10) | {"timestamp": document("", 10)["timestamp"][::-1]}
    spoilt = document("spoilt", samples=3) | {"timestamp": [START, START + 0.1, START + 99], "x_position": [1, 9, None]}
    path = save(tmp_path / "in.jsonl", lines([backwards, document("middle", 8), spoilt]))
    assert [each.id for each in fragments(path)] == ["spoilt", "middle", "backwards"]


def test_rosters_name_every_segment_in_the_file(tmp_path):
    documents = [
        document("a", corridor="I-24", segment="s2"),
        document("b", corridor="I-24", compute_node_id="s1"),
        document("c", corridor="I-24", segment="s1", direction=-1),
        document("unusable", corridor="I-24", segment="s9", samples=0),
        document("d"),
    ]
    with open_recording(save(tmp_path / "in.jsonl", lines(documents))) as recording:
        assert recording.rosters == [
            Roster("I-24", {1: ("s1", "s2"), -1: ("s1",)}),
            Roster("default", {1: ("default",)}),
        ]
        assert (recording.corridors, recording.fragments, recording.in_order) == (("I-24", "default"), 5, True)


def test_each_recording_in_a_file_is_sorted_alone(tmp_path):
    documents = [document("b", 50), document("a", 40), {"id": "one", "corridors": ["default"]}, document("c")]
    with open_recording(save(tmp_path / "in.jsonl", lines(documents))) as recording:
        assert not recording.in_order
        records = [each.record.id if isinstance(each.record, Fragment) else each.record for each in recording]
    assert records == ["a", "b", Finish("one", ("default",)), Roster("default", {1: ("default",)}), "c"]


def test_marks_name_the_oldest_open_track_exactly(tmp_path):
    chance = random.Random(4)
    documents = [
        document(str(number), chance.uniform(0, 60), samples=chance.randrange(2, 150), segment=chance.choice("ab"))
        for number in range(40)
    ]
    records = [each.record for each in arrivals(save(tmp_path / "in.jsonl", lines(documents)), marks=True)]
    times = [each.time if isinstance(each, ProgressMark) else each.timestamp[-1] for each in records]
    assert times == sorted(times)
    marks = [each for each in records if isinstance(each, ProgressMark)]
    assert len(marks) > 100
    for mark in marks:
        later = [each for each in documents if each["segment"] == mark.segment and each["timestamp"][-1] > mark.time]
        assert mark.oldest_open == min([mark.time, *(each["timestamp"][0] for each in later)])


def test_marks_skip_a_long_silence(tmp_path):
    path = save(tmp_path / "in.jsonl", lines([document("a", -1e8), document("b")]))
    assert 300 < len(arrivals(path, marks=True)) < 320
