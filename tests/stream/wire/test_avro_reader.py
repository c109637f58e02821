"""The bounded reader against fastavro, on random schemas and on every block layout that Avro allows."""

import io
import json
import random
import tracemalloc
from itertools import count

import fastavro
import numpy as np
import pytest

from lanestitch.stream.wire.avro import header_of
from lanestitch.stream.wire.avro_reader import Malformed, bounded_reader
from lanestitch.stream.wire.canonical import canonical
from lanestitch.stream.wire.longs import write_long
from tests.stream.wire.examples import BILLION, header, plain, written

VALUES = {
    "null": lambda rng: None,
    "boolean": lambda rng: rng.random() < 0.5,
    "int": lambda rng: rng.randint(-(2**31), 2**31 - 1) >> rng.randrange(32),
    "long": lambda rng: rng.randint(-(2**63), 2**63 - 1) >> rng.randrange(64),
    "float": lambda rng: rng.uniform(-1e6, 1e6),
    "double": lambda rng: rng.choice([rng.uniform(-1e9, 1e9), 0.0, float("inf")]),
    "bytes": lambda rng: rng.randbytes(rng.choice([0, 3, 63, 64])),
    "string": lambda rng: "".join(rng.choices("ab\0é路🚗", k=rng.choice([0, 3, 30]))),
}


def random_schema(rng, names, depth=0):
    kind = rng.choice([*VALUES, *["record", "array", "array", "map", "union", "enum", "fixed"] * 2 * (depth < 3)])
    match "record" if depth == 0 else kind:
        case "record":
            fields = [{"name": f"f{n}", "type": random_schema(rng, names, depth + 1)} for n in range(rng.randrange(5))]
            return {"type": "record", "name": f"R{next(names)}", "namespace": rng.choice(["a", "b"]), "fields": fields}
        case "array":
            return {"type": kind, "items": rng.choice(["double", "boolean", random_schema(rng, names, depth + 1)])}
        case "map":
            return {"type": kind, "values": random_schema(rng, names, depth + 1)}
        case "union":
            return [*rng.sample(list(VALUES), 2), {"type": "array", "items": random_schema(rng, names, depth + 1)}]
        case "enum":
            return {"type": kind, "name": f"E{next(names)}", "symbols": [f"S{n}" for n in range(rng.choice([2, 99]))]}
        case "fixed":
            return {"type": kind, "name": f"F{next(names)}", "size": rng.randrange(4)}
    return kind


def random_bytes(rng, schema):
    """A value of `schema`. Its arrays and maps have several blocks, some with a negative count and a size."""
    if isinstance(schema, str):
        return written(schema, VALUES[schema](rng))
    if isinstance(schema, list):
        index = rng.randrange(len(schema))
        return written("long", index) + random_bytes(rng, schema[index])
    match schema["type"]:
        case "record":
            return b"".join(random_bytes(rng, field["type"]) for field in schema["fields"])
        case "enum":
            return written("long", rng.randrange(len(schema["symbols"])))
        case "fixed":
            return rng.randbytes(schema["size"])
    item = [schema["items"]] if schema["type"] == "array" else ["string", schema["values"]]
    blocks = b""
    for _ in range(rng.choice([0, 1, 1, 3])):
        size = rng.choice([1, 3, 70 if item in (["double"], ["boolean"]) else 2])
        block = b"".join(random_bytes(rng, one) for one in item * size)
        negative = rng.random() < 0.4
        blocks += written("long", -size) + written("bytes", block) if negative else written("long", size) + block
    return blocks + b"\0"


def cases(seed, number):
    rng = random.Random(seed)
    for _ in range(number):
        schema = random_schema(rng, count())
        yield rng, schema, bounded_reader(canonical(json.dumps(schema))), random_bytes(rng, schema)


def reader(schema):
    return bounded_reader(canonical(json.dumps(schema)))


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


def array(items):
    return {"type": "array", "items": items}


def test_it_reads_what_fastavro_reads_and_leaves_what_follows():
    for rng, schema, read, data in cases(1, 600):
        before, after = rng.randbytes(rng.randrange(9)), rng.randbytes(rng.randrange(3))
        value, end = read(before + data + after, len(before))
        assert plain(value) == fastavro.schemaless_reader(io.BytesIO(data), schema)
        assert end == len(before) + len(data)


def test_the_canonical_form_has_fastavros_fingerprint():
    for _, schema, _, _ in cases(2, 100):
        assert header_of(canonical(json.dumps(schema))) == header(schema)


