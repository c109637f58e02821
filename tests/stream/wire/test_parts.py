import io
import random
from dataclasses import replace

import fastavro
import pytest

from lanestitch.stream.records.public import BadRecord
from lanestitch.stream.wire import encoding
from lanestitch.stream.wire.avro import schema
from lanestitch.stream.wire.parts import split
from tests.stream.wire.examples import FRAGMENT, REJECT, TRAJECTORY, codec, long_trajectory, plain


def joined(payloads):
    reader = codec().result_reader()
    return [record for record in map(reader.add, payloads) if record is not None]


def test_a_record_that_just_fits_is_one_message():
    whole = encoding.encode(TRAJECTORY)
    assert split(TRAJECTORY, len(whole)) == [whole]
    assert len(split(TRAJECTORY, len(whole) - 1)) == 2


def test_parts_keep_to_the_limit_without_waste_and_join_to_the_whole():
    rng = random.Random(1)
    for _ in range(60):
        limit = rng.choice([1_000, 1_777, 20_000])
        trajectory = long_trajectory(rng.choice([1, 40, 3_000]), rng.choice([1, 5, 400]))
        for record in (trajectory, replace(REJECT, payload=rng.randbytes(rng.choice([0, limit, 30_000])))):
            parts = codec(max_message_bytes=limit).encode_result("out", record)
            assert max(map(len, parts)) <= limit
            assert len(parts) <= 2 + 1.6 * len(encoding.encode(record)) / limit
            assert plain(joined(parts)) == [plain(record)]


def test_four_miles_of_jam_fit_kafkas_default_message():
    trajectory = long_trajectory(25 * 3600, 300)
    parts = codec().encode_result("out", trajectory)
    assert len(parts) == 4
    assert max(map(len, parts)) <= 900_000
    assert plain(joined(parts)) == [plain(trajectory)]


def test_a_plain_avro_reader_joins_parts_by_concatenation():
    trajectory = long_trajectory(500, 20)
    data = [
        fastavro.schemaless_reader(io.BytesIO(part[10:]), schema("trajectory").definition)
        for part in split(trajectory, 2_000)
    ]
    assert [(datum["part"], datum["parts"]) for datum in data] == [(n, len(data)) for n in range(len(data))]
    for field, value in plain(trajectory).items():
        if isinstance(value, list):
            assert [item for datum in data for item in datum[field]] == value
        else:
            assert [datum[field] for datum in data] == [value] * len(data)
    for datum in data:
        assert len({len(datum[field]) for field in ("timestamp", "x_position", "y_position", "speed", "imputed")}) == 1


def test_names_that_pass_the_limit_alone_do_not_make_a_part_of_every_sample():
    trajectory = replace(long_trajectory(3_000), corridor="路" * 256, vehicle_class="路" * 256)
    parts = split(trajectory, 1_000)
    assert len(parts) < 1_000
    assert plain(joined(parts)) == [plain(trajectory)]
    reject = replace(REJECT, detail="x" * 2_000)
    assert joined(split(reject, 1_000)) == [reject]


def test_parts_join_in_any_order_among_those_of_other_records():
    records = [long_trajectory(200 + number, name=f"t{number}") for number in range(3)]
    records += [replace(REJECT, source=source, payload=source.encode() * 2_000) for source in ("t1", "t2")]
    parts = [part for record in records for part in split(record, 1_000)]
    random.Random(2).shuffle(parts)
    assert sorted(map(repr, plain(joined(parts)))) == sorted(map(repr, plain(records)))


def test_a_record_that_lacks_a_part_is_never_given_and_is_named():
    first, *rest = split(long_trajectory(200), 1_000)
    reader = codec().result_reader()
    assert [reader.add(part) for part in rest + rest] == [None] * 2 * len(rest)
    assert reader.incomplete == ["t1"]
    assert plain(reader.add(first)) == plain(long_trajectory(200))
    assert reader.incomplete == []


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "empty"),
        (encoding.encode(FRAGMENT), "it is a fragment"),
        (encoding.encode(TRAJECTORY)[:60], "claims 2 items"),
        (schema("reject").encode(encoding.to_datum(REJECT) | {"part": 2, "parts": 2}), "part 2 of 2"),
        (schema("reject").encode(encoding.to_datum(REJECT) | {"reason": "haunted"}), "newer release"),
    ],
)
def test_what_is_no_result_says_why(payload, cause):
    with pytest.raises(BadRecord, match=cause):
        codec().result_reader().add(payload)
