"""No record stops the reading of a file."""

import itertools

import fastavro
import pytest

from lanestitch.edges.files.documents.conversion import Interpreter
from lanestitch.edges.files.reading.recording import open_recording
from lanestitch.edges.files.writing.writers import open_writer
from lanestitch.stream.records.public import BadRecord, Fragment, Reason, Reject
from tests.stream.wire.examples import FRAGMENT, container, plain, version_of, written

DATUM = plain(FRAGMENT) | {"version": 1}
KINDS = [
    *("null", "boolean", "long", "double", "bytes", "string"),
    {"type": "array", "items": ["null", "bytes", {"type": "array", "items": "boolean"}]},
    {"type": "map", "values": {"type": "array", "items": "double"}},
]
VALUES = [None, True, 2**63 - 1, float("inf"), b"\xff", "text", [None, b"\xff", [True]], {"a": [1.0]}, {}]


def records_in(path):
    with open_recording(path) as recording:
        return [arrival.record for arrival in recording]


def test_any_avro_value_in_any_field_is_read_or_rejected(tmp_path):
    fields = [name for name in DATUM if name != "version"]
    writer = version_of("fragment", **dict.fromkeys(fields, KINDS))
    for field in writer["fields"]:
        if field["name"] in ("timestamp", "x_position", "y_position"):
            field["type"] = [*KINDS[:-2], KINDS[-1], {"type": "array", "items": ["double", *KINDS[-2]["items"]]}]
    data = [DATUM, *(DATUM | {field: value} for field, value in itertools.product(fields, VALUES))]
    with (tmp_path / "odd.avro").open("wb") as file:
        fastavro.writer(file, writer, data)
    records = records_in(tmp_path / "odd.avro")
    assert len(records) == len(data)
    assert set(map(type, records)) == {Fragment, BadRecord}


@pytest.mark.parametrize("fault", [KeyError("x"), RecursionError()], ids=repr)
def test_whatever_a_record_raises_is_a_reject(tmp_path, monkeypatch, fault):
    def trip(self, document, real=Interpreter.input):
        if document["id"] == "odd":
            raise fault
        return real(self, document)

    with open_writer(tmp_path / "in.jsonl", "fragments") as writer:
        writer.write(Fragment("odd", [1.0], [1.0], [1.0], 1))
        writer.write(FRAGMENT)
    monkeypatch.setattr(Interpreter, "input", trip)
    bad, good = records_in(tmp_path / "in.jsonl")
    assert (bad.reason, good.id) == (Reason.UNDECODABLE, FRAGMENT.id)
    assert type(fault).__name__ in str(bad)


@pytest.mark.parametrize("suffix", ["jsonl", "avro"])
def test_a_reject_whose_payload_is_a_container_is_replayed(tmp_path, suffix):
    theirs = version_of("fragment", add={"lane": "int"})
    with open_writer(tmp_path / f"rejects.{suffix}", "rejects") as writer:
        writer.write(Reject(Reason.FUTURE, "", "", container(theirs, written(theirs, DATUM | {"lane": 1}))))
    assert [plain(each) for each in records_in(tmp_path / f"rejects.{suffix}")] == [plain(FRAGMENT)]
