"""JSON Lines and JSON arrays, as programs and people write them."""

import codecs
import gzip
import json
import math
from datetime import UTC, datetime

import pytest

from lanestitch.edges.files.io import json_text, source
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import Reason
from tests.edges.files.support import HEADER, arrivals, document, faults, fragments, lines, read, rows, save, traffic

LINES = lines(traffic())
SAMPLES = [dict(zip(HEADER, row, strict=True)) for row in rows(traffic())]
ARRAY = json.dumps(traffic(), ensure_ascii=False)


def changed(field, change, name=None):
    return lines(
        {k: v for k, v in each.items() if k != field} | {name or field: change(each[field])} for each in traffic()
    )


def with_times(spell):
    return changed("timestamp", lambda times: list(map(spell, times)))


SAVED = {
    "lines": LINES,
    "array": ARRAY,
    "indented array": json.dumps(traffic(), indent=2),
    "indented objects": "\n".join(json.dumps(each, indent=2) for each in traffic()),
    "under a key": json.dumps({"site": "[{", "units": {"x": "ft"}, "lanes": 3, "tracks": traffic(), "count": 9}),
    "under a key, indented": json.dumps({"tracks": traffic()}, indent=2),
    "one line a sample": lines(SAMPLES[::-1]),
    "an array of samples": json.dumps(SAMPLES),
    "samples under a key": json.dumps({"data": SAMPLES}),
    "a list for each column": json.dumps({name: [each[name] for each in SAMPLES] for name in HEADER}),
    "as pandas writes it": json.dumps({name: dict(enumerate(each[name] for each in SAMPLES)) for name in HEADER}),
    "lines with commas": LINES.replace("\n", ",\n"),
    "reversed": lines(traffic()[::-1]),
    "byte-order mark": codecs.BOM_UTF8 + ARRAY.encode(),
    "marked files joined": b"".join(codecs.BOM_UTF8 + line for line in LINES.encode().splitlines(keepends=True)),
    "UTF-16": ARRAY.encode("utf-16"),
    "Windows-1252": LINES.encode("cp1252"),
    "gzip": gzip.compress(ARRAY.encode()),
    "CRLF and blank lines": LINES.replace("\n", "\r\n \r\n"),
    "bare CR": LINES.replace("\n", "\r"),
    "upper case": lines({name.upper(): value for name, value in each.items()} for each in traffic()),
    "_id": changed("id", str, "_id"),
    "$oid": changed("id", lambda name: {"$oid": name}, "_id"),
    "sizes for each sample": changed("length", lambda length: [length, 80.0, None, length, 0, length]),
    "numbers as text": changed("x_position", lambda xs: list(map(str, xs))),
    "MongoDB's numbers": changed("x_position", lambda xs: [{"$numberDouble": str(x)} for x in xs]),
    "direction as a float": changed("direction", float),
    "no direction": changed("direction", lambda _: None),
    "milliseconds": with_times(lambda time: round(time * 1e3)),
    "milliseconds as text": with_times(lambda time: str(round(time * 1e3))),
    "ISO": with_times(lambda time: datetime.fromtimestamp(time, UTC).isoformat()),
    "MongoDB's dates": with_times(lambda time: {"$date": {"$numberLong": str(round(time * 1e3))}}),
}


@pytest.fixture
def file(tmp_path):
    return lambda content: save(tmp_path / "in.json", content)


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_fragments(file, way):
    assert read(file(SAVED[way])) == traffic()


@pytest.mark.parametrize("chunk", [4, 7, 64, 1000])
def test_an_array_is_read_across_any_cut(file, monkeypatch, chunk):
    for module in source, json_text:
        monkeypatch.setattr(module, "CHUNK", chunk)
    documents = [document(name, start=place, samples=3) for place, name in enumerate(['}{"', "\\", "],[", '\\"}'])]
    assert read(file(json.dumps(documents))) == documents


