"""A table as people really save it gives the same fragments as a clean one, or a message that names the cause."""

import bz2
import codecs
import gzip
import lzma
import math
import random
import sys
from datetime import UTC, datetime, timedelta, timezone

import pytest

from lanestitch.edges import sorting
from lanestitch.edges.files.tables import rows as text_rows
from lanestitch.errors import LanestitchError, SettingsError
from tests.edges.files.support import (
    HEADER,
    START,
    arrivals,
    document,
    faults,
    fragments,
    read,
    rows,
    save,
    table,
    traffic,
)

ROWS = rows(traffic())
CLEAN = table(ROWS)


def with_times(spell, name="timestamp", **options):
    return table([[row[0], spell(row[1]), *row[2:]] for row in ROWS], ["id", name, *HEADER[2:]], **options)


def dated(layout, zone=UTC):
    return with_times(lambda time: datetime.fromtimestamp(time, zone).strftime(layout))


def continental(thousands=""):
    return lambda number: f"{number:_}".replace(".", ",").replace("_", thousands)


def below_header(text):
    return CLEAN.replace("\n", f"\n{text}\n", 1)


SAVED = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16, unmarked": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "gzip under a plain name": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "bare CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": table(ROWS, delimiter=";"),
    "semicolons and decimal commas": table(ROWS, delimiter=";", spell=continental()),
    "dots between thousands": table(ROWS, delimiter=";", spell=continental(".")),
    "spaces between thousands": table(ROWS, delimiter=";", spell=continental("\N{NO-BREAK SPACE}")),
    "quoted thousands": table(ROWS, spell=lambda number: f'"{number:,}"'),
    "quoted decimal commas": table(ROWS, spell=lambda number: f'"{continental()(number)}"'),
    "tabs": table(ROWS, delimiter="\t"),
    "Excel's Unicode text": table(ROWS, delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "padded cells": table(ROWS, delimiter=" , "),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "upper case": table(ROWS, [name.upper() for name in HEADER]),
    "usual names": table(ROWS, ["Track ID", "Time (s)", "X [ft]", "pos_y", "Dir", "Camera ID", "Vehicle Length"]),
    "blank rows": "\n\n" + below_header("\n,,,,,,\n  ") + "\n\n",
    "title": "Tracks, 22 November\nExported by: lab\n\n" + CLEAN,
    "sep line": "sep=;\n" + table(ROWS, delimiter=";"),
    "remarks": "# tracker 2\n" + below_header("# camera cleaned"),
    "row of units": below_header(",(s),(ft),(ft),,,(ft)"),
    "row of no units": below_header(",,-,-,-,,"),
    "header again": CLEAN + table([]),
    "a row twice": table([*ROWS, ROWS[7]]),
    "shuffled": table(random.Random(1).sample(ROWS, len(ROWS))),
    "reversed columns": table([row[::-1] for row in ROWS], HEADER[::-1]),
    "index column": table([[number, *row] for number, row in enumerate(ROWS)], ["", *HEADER]),
    "no direction": table([row[:4] + row[5:] for row in ROWS], HEADER[:4] + HEADER[5:]),
    "milliseconds": with_times(lambda time: round(time * 1e3)),
    "milliseconds by name": with_times(lambda time: round(time * 1e3), "time_ms"),
    "nanoseconds": with_times(lambda time: round(time * 1e3) * 10**6),
    "ISO": dated("%Y-%m-%dT%H:%M:%S.%fZ"),
    "ISO with no zone": dated("%Y-%m-%d %H:%M:%S.%f"),
    "ISO with an offset": dated("%Y-%m-%dT%H:%M:%S.%f%z", timezone(timedelta(hours=-6))),
    "American dates": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "German dates": dated("%d.%m.%Y %H:%M:%S.%f"),
}


@pytest.fixture(params=["csv", "pyarrow"])
def csv(tmp_path, request, monkeypatch):
    """Both parsers must give the same."""
    monkeypatch.setattr(text_rows, "WORTH_ARROW", 0)
    if request.param == "csv":
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    return lambda content: save(tmp_path / "in.csv", content)


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_fragments(csv, way):
    assert read(csv(SAVED[way])) == traffic()


def test_rows_are_gathered_on_disk_in_any_order(csv, monkeypatch):
    monkeypatch.setattr(text_rows, "BLOCK", 400)
    monkeypatch.setattr(sorting, "MEMORY", 4000)
    assert read(csv(SAVED["shuffled"])) == traffic()


def test_a_code_page_is_named_in_a_warning_and_can_be_chosen(csv, caplog):
    path = csv(CLEAN.replace("Süd", "Юг").encode("cp1251"))
    assert read(path, encoding="cp1251")[0]["camera"] == "Юг 0"
    assert not caplog.text
    read(path)
    assert "in.csv:2 is not UTF-8, and is read as Windows-1252; --encoding" in caplog.text


def test_a_stray_byte_leaves_the_rest_of_its_line_alone(csv):
    noted = table([[*row, "note"] for row in ROWS], [*HEADER, "remark"]).encode().replace(b"note", b"n\xf6te", 1)
    assert read(csv(noted)) == traffic()


