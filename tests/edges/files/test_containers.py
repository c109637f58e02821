"""Avro containers, with fastavro as the other party."""

import gzip
import io
import json
import random
import tracemalloc
import zlib

import fastavro
import pytest

from lanestitch.edges.files import containers, open_writer
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import Finish, Fragment, ProgressMark, Roster
from lanestitch.stream.wire.avro import schema
from lanestitch.stream.wire.longs import write_long
from tests.edges.files.support import START, arrivals, document, read, save, traffic

OURS = json.loads(schema("fragment").text)
CODECS = ["null", "deflate", "bzip2", "xz", "snappy", "zstandard"]
SYNC = b"0123456789abcdef"


def array(items):
    return {"type": "array", "items": items}


def record(**fields):
    return {"type": "record", "name": "Track", "fields": [{"name": k, "type": v} for k, v in fields.items()]}


def container(layout, data, codec="null"):
    stream = io.BytesIO()
    fastavro.writer(stream, layout, data, codec, sync_interval=2000, sync_marker=SYNC)
    return stream.getvalue()


def block(count, content, size=None):
    return write_long(count) + write_long(len(content) if size is None else size) + content + SYNC


@pytest.fixture
def file(tmp_path):
    return lambda content, name="in.avro": save(tmp_path / name, bytes(content))


@pytest.mark.parametrize("codec", CODECS)
def test_what_fastavro_writes_is_read(file, codec):
    assert read(file(container(OURS, traffic(), codec))) == traffic()


def test_the_content_outranks_the_name(file):
    assert read(file(gzip.compress(container(OURS, traffic())), "in.json")) == traffic()


def test_fastavro_reads_what_is_written(tmp_path):
    many = traffic(200)
    with open_writer(tmp_path / "out.avro", "fragments") as writer:
        for each in many:
            writer.write(Fragment(**each))
    content = (tmp_path / "out.avro").read_bytes()
    assert [{name: datum[name] for name in many[0]} for datum in fastavro.reader(io.BytesIO(content))] == many
    assert len(list(fastavro.block_reader(io.BytesIO(content)))) > 1


@pytest.mark.parametrize("times", ["double", {"type": "long", "logicalType": "timestamp-millis"}])
def test_a_foreign_schema_is_read_by_its_names(file, times):
    layout = record(track_id="long", time=array(times), x=array("float"), y=array(["null", "double"]), note="bytes")
    wanted = document("7")
    milliseconds = [round(time * 1e3) for time in wanted["timestamp"]]
    datum = {"track_id": 7, "time": milliseconds, "x": wanted["x_position"], "y": wanted["y_position"], "note": b"\xff"}
    assert read(file(container(layout, [datum]))) == [wanted]


def test_a_bad_foreign_record_is_kept_as_json(file):
    layout = record(id="string", t=array("double"), x=array("double"), y=array("double"), direction="int")
    good = {"id": "a", "t": [START], "x": [1.0], "y": [2.0], "direction": 1}
    bad, _ = arrivals(file(container(layout, [good, good | {"direction": 3}])))
    assert bad.source.endswith("in.avro:2")
    assert json.loads(bad.payload) == good | {"direction": 3}


def test_control_records_may_stand_among_the_fragments(file):
    union = [json.loads(schema(name).text) for name in ("roster", "fragment", "progress_mark", "finish")]
    data = [
        ("lanestitch.Roster", {"directions": [{"direction": -1, "segments": ["far"]}]}),
        ("lanestitch.Fragment", document("a")),
        ("lanestitch.ProgressMark", {"direction": 1, "time": START + 9, "oldest_open": START + 8}),
        ("lanestitch.Finish", {"id": "end", "corridors": ["default"]}),
        ("lanestitch.Roster", {"directions": [{"direction": 1, "segments": ["near"]}]}),
        ("lanestitch.Fragment", document("b", segment="far")),
    ]
    a, *controls, b = (each.record for each in arrivals(file(container(union, data))))
    assert (a.id, b.id) == ("a", "b")
    assert controls == [
        ProgressMark(START + 9, START + 8, 1),
        Finish("end", ("default",)),
        Roster("default", {1: ("far", "near")}),
    ]


NESTED = {"type": "record", "name": "Node", "fields": [{"name": "next", "type": ["null", "Node"]}]}
BILLION = bytes(write_long(10**9))
REFUSED = {
    "no container": (b'{"id": "a"}', "is not an Avro container"),
    "no schema": (b"Obj\x01\0" + SYNC, "its schema cannot be used"),
    "codec": (container(OURS, []).replace(b"\x08null", b"\x08lzo9", 1), "is compressed with 'lzo9'"),
    "version": (container(OURS, [document("a", version=2)]), "in.avro:1 has version 2: it needs a newer release"),
    "cut": (container(OURS, traffic())[:-5], r"is truncated, after \d records"),
    "marker": (container(OURS, traffic())[:-1] + b"?", "does not end in the file's marker"),
    "huge header": (b"Obj\x01\x02" + BILLION, "claims 1000000000 bytes"),
    "huge block": (container(OURS, []) + block(1, b"", 10**12), "claims 1000000000000 bytes"),
    "many records": (container(record(), []) + block(10**12, b""), "claims 1000000000000 records"),
    "huge array": (container(record(x=array("double")), []) + block(1, BILLION), "x claims 1000000000 items"),
    "array of nulls": (container(record(x=array("null")), []) + block(1, BILLION + b"\0"), "claims 1000000000 items"),
    "huge text": (container(record(id="string"), []) + block(1, BILLION), "id claims 1000000000 bytes"),
    "deep nesting": (container(NESTED, []) + block(1, b"\x02" * 50_000 + b"\0"), "nested too deeply"),
    "bytes left": (container(record(id="long"), []) + block(1, b"\0\0"), "holds more than its records"),
    "bomb": (container(OURS, [], "deflate") + block(1, zlib.compress(bytes(50 << 20), wbits=-15)), "unpacks to more"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_damaged_container_is_refused_in_little_memory(file, monkeypatch, case):
    monkeypatch.setattr(containers, "LONGEST_RECORD", 1 << 20)
    content, message = REFUSED[case]
    path = file(content)
    tracemalloc.start()
    try:
        with pytest.raises(LanestitchError, match=message):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("codec", CODECS)
def test_any_damage_is_a_clear_error_or_a_record(file, codec):
    whole, chance, refused = container(OURS, [document("a", samples=2)] * 3, codec), random.Random(5), 0
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[chance.randrange(whole.index(SYNC) - 40, len(whole))] ^= 1 << chance.randrange(8)
        try:
            assert len(arrivals(file(damaged))) == 3
        except LanestitchError:
            refused += 1
    assert refused > 10
