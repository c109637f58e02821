"""Other versions of the schemas, by each way in which a reader can learn of them."""

import io
import json
import random

import fastavro
import pytest

from lanestitch.errors import SettingsError
from lanestitch.stream.records.public import BadRecord, Fragment, Reason
from lanestitch.stream.wire import encoding
from lanestitch.stream.wire.avro import schema
from lanestitch.stream.wire.parts import Joiner
from tests.stream.wire import examples
from tests.stream.wire.examples import BILLION, FRAGMENT, codec, container, header, plain, refusal, version_of, written

DATUM = plain(FRAGMENT) | {"version": 1}
FLOATS, LONGS, NULLS = ({"type": "array", "items": items} for items in ("float", "long", "null"))
BOX = {"type": "record", "name": "Box", "fields": [{"name": "corners", "type": {"type": "map", "values": FLOATS}}]}
OURS = version_of("fragment")

COMPATIBLE = {
    "older": (version_of("fragment", without=["version", "camera"]), {}, {"camera": None}),
    "newer": (version_of("fragment", add={"box": ["null", BOX]}), {"box": {"corners": {"a": [1.0]}}}, {}),
    "both": (version_of("fragment", ["segment"], {"lane": "int"}), {"lane": 2}, {"segment": "default"}),
    "reordered": (OURS | {"fields": OURS["fields"][::-1]}, {}, {}),
    "another namespace": (OURS | {"namespace": "org.example"}, {}, {}),
    "narrower numbers": (version_of("fragment", x_position=LONGS, y_position=FLOATS), {"x_position": [8, 2]}, {}),
    "never null": (version_of("fragment", ["width"], length="float", camera="string"), {}, {"width": None}),
    "null last": (version_of("fragment", length=["double", "null"], segment=["string", "null"]), {}, {}),
    "java strings": (version_of("fragment", id={"type": "string", "avro.java.string": "String"}), {}, {}),
    "a time beyond any calendar": (
        version_of("fragment", add={"sent": {"type": "long", "logicalType": "timestamp-millis"}}, length="float"),
        {"sent": 2**62},
        {},
    ),
}


@pytest.fixture(params=["schema_dir", "registry", "container"])
def deliver(request, tmp_path):
    """From a writer's schema and a datum's bytes: a codec, and the message that tells it that schema."""

    def deliver(writer, body):
        if request.param == "container":
            return codec(), container(writer, body)
        if request.param == "registry":
            registry = request.getfixturevalue("registry")
            return codec(url=registry.url), registry.add("any", writer) + body
        (tmp_path / "other.avsc").write_text(json.dumps(writer), encoding="utf-8-sig")
        return codec(schema_dir=str(tmp_path)), header(writer) + body

    return deliver


@pytest.mark.parametrize("case", COMPATIBLE)
def test_a_compatible_fragment_is_read(deliver, case):
    writer, theirs, ours = COMPATIBLE[case]
    reader, payload = deliver(writer, written(writer, DATUM | theirs))
    assert plain(reader.decode_input(payload)) == plain(FRAGMENT) | ours
    assert plain(reader.decode_input(encoding.encode(FRAGMENT))) == plain(FRAGMENT)


def _record(name, **more):
    return {"type": "record", "name": name, "fields": [{"name": "n", "type": "int"}]} | more


ODD_FIELDS = {
    "a namesake in no namespace": ([{"type": _record("Fragment", namespace="")}], b"\x02"),
    "a double whose default is 0": ([{"type": "double", "default": 0}], bytes(8)),
    "a default of the wrong type": ([{"type": ["null", "int"], "default": "none"}], b"\0"),
    "an invalid logical type": ([{"type": {"type": "bytes", "logicalType": "decimal", "precision": -1}}], b"\0"),
    "a logical type that is no text": ([{"type": {"type": "int", "logicalType": ["date"]}}], b"\0"),
    "200 records": ([{"type": _record(f"R{number}")} for number in range(200)], bytes(200)),
    "one record 32 times": ([{"type": _record("R")}, *[{"type": "R"}] * 31], bytes(32)),
}


@pytest.mark.parametrize("in_union", [False, True])
@pytest.mark.parametrize("case", ODD_FIELDS)
def test_what_a_strict_parser_would_trip_over_is_read(case, in_union):
    fields, prelude = ODD_FIELDS[case]
    plain_writer = version_of("fragment", x_position=FLOATS)
    added = [{"name": f"added{number}"} | field for number, field in enumerate(fields)]
    writer, body = plain_writer | {"fields": added + plain_writer["fields"]}, prelude + written(plain_writer, DATUM)
    payload = container(["null", writer], b"\x02" + body) if in_union else container(writer, body)
    assert plain(encoding.decode_input(payload)) == plain(FRAGMENT)