def test_every_truncation_is_malformed():
    for rng, _, read, data in cases(3, 300):
        for size in rng.sample(range(len(data)), min(len(data), 40)):
            with pytest.raises(Malformed):
                read(data[:size], 0)


def test_damaged_bytes_are_malformed_or_read_as_fastavro_reads_them():
    outcomes = []
    for rng, schema, read, data in cases(4, 400):
        for _ in range(10 if data else 0):
            damaged = bytearray(data)
            damaged[rng.randrange(len(data))] = rng.choice([0, 1, 2, 127, 128, 255, rng.randrange(256)])
            try:
                value, end = read(bytes(damaged), 0)
            except Malformed:
                outcomes.append("malformed")
                continue
            stream = io.BytesIO(damaged)
            assert repr(plain(value)) == repr(fastavro.schemaless_reader(stream, schema))  # NaN is not NaN.
            assert end == stream.tell()
            outcomes.append("read")
    assert min(outcomes.count("malformed"), outcomes.count("read")) > 300


def test_longs_are_written_as_fastavro_writes_them():
    for number in (sign * (2**bits - less) for sign in (1, -1) for bits in range(63) for less in (0, 1)):
        assert write_long(number) == written("long", number)


def test_doubles_are_read_in_place():
    data = written(array("double"), [1.0, 2.0, 3.0])
    values, _ = reader(array("double"))(data, 0)
    assert np.shares_memory(values, np.frombuffer(data, np.uint8))


@pytest.mark.parametrize("claim", [BILLION, written("long", -(10**9)) + b"\x02", written("long", 2**62)])
@pytest.mark.parametrize(
    "kind",
    [
        *map(array, ["double", "float", "boolean", "string", "null", record("Empty"), array("null")]),
        array({"type": "fixed", "name": "Nothing", "size": 0}),
        {"type": "map", "values": "null"},
        "string",
        "bytes",
    ],
    ids=json.dumps,
)
def test_a_few_bytes_cannot_claim_a_billion_items(kind, claim):
    read = reader(record("R", claim=kind))
    tracemalloc.start()
    try:
        with pytest.raises(Malformed, match=r"^claim claims -?\d{10,} (items|bytes), and \d+ (bytes )?remain$"):
            read(claim + bytes(20), 0)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_many_small_claims_of_nothing_do_not_add_up():
    inner = written("long", 5_000) + b"\0"
    with pytest.raises(Malformed, match="5000 items that take no bytes"):
        reader(array(array("null")))(written("long", 5_000) + inner * 5_000 + b"\0", 0)


def test_a_schema_cannot_double_its_work_at_every_level():
    schema = record("R0")
    for level in range(1, 31):
        schema = record(f"R{level}", left=schema, right=f"R{level - 1}")
    with pytest.raises(ValueError, match="nulls and nested records"):
        reader(schema)


def test_a_record_may_hold_itself_but_not_without_end():
    read = reader(record("Node", next=["null", "Node"]))
    assert read(b"\x02\x02\x00", 0) == ({"next": {"next": {"next": None}}}, 3)
    with pytest.raises(Malformed, match="is nested too deeply") as caught:
        read(b"\x02" * 100_000, 0)
    assert len(str(caught.value)) < 200


@pytest.mark.parametrize(
    ("kind", "data", "message"),
    [
        ("string", b"\x02\xff", "a.b is not UTF-8"),
        ("long", b"\xff" * 11, "a.b holds a number of more than 64 bits"),
        ("long", b"\xff" * 9 + b"\x02", "a.b holds a number of more than 64 bits"),
        (["null", "int"], b"\x01", "a.b takes choice -1 of 2"),
        ("double", b"\0", "a.b is cut short"),
    ],
)
def test_a_fault_names_its_field(kind, data, message):
    with pytest.raises(Malformed) as caught:
        reader(record("Outer", first="int", a=record("Inner", b=kind)))(b"\x0e" + data, 0)
    assert (str(caught.value), caught.value.found) == (message, {"first": 7})


@pytest.mark.parametrize(
    "text",
    [
        "",
        "5",
        "{}",
        '"Unknown"',
        "[" * 100_000,
        '{"type": "array", "items": ' * 200 + '"int"' + "}" * 200,
        '{"type": "fixed", "name": "F", "size": -1}',
        '{"type": "record", "name": "union", "fields": []}',
        '{"type": "record", "name": "R", "fields": [5]}',
    ],
    ids=lambda text: text[:40],
)
def test_what_is_no_schema_says_so(text):
    with pytest.raises(ValueError, match="is not an Avro schema"):
        canonical(text)
