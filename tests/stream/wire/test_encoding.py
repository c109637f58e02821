import io
import random
from dataclasses import replace

import fastavro
import numpy as np
import pytest

from lanestitch.stream.records.public import BadRecord, Fragment, Reason
from lanestitch.stream.wire import encoding
from lanestitch.stream.wire.avro import schema
from tests.stream.wire import examples
from tests.stream.wire.examples import BILLION, FRAGMENT, codec, long_trajectory, plain, refusal, written


def random_fragment(rng):
    def name():
        return "".join(rng.choices("a0-é路", k=rng.choice([0, 5, 24, 64, 200])))

    samples = [[rng.uniform(-1e9, 1e9) for _ in range(rng.choice([0, 1, 63, 64, 200]))] for _ in range(3)]
    optional = [rng.choice([None, make()]) for make in (name, rng.random, rng.random, rng.random, name, rng.random)]
    return Fragment(name(), *samples, rng.choice([1, -1]), name(), name(), *optional)


def test_fragments_are_the_bytes_that_fastavro_writes_and_come_back_the_same():
    rng = random.Random(1)
    for _ in range(300):
        fragment = random_fragment(rng)
        payload = encoding.encode(fragment)
        assert payload[10:] == written(schema("fragment").definition, plain(fragment))
        assert plain(encoding.decode_input(payload)) == plain(fragment)


@pytest.mark.parametrize("samples", [0, 1, 63, 64, 8192])
def test_trajectories_are_the_bytes_that_fastavro_writes_and_come_back_the_same(samples):
    trajectory = long_trajectory(samples, fragments=1 + samples % 100)
    payload = encoding.encode(trajectory)
    assert payload[10:] == written(schema("trajectory").definition, plain(trajectory))
    back = codec().result_reader().add(payload)
    assert plain(back) == plain(trajectory)
    assert (back.imputed.dtype, back.speed.flags.writeable, back.speed.flags.aligned) == (bool, True, True)


def test_arrays_of_any_type_and_stride_are_written_as_doubles():
    arrays = np.arange(4)[::2], np.array([8, 2], ">f4"), np.array([[1.5, 0], [2.5, 0]])[:, 0]
    back = encoding.decode_input(encoding.encode(Fragment("a", *arrays, np.int64(1), length=np.float32(2))))
    assert plain([back.timestamp, back.x_position, back.y_position]) == [[0, 2], [8, 2], [1.5, 2.5]]
    assert (back.direction, back.length) == (1, 2)


@pytest.mark.parametrize(
    "change",
    [
        {"timestamp": None},
        {"timestamp": [[1.0], [2.0]]},
        {"x_position": ["far"]},
        {"id": 7.5},
        {"id": "\ud800"},
        {"corridor": None},
        {"direction": 2**70},
        {"length": "long"},
    ],
    ids=repr,
)
def test_what_avro_cannot_hold_raises(change):
    with pytest.raises((TypeError, ValueError, OverflowError), match=f"cannot hold its {next(iter(change))}: "):
        encoding.encode(replace(FRAGMENT, **change))


def test_a_reject_about_a_file_whose_name_is_not_unicode_is_written():
    reject = replace(examples.REJECT, source="caf\udce9.csv:3", detail="caf\udce9")
    assert codec().result_reader().add(encoding.encode(reject)).source == "caf\\udce9.csv:3"


@pytest.mark.parametrize("record", examples.INPUTS, ids=lambda record: type(record).__name__)
def test_every_truncation_and_any_trailing_byte_is_undecodable(record):
    payload, reader = encoding.encode(record), codec()
    assert {refusal(reader, payload[:size]).reason for size in range(len(payload))} == {Reason.UNDECODABLE}
    assert str(refusal(reader, payload + b"\0\0")) == "2 bytes follow its last field"
    assert refusal(reader, payload[:-1]).fragment_id == ("f1" if record is FRAGMENT else None)


def test_damaged_input_is_a_record_or_a_reject_and_nothing_else():
    rng, reader, rejected = random.Random(2), codec(), 0
    payloads = [encoding.encode(record) for record in examples.INPUTS]
    payloads.append(examples.container(schema("fragment").canonical, payloads[0][10:]))
    for _ in range(4000):
        payload = bytearray(rng.choice(payloads))
        for _ in range(rng.choice([1, 1, 4])):
            place = rng.randrange(len(payload))
            payload[place : place + rng.randrange(3)] = rng.randbytes(rng.randrange(3))
        try:
            assert type(reader.decode_input(bytes(payload))) in map(type, examples.INPUTS)
        except BadRecord:
            rejected += 1
    assert 2000 < rejected < 4000


def test_a_claim_of_a_billion_samples_names_the_field_and_the_fragment():
    fault = refusal(codec(), schema("fragment").header + b"\x02\x04f1\x00\x00\x02" + BILLION + bytes(3))
    assert (str(fault), fault.fragment_id) == ("timestamp claims 1000000000 items, and 3 bytes remain", "f1")


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (None, "it is empty"),
        (b' {"id": "f1"}', "looks like JSON"),
        (b"\0\0\0\0\x07\x02", "registry.url is not set"),
        (encoding.encode(FRAGMENT)[10:], "single-object header"),
        (b"\xc3\x01" + bytes(range(8)) + b"\x02", "fingerprint 0001020304050607"),
        (encoding.encode(examples.TRAJECTORY), "it is a trajectory"),
        (schema("finish").encode({"version": 2, "id": "a", "corridors": []}), "format version 2"),
    ],
)
def test_a_reject_names_the_usual_mistakes(payload, cause):
    fault = refusal(codec(), payload)
    assert fault.reason == Reason.UNDECODABLE
    assert cause in str(fault)


def test_a_roster_cannot_give_a_direction_twice():
    payload = schema("roster").encode({"directions": [{"direction": 1, "segments": [name]} for name in "ab"]})
    assert refusal(codec(), payload).reason == Reason.INVALID


def test_a_record_may_reach_max_record_bytes_but_not_pass_it():
    payload = encoding.encode(replace(FRAGMENT, timestamp=np.arange(200)))
    assert codec(max_record_bytes=len(payload)).decode_input(payload).id == "f1"
    fault = refusal(codec(max_record_bytes=len(payload) - 1), payload)
    assert fault.reason == Reason.OVER_LIMIT
    assert "max_record_bytes" in str(fault)


def test_an_internal_record_is_read_whole_or_not_at_all():
    datum = {"version": 1, "partitions": 3, "segments": ["a", "b"], "finished": True, "finish": None}
    payload = schema("census").encode(datum)
    assert schema("census").decode(payload) == datum
    assert fastavro.schemaless_reader(io.BytesIO(payload[10:]), schema("census").definition) == datum
    claims = [payload[:12] + BILLION, payload[:13] + BILLION, payload[:13] + written("long", 2**62)]
    for bad in (*(payload[:size] for size in range(len(payload))), payload + b"\0", encoding.encode(FRAGMENT), *claims):
        with pytest.raises(ValueError, match=r"header|cut short|bytes follow"):
            schema("census").decode(bad)