def test_a_damaged_schema_is_read_or_refused_for_a_reason_that_was_foreseen():
    rng, outcomes = random.Random(1), []
    writer, theirs, _ = COMPATIBLE["newer"]
    body = written(writer, DATUM | theirs)
    odd = [
        None,
        5,
        "",
        "Box",
        "Fragment",
        "null",
        "bytes",
        "record",
        "enum",
        "fixed",
        [],
        [[]],
        {},
        BOX,
        NULLS,
        "\ud800",
    ]

    def places(node):
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            if key != "doc":
                yield node, key
                yield from places(node[key])

    for _ in range(1000):
        damaged = json.loads(json.dumps(writer))
        node, key = rng.choice(list(places(damaged)))
        node[key] = rng.choice(odd)
        try:
            outcomes.append(type(encoding.decode_input(container(damaged, body))))
        except BadRecord as fault:
            outcomes.append(BadRecord if "decoding it raised" not in str(fault) else (fault, damaged))
    assert set(map(str, outcomes)) == {str(Fragment), str(BadRecord)}


@pytest.mark.parametrize("fault", [KeyError("x"), RecursionError(), MemoryError()], ids=repr)
def test_whatever_decoding_raises_is_a_bad_record(fault):
    def decode(_):
        raise fault

    for read in lambda payload: encoding.decode_input(payload, decode), Joiner(decode).add:
        with pytest.raises(BadRecord, match=type(fault).__name__):
            read(b"")


@pytest.mark.parametrize("record", [examples.MARK, examples.ROSTER, examples.FINISH, *examples.RESULTS])
def test_every_other_record_may_gain_fields_at_any_depth(deliver, record):
    writer = version_of(encoding.NAMES[type(record)], add={"note": "string"}) | {"namespace": "org.example"}
    for field in writer["fields"]:
        if field["name"] in ("links", "directions"):
            field["type"]["items"]["fields"].insert(0, {"name": "rank", "type": "int", "default": 3})
    reader, payload = deliver(writer, written(writer, plain(encoding.to_datum(record)) | {"note": "new"}))
    read = reader.decode_input if record in examples.INPUTS else reader.result_reader().add
    assert plain(read(payload)) == plain(record)


def test_a_union_of_the_inputs_is_read(deliver):
    stranger = {"type": "record", "name": "Heartbeat", "fields": [{"name": "box", "type": BOX}]}
    writer = [stranger, version_of("progress_mark"), version_of("fragment", add={"box": ["null", "Box"]})]
    writer = [branch | {"namespace": "lanestitch"} for branch in writer]
    for body, record in (
        (b"\x02" + encoding.encode(examples.MARK)[10:], examples.MARK),
        (b"\x04\x02\x00" + encoding.encode(FRAGMENT)[10:], FRAGMENT),
    ):
        reader, payload = deliver(writer, body)
        assert plain(reader.decode_input(payload)) == plain(record)
    assert "is not a record named any of Fragment" in str(refusal(*deliver(writer, b"\x00\x00")))
    assert "choice 3 of 3" in str(refusal(*deliver(writer, b"\x06")))


@pytest.mark.parametrize("retyped", [{}, {"x_position": FLOATS}], ids=["ours", "retyped"])
@pytest.mark.parametrize("kind", [NULLS, FLOATS, {"type": "map", "values": "null"}], ids=json.dumps)
def test_a_billion_items_in_a_field_that_we_skip_are_refused(deliver, kind, retyped):
    writer = version_of("fragment", add={"extra": kind}, **retyped)
    good = written(writer, DATUM | {"extra": {} if kind["type"] == "map" else []})
    reader, payload = deliver(writer, good)
    assert reader.decode_input(payload).id == "f1"
    assert str(refusal(*deliver(writer, BILLION + good))).startswith("extra claims 1000000000 items")


