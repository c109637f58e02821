"""Records to encode, other versions of their schemas, and fastavro as the independent reader and writer."""

import copy
import dataclasses
import io
import json

import fastavro
import numpy as np
import pytest
from fastavro.schema import fingerprint, to_parsing_canonical_form

from lanestitch.edges.config.sections import Config, KafkaSettings, RegistrySettings
from lanestitch.edges.kafka.clients.codec import Codec
from lanestitch.stream.records.public import (
    BadRecord,
    Finish,
    Fragment,
    Link,
    ProgressMark,
    Reason,
    Reject,
    Roster,
    Trajectory,
)
from lanestitch.stream.wire.avro import schema

FRAGMENT = Fragment("f1", [1.0, 1.5], [8.0, 2.0], [-6.0, -6.5], -1, "i24", "s2", "c7", 16.0, 6.0, None, "van", 0.75)
MARK = ProgressMark(8.0, 2.0, 1, "i24", "s2")
ROSTER = Roster("i24", {1: ("s1", "s2"), -1: ("s2",)})
FINISH = Finish("day1", ("i24",))
TRAJECTORY = Trajectory(
    "t1",
    "i24",
    1,
    ("f1", "f2"),
    *np.array([[1.0, 1.5], [2.0, 8.0], [-6.0, -6.5], [12.0, 12.0]]),
    np.array([False, True]),
    (Link("f1", "f2", -1.5, 0.75),),
    length=16.0,
    vehicle_class="van",
    late=True,
    continues="t0",
)
REJECT = Reject(Reason.TOO_LATE, "old", "in/3@7", b"\x00\xff", "f1", "i24", None)
INPUTS = [FRAGMENT, MARK, ROSTER, FINISH]
RESULTS = [TRAJECTORY, REJECT]
BILLION = bytes.fromhex("80a8d6b907")


def codec(max_message_bytes=900_000, max_record_bytes=16_000_000, **registry):
    kafka = KafkaSettings(max_message_bytes=max_message_bytes, max_record_bytes=max_record_bytes)
    return Codec(Config(kafka=kafka, registry=RegistrySettings(**registry)))


def refusal(reader, payload):
    with pytest.raises(BadRecord) as caught:
        reader.decode_input(payload)
    return caught.value


def plain(value):
    """Lists for arrays and dictionaries for records, so that == compares everything."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return value.tolist() if isinstance(value, np.ndarray) else value


def version_of(name, without=(), add=(), **types):
    """Our schema with fields taken out, put first, or given another type."""
    other = copy.deepcopy(schema(name).definition)
    kept = [field for field in other["fields"] if field["name"] not in without]
    retyped = [{"name": f["name"], "type": types[f["name"]]} if f["name"] in types else f for f in kept]
    return other | {"fields": [{"name": field, "type": kind} for field, kind in dict(add).items()] + retyped}


def written(writer, datum):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, writer, datum)
    return stream.getvalue()


def header(writer):
    return b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(writer), "CRC-64-AVRO"))


def container(writer, body, count=1, compression=b"null"):
    """By hand, so that the schema and the datum can be wrong."""
    text, sync = writer if isinstance(writer, bytes) else json.dumps(writer).encode(), bytes(range(16))
    metadata = written({"type": "map", "values": "bytes"}, {"avro.schema": text, "avro.codec": compression})
    return b"Obj\x01" + metadata + sync + written("long", count) + written("bytes", body) + sync


def long_trajectory(samples, fragments=3, name="t1"):
    ids = tuple(f"fragment-{number}" for number in range(fragments))
    links = tuple(Link(ids[n - 1], ids[n], n / 4, 1 / n) for n in range(1, fragments))
    t, x, y, speed = np.random.default_rng(samples).normal(size=(4, samples))
    return Trajectory(name, "i24", -1, ids, t, x, y, speed, x > 0, links, 16.0, 6.0, 5.0, "van")