def test_other_names_need_columns(csv):
    path = csv(table(ROWS, ["car", "clock", "along", "across", *HEADER[4:]]))
    with pytest.raises(LanestitchError, match=r"in.csv:1: no column for id \(--columns id=NAME\).*car, clock"):
        read(path)
    names = {"id": "car", "timestamp": "Clock", "x_position": "along", "y_position": "across"}
    assert read(path, columns=names) == traffic()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;t;x;y\na;1;1.250;3\na;2;1.350;3\n", r"in.csv:2: in x, '1.250' may be 1.25 or 1250: .* --decimal"),
        ("id,t,x,y\na,03/04/2022 10:00:00,1,3\n", "in.csv:2: .* may have the day or the month first"),
        ("id,t,x (m),y\na,1,1,3\n", r"in.csv:1: column 'x \(m\)' is in metres, .* --units metres"),
        ("id,t,x,y\n,s,m,m\na,1,1,3\n", r"in.csv:1: column 'x \(m\)' is in metres"),
        ("id,track_id,t,x,y\n1,7,1,1,3\n", "in.csv:1: id may be 'id' or 'track_id': choose with --columns"),
        ("id,frame,x,y\na,1,1,3\n", "in.csv:1: no column has times: give --frame-rate"),
        ("id,t,x,y\na,1.66912E+12,1,3\n", "in.csv:1: a spreadsheet has rounded every t"),
        ('id,t,x,y\na,1,1,3\n"a,2,2,3\na,3,3,3\na,4,4,3\n', "in.csv:3: a quote opens here"),
        ("id,t,x,y\na,0,1,3\na,40,2,3\na,80,3,3\n", "in.csv:2: samples are 40 apart.* milliseconds.* --time-unit"),
        ("id,t,x,y\na,44887.5,1,3\na,44887.500001,2,3\na,44887.500002,3,3\n", "in.csv:2: .* in days"),
        (with_times(int), "in.csv:2: id 'car0-0' is in several places at one time: either the times are rounded"),
        (table(ROWS, spell=continental()), "the first is .*in.csv:2: the row has 11 cells, and the header has 7"),
        (CLEAN.encode("utf-16")[:-1], "in.csv:271: this is truncated"),
        (gzip.compress(CLEAN.encode())[:-20], "in.csv is truncated"),
        (b"PK\x03\x04 and so on", "in.csv is a zip archive that cannot be read"),
        ("id,t,x,y" + ",c" * 200_000 + "\n", "in.csv:1: .* 16,384 columns"),
        ("id t x y" + " c" * 200_000 + "\n", "in.csv:1: .* 16,384 columns"),
        ("id,t,x_px,y_px\na,1,1,3\n", "in.csv:1: column 'x_px' is in pixels"),
        ("1,0.0,5,3\n1,0.1,14,3\n", r"in.csv:1: no column for id .* its columns are 1, 2, 3, 4"),
    ],
    ids=lambda value: "" if len(value) > 90 else None,
)
def test_what_is_in_doubt_is_refused_with_its_cause_and_line(csv, content, message):
    with pytest.raises(LanestitchError, match=message):
        read(csv(content), units="feet")


@pytest.mark.parametrize(
    ("content", "options", "times", "x"),
    [
        ("id;t;x;y\na;1;1.250;3\na;2;1.350;3\n", {"decimal": ","}, [1, 2], [1250, 1350]),
        ("id;t;x;y\na;1;1.250;3\na;2;1.350;3\n", {"decimal": "."}, [1, 2], [1.25, 1.35]),
        ("id;t;x;y\na;1;1 209,625;3\na;2;1 309,625;3\n", {}, [1, 2], [1209.625, 1309.625]),
        ("id,t,x,y\na,0,1,3\na,40,2,3\na,80,3,3\n", {"time_unit": "ms"}, [0, 0.04, 0.08], [1, 2, 3]),
        ("id,t,x,y\n,ms,ft,ft\na,0,1,3\na,4,2,3\n", {}, [0, 0.004], [1, 2]),
        ("id,frame,x,y\na,25,1,3\na,26,2,3\n", {"frame_rate": 25}, [1, 1.04], [1, 2]),
        ("id,t,x_front,y,length\na,1,100,3,15\na,2,50,3,15\n", {}, [1, 2], [115, 65]),
        ("id,t,x_cm,y\na,1,3048,3\na,2,6096,3\n", {}, [1, 2], [100, 200]),
        ("id,t,x (miles),y\na,1,1.00,3\na,2,1.01,3\n", {}, [1, 2], [5280, 5332.8]),
        ("7 1 10 3\n7 2 90 3\n", {"columns": {"id": 1, "t": 2, "x": 3, "y": 4}}, [1, 2], [10, 90]),
        ("car,s,a,b\n7,1,10,3\n7,2,90,3\n", {"columns": {"id": 1, "t": 2, "x": 3, "y": 4}}, [1, 2], [10, 90]),
        ("id,t,x,y\na,075959900,1,3\na,080000000,9,3\n", {"time_unit": "hhmmssfff"}, [28799.9, 28800], [1, 9]),
        ("id,t,x,y\na,0 days 23:59:59.500000,1,3\na,1 days 00:00:00,9,3\n", {}, [86399.5, 86400], [1, 9]),
        ("id,t,x,y\na,P0DT0H0M59.5S,1,3\na,PT1M,9,3\n", {}, [59.5, 60], [1, 9]),
        ("id,t,x_center,y,length\na,1,100,3,16\na,2,150,3,16\n", {}, [1, 2], [92, 142]),
    ],
)
def test_flags_and_names_settle_the_reading(csv, content, options, times, x):
    [found] = read(csv(content), **options)
    assert (found["timestamp"], found["x_position"]) == (times, x)


