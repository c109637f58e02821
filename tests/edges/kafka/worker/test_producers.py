"""What producers do wrong, and what the operator is told of it, through real workers."""

import json
import subprocess
import sys
from dataclasses import replace

from confluent_kafka import Producer

from lanestitch.cli.main import main
from lanestitch.stream.records.public import Roster
from lanestitch.stream.wire import encoding
from tests.edges.kafka.traffic import assert_conserved, assert_same, end_of, finish, stitched
from tests.stream.test_progress import THREE, cars
from tests.stream.traffic import START
from tests.support.workers import STEADY


def status(deployment, capsys):
    code = main(["status", "--json", "--check", *deployment.flags()])
    found = json.loads(capsys.readouterr().out)
    assert code == bool(found["problems"])
    return found


def test_a_long_outage_and_its_backlog_then_a_segment_that_retires(deploy, capsys):
    deployment, sent = deploy(STEADY | {"stitching.idle_timeout": 1}), cars(range(0, 1500, 10))
    backlog = [each for each in sent if each.segment == "b" and end_of(each) > START + 100]
    deployment.publish([THREE, *(each for each in sent if each not in backlog)])
    worker = deployment.start_worker()
    deployment.wait_until(lambda: worker.metric("segment_idle") == 3)
    deployment.wait_until(lambda: len(status(deployment, capsys)["problems"]) == 3)
    (road,) = status(deployment, capsys)["roads"]
    assert [(each["segment"], each["waits_for"]) for each in road["segments"]] == [(n, "a new record") for n in "abc"]
    assert "segment b in direction 1 of corridor default is idle" in worker.log()

    deployment.publish(backlog)
    deployment.wait_until(lambda: worker.metric("late_fragments_total", stage="corridor", segment="b") > 100)
    deployment.publish([Roster("default", {1: ("a", "b")})])
    deployment.wait_until(lambda: worker.metric("segment_idle") == 2 and not worker.metric("segment_idle", segment="c"))
    deployment.publish([finish()])
    results = deployment.results()
    assert_conserved(results, sent)
    assert all(each.late for each in results[0] if each.fragment_ids[0] in {one.id for one in backlog[:100]})
    assert status(deployment, capsys)["problems"] == []


def test_a_backlog_with_no_roster_on_64_partitions_within_1024_files(deploy):
    deployment, sent = deploy({"kafka.partitions": 64}), cars(range(0, 1800, 15))
    deployment.publish(sent)
    limited = "sh", "-c", 'ulimit -n 1024 && exec "$0" -m lanestitch "$@"', sys.executable
    worker = deployment.start_worker(STEADY, limited)
    deployment.wait_until(lambda: worker.metric("trajectories_total") > 90)
    deployment.publish([finish()])
    assert_same(deployment.results(), stitched([THREE, *sent]))
    assert worker.metric("partitions") == 3 * 64


def test_status_and_export_say_what_is_wrong_and_what_they_wait_for(deploy, capsys, tmp_path):
    deployment = deploy(STEADY | {"kafka.partitions": 2})
    assert status(deployment, capsys)["problems"] == ["no worker is running"]
    deployment.publish([Roster("default", {1: ("a", "b", "c", "\x1b[2Jmissing")})])
    producer = Producer({"bootstrap.servers": deployment.config.kafka.servers})
    for number, each in enumerate(cars(range(0, 200, 10))):
        payload = encoding.encode(replace(each, timestamp=each.timestamp - 300 * (each.segment == "c")))
        producer.produce(deployment.names.fragments, payload, partition=number // 3 % 2 if each.segment == "a" else 0)
    assert producer.flush(60) == 0
    workers = deployment.start_worker(), deployment.start_worker({"stitching.max_gap": 30})

    def has_said_it_all():
        problems = " | ".join(status(deployment, capsys)["problems"])
        wanted = (
            "max_gap (30 and 60)",
            "a in direction 1 of corridor default is on several",
            "has sent nothing",
            "clock",
        )
        return all(each in problems for each in wanted)

    deployment.wait_until(has_said_it_all)
    deployment.wait_until(lambda: sum(each.metric("road_waiting_seconds") for each in workers) > 0)
    assert sum(each.metric("segment_split", segment="a") for each in workers) == 1
    assert 250 < sum(each.metric("segment_behind_seconds", segment="c") for each in workers) < 350
    assert main(["status", *deployment.flags()]) == 0
    assert r"segment \x1b[2Jmissing" in capsys.readouterr().out

    command = deployment.command("export", "-o", tmp_path / "out.jsonl", "--wait")
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as export:
        try:
            assert any("waits for a finish" in line for line in export.stderr)
        finally:
            export.kill()
