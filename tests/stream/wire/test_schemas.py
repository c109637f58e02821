import io
import json
import re
from dataclasses import fields

import fastavro
import pytest

from lanestitch.stream.records.public import Reason
from lanestitch.stream.wire import encoding
from lanestitch.stream.wire.avro import schema
from lanestitch.stream.wire.parts import split
from tests.conftest import ROOT
from tests.stream.wire import examples
from tests.stream.wire.examples import codec, header, plain

ALL = sorted(path.stem for path in (ROOT / "schemas").glob("*.avsc"))

# Once released, these bytes must be read for ever. A change that breaks one needs the old schema kept beside the new.
ONE, ONE_AND_A_HALF = "000000000000f03f", "000000000000f83f"
TWO, EIGHT, SIXTEEN = "0000000000000040", "0000000000002040", "0000000000003040"
ACROSS = "04 00000000000018c0 0000000000001ac0 00"
GOLDEN = {
    "fragment": (
        examples.FRAGMENT,
        f"c301 8c0fba3bde53c97d 02 046631 06693234 047332 01 04{ONE}{ONE_AND_A_HALF}00 04{EIGHT}{TWO}00 {ACROSS}"
        f"02046337 02{SIXTEEN} 020000000000001840 00 020676616e 02000000000000e83f",
    ),
    "progress_mark": (examples.MARK, f"c301 545c3c5f2ff335d2 02 06693234 047332 02 {EIGHT} {TWO}"),
    "roster": (examples.ROSTER, "c301 2355c787a98bf028 02 06693234 04 02 04 047331 047332 00 01 02 047332 00 00"),
    "finish": (examples.FINISH, "c301 5c74a55459b85afa 02 0864617931 02 06693234 00"),
    "trajectory": (
        examples.TRAJECTORY,
        f"c301 00b8ccca7d9e0260 02 047431 00 02 06693234 02 04 046631 046632 00"
        f"04{ONE}{ONE_AND_A_HALF}00 04{TWO}{EIGHT}00 {ACROSS} 04 0000000000002840 0000000000002840 00 04 0001 00"
        f"02 046631 046632 000000000000f8bf 000000000000e83f 00 02{SIXTEEN} 00 00 020676616e 01 02047430",
    ),
    "reject": (
        examples.REJECT,
        "c301 d441f8c1a66f36fb 02 0c696e2f334037 00 02 10746f6f5f6c617465 066f6c64 02046631 0206693234 00 0400ff",
    ),
}


def records_in(node):
    if isinstance(node, dict) and node.get("type") == "record":
        yield node
    for inner in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from records_in(inner)


@pytest.mark.parametrize("name", ALL)
def test_every_record_and_field_has_a_doc_and_every_schema_a_version(name):
    definition = json.loads((ROOT / "schemas" / f"{name}.avsc").read_text())
    assert definition["namespace"] == "lanestitch"
    assert definition["fields"][0]["name"] == "version"
    for record in records_in(definition):
        assert [one["name"] for one in (record, *record["fields"]) if not one.get("doc", "").strip()] == []


@pytest.mark.parametrize("name", GOLDEN)
def test_every_public_measure_names_its_unit(name):
    for record in records_in(schema(name).definition):
        for field in record["fields"]:
            if "double" in json.dumps(field["type"]) and "fields" not in json.dumps(field["type"]):
                assert re.search("[Ss]econds|feet|from 0 to 1", field["doc"]), field["name"]


@pytest.mark.parametrize("name", ALL)
def test_the_fingerprint_is_avros(name):
    assert schema(name).header == header(schema(name).definition)


def test_the_schemas_hold_every_field_of_the_records():
    assert set(GOLDEN) == set(encoding.NAMES.values())
    for kind, name in encoding.NAMES.items():
        stored = {field["name"] for field in schema(name).definition["fields"]} - {"version", "part", "parts"}
        assert stored == {"directions" if field.name == "segments" else field.name for field in fields(kind)}


def test_the_reject_schema_lists_every_reason():
    (doc,) = (field["doc"] for field in schema("reject").definition["fields"] if field["name"] == "reason")
    assert [reason for reason in Reason if reason.value not in doc] == []


@pytest.mark.parametrize("name", GOLDEN)
def test_golden_bytes(name):
    record, payload = GOLDEN[name][0], bytes.fromhex(GOLDEN[name][1])
    assert encoding.encode(record).hex() == payload.hex()
    read = codec().decode_input if record in examples.INPUTS else codec().result_reader().add
    assert type(read(payload)) is type(record)
    assert plain(read(payload)) == plain(record)
    stream = io.BytesIO(payload[10:])
    assert fastavro.schemaless_reader(stream, schema(name).definition)["version"] == 1
    assert stream.read() == b""


def test_golden_parts():
    shared = "10746f6f5f6c617465 066f6c64 02046631 0206693234 00"
    first = bytes.fromhex(f"c301 d441f8c1a66f36fb 02 0c696e2f334037 00 04 {shared} 0200")
    second = bytes.fromhex(f"c301 d441f8c1a66f36fb 02 0c696e2f334037 02 04 {shared} 02ff")
    assert split(examples.REJECT, len(first)) == [first, second]
    reader = codec().result_reader()
    assert [reader.add(first), reader.add(second)] == [None, examples.REJECT]