def test_a_bad_row_costs_only_itself(csv):
    path = csv(below_header("car0-0,1669118399.9,#DIV/0!,1,1,,\ncar0-0,2\n,1,2,3,1,,"))
    assert faults(path) == [
        (2, "x has '#DIV/0!' where a number should be"),
        (3, "the row has 2 cells, and the header has 7"),
        (4, "id is empty"),
    ]
    assert [len(each.timestamp) for each in fragments(path)] == [30] * 9


def test_detections_that_belong_to_no_track_are_one_reject(csv):
    fault, *others = arrivals(csv(below_header("-1,5,5,5,1,,\n-1,6,6,6,1,,")))
    assert (fault.payload, len(others)) == (b"-1,5,5,5,1,,\n-1,6,6,6,1,,", 9)
    assert str(fault.record) == "id -1 is a placeholder, and names no vehicle, in 2 of the rows"


def test_bad_rows_keep_their_lines_across_blocks(csv, monkeypatch):
    monkeypatch.setattr(text_rows, "BLOCK", 500)
    lines = (
        CLEAN.replace("Süd 1", '"Süd\r\n1"', 1).replace("\n", "\r\n").replace("\r\r", "\r").splitlines(keepends=True)
    )
    lines[100:100] = ["-1,5,5,5,1,,\n", "x," * 5000 + "\n"]
    lines[250:250] = ["a,1,far,5,1,,\n"]
    assert [(line, detail[:12]) for line, detail in faults(csv("".join(lines)))] == [
        (101, "id -1 is a p"),
        (102, "the line is "),
        (251, "x has 'far' "),
    ]


@pytest.mark.parametrize("gap", ["", "NaN", "n/a"])
def test_a_missing_value_is_left_for_the_stitcher_to_drop(csv, gap):
    [found] = fragments(csv(f"id,t,x,y\na,1,10,3\na,2,{gap},3\na,3,90,3\n"))
    assert [math.isnan(x) for x in found.x_position] == [False, True, False]


def test_an_id_used_again_splits_where_its_time_jumps(csv):
    twice = [document("7"), document("7", start=600)]
    assert read(csv(table(rows(twice)))) == twice


def test_cameras_may_share_an_id(csv):
    both = [document("7", camera="a"), document("7", x=5000.0, camera="b")]
    assert read(csv(table(rows(both)))) == both


@pytest.mark.parametrize(
    ("written", "meant"),
    [(["7.0", "12.0"], ["7", "12"]), (["7.0", "7.1"],) * 2, (["007", "1e3"],) * 2, (["#1", "NA"],) * 2],
)
def test_ids_are_text(csv, written, meant):
    documents = [document(name, start=place) for place, name in enumerate(written)]
    assert [each["id"] for each in read(csv(table(rows(documents))))] == meant


def test_a_standing_vehicle_takes_the_direction_of_its_lane(csv):
    standing = document("parked", start=9, y=-12.0) | {"x_position": [500.0] * 30}
    body = rows([standing, document("west", y=-12.5, direction=-1), document("east", start=1)])
    found = read(csv(table([row[:4] for row in body], HEADER[:4])))
    assert {each["id"]: each["direction"] for each in found} == {"west": -1, "east": 1, "parked": -1}


def test_compass_directions_give_way_to_the_motion(csv, caplog):
    assert read(csv(table([[*row[:4], "EB", *row[5:]] for row in ROWS]))) == traffic()
    assert "direction has 'EB', not 1 or -1" in caplog.text


def test_a_direction_at_odds_with_the_motion_gives_a_warning(csv, caplog):
    read(csv(table([[*row[:4], -1, *row[5:]] for row in ROWS])))
    assert "9 fragments move against their direction" in caplog.text


def test_times_of_day_count_from_midnight(csv):
    assert read(csv(dated("%H:%M:%S.%f")))[0]["timestamp"][:2] == [START % 86400, START % 86400 + 0.1]


@pytest.mark.parametrize("content", ["", table([])])
def test_a_table_with_no_rows_gives_a_warning(csv, caplog, content):
    assert read(csv(content)) == []
    assert "in.csv holds no records" in caplog.text


@pytest.mark.parametrize("options", [{"columns": {"colour": "c"}}, {"frame_rate": 0}, {"encoding": "rot13"}])
def test_impossible_options_are_refused(csv, options):
    with pytest.raises(SettingsError):
        read(csv(CLEAN), **options)
