"""fastavro is the oracle, on every schema that we ship."""

import io
import random

import fastavro
import pytest

from lanestitch.stream.corridor.feeds import Queued
from lanestitch.stream.records.pieces import PackedFragment
from lanestitch.stream.wire.avro import HEADER_BYTES, SCHEMAS, schema

SIZES = (0, 1, 63, 64, 255, 4096, 8192)
NAMES = sorted(path.relative_to(SCHEMAS).as_posix().removesuffix(".avsc") for path in SCHEMAS.rglob("*.avsc"))


def any_value(kind, rng, named):
    if isinstance(kind, list):
        return rng.choice([None, any_value(kind[1], rng, named)])
    if isinstance(kind, str):
        return {
            "boolean": lambda: rng.random() < 0.5,
            "int": lambda: rng.randint(-(2**31), 2**31 - 1) >> rng.randrange(32),
            "long": lambda: rng.randint(-(2**63), 2**63 - 1) >> rng.randrange(64),
            "double": lambda: rng.choice([-rng.random(), 1.7e9, float("inf")]),
            "bytes": lambda: rng.randbytes(rng.choice(SIZES)),
            "string": lambda: rng.choice("aé車🚗") * rng.choice(SIZES[:5]),
        }.get(kind, lambda: any_value(named[kind], rng, named))()
    match kind["type"]:
        case "record":
            return {field["name"]: any_value(field["type"], rng, named) for field in kind["fields"]}
        case "array":
            count = rng.choice([0, 1, 2, 70 if isinstance(kind["items"], str) else 3])
            return [any_value(kind["items"], rng, named) for _ in range(count)]
        case "map":
            return {any_value("string", rng, named): any_value(kind["values"], rng, named) for _ in range(2)}
    return rng.choice(kind["symbols"]) if kind["type"] == "enum" else rng.randbytes(kind["size"])


def fastavros(ours, datum):
    fastavro.schemaless_writer(stream := io.BytesIO(), ours.parsed, datum)
    return stream.getvalue()


@pytest.mark.parametrize("name", NAMES)
def test_the_bytes_are_fastavros_and_are_read_back(name):
    rng, ours, named = random.Random(name), schema(name), {}
    definition = fastavro.parse_schema(ours.definition, named)
    for _ in range(12):
        datum = any_value(definition, rng, named)
        payload = ours.encode(datum)
        assert payload[HEADER_BYTES:] == fastavros(ours, datum)
        assert ours.decode(payload) == datum


@pytest.mark.parametrize(("name", "kind"), [("packed_fragments", PackedFragment), ("checkpoint", Queued)])
def test_a_record_that_is_written_as_a_tuple_has_its_fields_in_the_schemas_order(name, kind):
    fastavro.parse_schema(schema(name).definition, named := {})
    assert tuple(field["name"] for field in named[f"lanestitch.{kind.__name__}"]["fields"]) == kind._fields


def test_a_field_that_is_left_out_takes_its_default():
    datum = {"segment": "s", "partition": 0, "number": 1, "continues": False, "doubted": False, "fragments": b"f"}
    datum |= {"version": 2, "confidences": [None]}
    read = schema("piece").decode(schema("piece").encode(datum))
    assert read == datum | {
        "predecessor": None,
        "guides": [],
        "offsets": b"",
        "survey": b"",
        "frame": None,
        "cut": False,
    }


@pytest.mark.parametrize("name", ["checkpoint", "packed_fragments", "report"])
def test_damaged_bytes_are_read_or_refused_and_nothing_else(name):
    rng, ours, named, refused = random.Random(name), schema(name), {}, 0
    definition = fastavro.parse_schema(ours.definition, named)
    for sound in (ours.encode(any_value(definition, rng, named)) for _ in range(6)):
        for place in (rng.randrange(min(len(sound), 300)) for _ in range(50)):
            try:
                ours.decode(sound[:place] + rng.randbytes(rng.randrange(4)) + sound[place + 1 :])
            except ValueError:
                refused += 1
    assert refused > 150
