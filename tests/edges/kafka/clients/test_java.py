"""Apache Kafka's and Apache Avro's Java clients, on both sides of a real worker."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from lanestitch.edges.kafka.clients.routing import segment_key, segment_partition
from lanestitch.lab.broker.throwaway import NoBroker, class_path
from lanestitch.stream.records.public import ProgressMark
from lanestitch.stream.wire import encoding
from tests.conftest import ROOT
from tests.edges.kafka.clients.topics import messages_in
from tests.edges.kafka.traffic import assert_same, finish, recording, stitched
from tests.stream.wire.examples import plain
from tests.support.kafka import unavailable
from tests.support.workers import PATIENCE, Deployment

AVRO = "org.apache.avro:avro:1.12.2"
SHORT_LIVED = "-XX:TieredStopAtLevel=1"


@pytest.fixture
def java(broker, prefix, tmp_path):
    if not shutil.which("javac"):
        unavailable("a Java compiler (javac) is not installed")
    try:
        jars = class_path(AVRO)
    except NoBroker as error:
        unavailable(str(error))

    def run(*command):
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=PATIENCE)
        assert done.returncode == 0, done.stderr

    run(
        "javac", f"-J{SHORT_LIVED}", "-proc:none", "-cp", jars, "-d", tmp_path, Path(__file__).with_name("Clients.java")
    )
    program = "java", SHORT_LIVED, "-cp", f"{tmp_path}:{jars}", "Clients"
    return lambda *arguments: run(*program, ROOT / "schemas", broker.servers, prefix, *arguments)


def text_of(value, separator="\t"):
    """As Clients.java takes it. No Avro is written on this side."""
    if isinstance(value, dict):
        return "".join(f"{separator}{name}={text_of(one)}" for name, one in value.items() if one is not None)
    if isinstance(value, list):
        return ";".join(text_of(one, " ") for one in value) if isinstance(value[0], dict) else ",".join(map(str, value))
    return str(value)


def form_of(payload):
    ours = encoding.encode(encoding.decode_input(payload))
    if payload.startswith(ours[:10]):
        return "as ours" if payload == ours else "in blocks"
    return "container" if payload.startswith(b"Obj") else "older"


def test_java_publishes_fragments_and_reads_their_trajectories(java, broker, prefix, tmp_path):
    roster, *fragments = recording(duration=90)
    fragments = [replace(fragment, height=None) for fragment in fragments]
    corridor, first = "périphérique", fragments[0]
    mark = ProgressMark(first.timestamp[-1], first.timestamp[0] - 60, first.direction, corridor, first.segment)
    records = [replace(record, corridor=corridor) for record in (roster, first, mark, *fragments[1:])]
    uneven = replace(records[1], id="uneven", segment="unlisted", timestamp=list(range(1_000)))
    records += [uneven, finish(corridor)]
    lines = [encoding.NAMES[type(record)] + text_of(plain(encoding.to_datum(record))) for record in records]
    (tmp_path / "in.txt").write_text("\n".join(lines), encoding="utf-8")

    with Deployment(broker.servers, prefix, tmp_path, {"kafka.max_message_bytes": 4_000}) as deployment:
        deployment.create_topics().start_worker()
        java("publish", tmp_path / "in.txt")
        expected = stitched(records)
        assert_same(results := deployment.results(), expected)
        places = {(corridor, record.direction, record.segment) for record in records[1:-1]}
        keyed = [message for message in messages_in(deployment, deployment.names.fragments) if message.key()]
        assert {form_of(message.value()) for message in keyed} == {"as ours", "older", "in blocks", "container"}
        routes = {(message.key(), message.partition()) for message in keyed}
        assert routes == {(segment_key(*at), segment_partition(*at, roster.segments, 3)) for at in places}
        java("read", tmp_path / "out.jsonl")

    read = list(map(json.loads, (tmp_path / "out.jsonl").read_bytes().splitlines()))
    trajectories = {datum["id"]: plain(encoding.from_datum("trajectory", datum)) for datum in read if "id" in datum}
    assert trajectories == {trajectory.id: plain(trajectory) for trajectory in expected[0]}
    payloads = {datum["source"]: datum["payload"].encode("latin-1") for datum in read if "source" in datum}
    assert payloads == {reject.source: reject.payload for reject in results[1]}
    assert {"id" in datum for datum in read if datum["parts"] > 1} == {True, False}