@pytest.mark.parametrize(("items", "item"), [("long", b"\x02"), ("double", bytes(8))])
def test_a_false_block_size_is_refused(deliver, items, item):
    writer = version_of("fragment", add={"extra": {"type": "array", "items": items}}, x_position=FLOATS)
    rest = item + written(writer, DATUM | {"extra": []})
    reader, payload = deliver(writer, b"\x01" + written("long", len(item)) + rest)
    assert plain(reader.decode_input(payload)) == plain(FRAGMENT)
    assert "block whose size" in str(refusal(*deliver(writer, b"\x01" + written("long", len(item) + 1) + rest)))


@pytest.mark.parametrize(
    ("types", "values"),
    [
        ({"direction": "string"}, {"direction": "east"}),
        ({"segment": ["null", "string"]}, {"segment": None}),
        ({"timestamp": "double"}, {"timestamp": 1.0}),
        ({"direction": "long"}, {"direction": 2**40}),
        ({"direction": "boolean"}, {"direction": True}),
        ({"camera": "bytes"}, {"camera": b"\xff"}),
    ],
)
def test_a_value_of_another_type_is_refused_by_name(deliver, types, values):
    writer = version_of("fragment", **types)
    fault = refusal(*deliver(writer, written(writer, DATUM | values)))
    assert (fault.reason, fault.fragment_id) == (Reason.UNDECODABLE, "f1")
    assert str(fault) == f"Avro cannot convert its {next(iter(types))} to our type"


def test_leaving_out_optional_fields_needs_no_settings():
    rng, reader = random.Random(1), codec()
    optional = [field["name"] for field in OURS["fields"] if "default" in field]
    defaults = plain(Fragment("", [], [], [], 1))
    for absent in [optional, *(rng.sample(optional, rng.randrange(len(optional))) for _ in range(20))]:
        writer = version_of("fragment", without=absent)
        expected = {name: defaults[name] if name in absent else value for name, value in plain(FRAGMENT).items()}
        assert plain(reader.decode_input(header(writer) + written(writer, DATUM))) == expected


def test_an_unknown_schema_is_never_guessed():
    writer = OURS | {"fields": [*OURS["fields"], {"name": "nothing", "type": "null"}]}
    fault = refusal(codec(), header(writer) + encoding.encode(FRAGMENT)[10:])
    assert header(writer)[2:].hex() in str(fault)
    assert "registry.schema_dir" in str(fault)


def test_a_container_as_an_avro_library_writes_it_needs_no_settings():
    writer, theirs, _ = COMPATIBLE["newer"]
    stream = io.BytesIO()
    fastavro.writer(stream, writer, [DATUM | theirs])
    assert plain(encoding.decode_input(stream.getvalue())) == plain(FRAGMENT)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (container(OURS, encoding.encode(FRAGMENT)[10:] * 2, count=2), "not of one whole record"),
        (container(OURS, encoding.encode(FRAGMENT)[10:])[:-1], "not of one whole record"),
        (container(OURS, b"", compression=b"deflate"), "compressed"),
        (container(b"{", b""), "its schema is not an Avro schema"),
        (container(b" " * 200_000, b""), "the limit is 100000"),
        (container(version_of("fragment", without=["direction"]), b""), "its schema lacks direction"),
        (b"Obj\x01" + BILLION, "claims 1000000000 items"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_container_is_refused(payload, cause):
    assert cause in str(refusal(codec(), payload))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "is not an Avro schema"),
        (json.dumps(version_of("fragment", without=["id", "timestamp"])), "lacks id and timestamp"),
    ],
    ids=["syntax", "fields"],
)
def test_a_schema_that_cannot_work_is_refused_at_the_start(tmp_path, text, cause):
    (tmp_path / "bad.avsc").write_text(text)
    with pytest.raises(SettingsError, match=f"registry.schema_dir: .*bad.avsc {cause}"):
        codec(schema_dir=str(tmp_path))


def test_a_missing_schema_dir_is_refused_at_the_start(tmp_path):
    with pytest.raises(SettingsError, match="is not a folder"):
        codec(schema_dir=str(tmp_path / "missing"))


def test_schema_dir_may_be_the_schemas_folder_of_another_release(tmp_path, caplog):
    writer, theirs, _ = COMPATIBLE["newer"]
    (tmp_path / "fragment.avsc").write_text(json.dumps(writer))
    (tmp_path / "checkpoint.avsc").write_text(schema("checkpoint").text)
    reader = codec(schema_dir=str(tmp_path))
    assert "checkpoint.avsc is ignored" in caplog.text
    assert plain(reader.decode_input(header(writer) + written(writer, DATUM | theirs))) == plain(FRAGMENT)