@pytest.mark.parametrize(
    ("line", "reason", "detail"),
    [
        ("not json", Reason.UNDECODABLE, "expecting value at character 1"),
        ('{"id": "a", "timestamp": [1', Reason.UNDECODABLE, "it is cut short"),
        ("[1, 2]", Reason.UNDECODABLE, "not a JSON object"),
        ("[" * 100_000, Reason.UNDECODABLE, "nests too deep"),
        (json.dumps(dict.fromkeys(range(20_000))), Reason.OVER_LIMIT, "it has over 16,384 fields"),
        ('{"id": "a"}', Reason.INVALID, "it has no timestamp, x_position, y_position"),
        (json.dumps(document("a") | {"direction": 2}), Reason.INVALID, "direction must be 1 or -1, not 2"),
        (json.dumps(document("a") | {"x_position": 7}), Reason.INVALID, "x_position must be an array"),
        (json.dumps(document("a") | {"x_position": ["1,234"]}), Reason.INVALID, "x_position has '1,234' where"),
        (json.dumps(document("a") | {"x_position": [[1]]}), Reason.INVALID, "x_position has [1] where"),
        (json.dumps(document("a") | {"timestamp": ["25:00"]}), Reason.INVALID, "'25:00' is not a time"),
        (json.dumps(document({"a": 1})), Reason.INVALID, "id must be text"),
        (json.dumps(document(10**23 + 1)), Reason.INVALID, "id is too long for a number"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_line_keeps_its_bytes_and_costs_only_itself(file, line, reason, detail):
    path = file(LINES.replace("\n", f"\n{line}\n", 1))
    (fault, where, payload), *others = arrivals(path)
    assert (fault.reason, where, payload, len(others)) == (reason, f"{path}:2", line.encode(), 9)
    assert detail in str(fault)


def test_a_bad_member_of_an_array_is_found_by_its_line(file):
    members = [json.dumps(document("a")), "17", '{"id": oops}', json.dumps(document("b"))]
    path = file("[\n" + ",\n".join(members) + "\n]")
    assert [line for line, _ in faults(path)] == [3, 4]
    assert [each.id for each in fragments(path)] == ["a", "b"]


def test_an_endless_line_is_not_held(file, monkeypatch):
    monkeypatch.setattr(json_text, "LONGEST_RECORD", 10_000)
    fault, *others = arrivals(file("x" * 50_000 + "\n" + LINES))
    assert (fault.record.reason, len(fault.payload), len(others)) == (Reason.OVER_LIMIT, 4096, 9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ARRAY[:-1], "is truncated: its array has no closing bracket"),
        (ARRAY[:-50], "is truncated, .* a record on line 1 never ends"),
        (json.dumps({"east": traffic(), "west": traffic()}), "in.json:1: more than one array is wrapped"),
        (changed("x_position", list, "along"), r"in.json:1: it has no x_position \(see --columns\)"),
        (changed("x_position", list, "x_m"), "field 'x_m' is in metres, and the run is in feet"),
        (lines([document("a", format_version=2)]), "in.json:1 has format_version 2: it needs a newer release"),
    ],
    ids=["no bracket", "cut", "wrapped", "names", "metres", "version"],
)
def test_a_file_that_cannot_be_right_is_refused(file, content, message):
    with pytest.raises(LanestitchError, match=message):
        read(file(content), units="feet")


def test_other_names_need_columns(file):
    assert read(file(changed("x_position", list, "along")), columns={"x_position": "along"}) == traffic()


@pytest.mark.parametrize("gap", [math.nan, None, "NaN"])
def test_a_missing_value_is_left_for_the_stitcher_to_drop(file, gap):
    [found] = fragments(file(lines([document("a", samples=3) | {"x_position": [1, gap, 3]}])))
    assert [math.isnan(x) for x in found.x_position] == [False, True, False]


def test_millions_of_values_are_refused_unparsed(file):
    fault, *others = arrivals(file('{"id": "a", "timestamp": [' + "0," * 2_000_000 + "0]}\n" + LINES))
    assert (fault.record.reason, len(fault.payload), len(others)) == (Reason.OVER_LIMIT, 4096, 9)


def test_a_bad_line_among_samples_costs_only_itself(file):
    path = file(lines(SAMPLES[:5]) + "junk\n" + lines([SAMPLES[0] | {"x": "far"}, *SAMPLES[5:]]))
    assert [line for line, _ in faults(path)] == [6, 7]
    assert [len(each.timestamp) for each in fragments(path)] == [30] * 9


def test_names_that_differ_only_in_case_give_a_warning(file, caplog):
    read(file(lines([document("a", corridor="I-24"), document("b", corridor="i-24")])))
    assert "'I-24' and 'i-24' are spelled differently, and so are two corridors" in caplog.text
