"""`topics`, `replay`, `export` and `status`, and the producer."""

import json
import re
import signal
import socket
import subprocess
import sys
import uuid
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from lanestitch import LanestitchError, Producer
from lanestitch.cli.main import main
from lanestitch.edges.files import open_writer, read_trajectories
from lanestitch.edges.kafka.deployment.topics import create_topics
from lanestitch.edges.kafka.producing.replay import LONGEST_PAUSE, Pace
from lanestitch.stream.records.public import Fragment
from tests.edges.kafka.traffic import SCENE, digests, finish, recording, stitched
from tests.support.workers import PATIENCE, STEADY, Deployment

MANUAL = Path(__file__).parents[3] / "docs/guarantees.md"


def run(deployment, *arguments):
    return main([*map(str, arguments), *deployment.flags()])


def documents(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def ids(trajectories):
    return sorted(each["id"] if isinstance(each, dict) else each.id for each in trajectories)


def test_topics_are_made_as_stated_and_a_repeat_changes_nothing(broker, prefix, capsys):
    flags = ["topics", "create", "--kafka", broker.servers, "--prefix", prefix]
    assert main([*flags, "--partitions", "2", "--set", "kafka.retention_days=1.5"]) == 0
    assert capsys.readouterr().out.count("created  2 partitions") == 8
    assert main(flags) == 0
    assert capsys.readouterr().out.count("exists   2 partitions") == 8
    assert main([*flags, "--partitions", "5"]) == 1
    assert "topics grow --partitions 5" in capsys.readouterr().err

    deployment = Deployment(broker.servers, prefix, ".")
    configs = {topic.name.removeprefix(prefix): topic.config for topic in create_topics(deployment.cluster)}
    assert configs[".fragments"]["message.timestamp.type"] == "LogAppendTime"
    for name, config in configs.items():
        assert config["cleanup.policy"] == ("compact" if name.endswith("checkpoints") else "delete")
        assert config["retention.ms"] == "129600000" or name.endswith("checkpoints")
    deployment.configure(deployment.names.segment.checkpoints, {"cleanup.policy": "delete"})
    assert main(flags) == 1
    assert "has cleanup.policy=delete and needs compact" in capsys.readouterr().err


def test_more_replicas_than_brokers_is_one_clear_line(broker, prefix, capsys):
    assert main(["topics", "create", "--kafka", broker.servers, "--prefix", prefix, "--set=kafka.replication=30"]) == 1
    assert re.fullmatch(r"lanestitch: cannot create the topic .*replication factor.*\n", capsys.readouterr().err)


@pytest.mark.parametrize("command", ["topics create", "worker", "replay -", "export -o kept.jsonl --follow", "status"])
def test_an_unreachable_broker_is_one_clear_line(command, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.jsonl").write_text("precious")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert main([*command.split(), "--kafka", address, "--set", "kafka.connect_timeout=0.5"]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert f"cannot reach Kafka at {address}" in line
    assert (tmp_path / "kept.jsonl").read_text() == "precious"


@pytest.mark.parametrize("command", ["replay -", "export -o -", "status"])
def test_a_missing_topic_is_one_clear_line(broker, prefix, command, capfd):
    assert main([*command.split(), "--kafka", broker.servers, "--prefix", prefix]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "does not exist: check --prefix, or run `lanestitch topics create`" in line


def test_replay_with_marks_and_bad_lines_gives_what_stitch_gives(deploy, tmp_path):
    deployment, path = deploy(), tmp_path / "in.jsonl"
    with open_writer(path, "fragments") as writer:
        for fragment in reversed(recording(duration=150)[1:]):
            writer.write(fragment)
    with path.open("a") as file:
        file.write('{"id": "cut short", "timestamp": [1,\n')
    deployment.start_worker()
    assert run(deployment, "replay", path, "--marks", "--finish", "--speed", 300) == 0
    deployment.results()
    for command in ("stitch", path, "--marks"), ("export", "--wait"):
        outputs = "-o", tmp_path / f"{command[0]}.jsonl", "--rejects", tmp_path / f"{command[0]}-rejects.jsonl"
        assert run(deployment, *command, *outputs) == 0
    assert digests(read_trajectories(tmp_path / "export.jsonl")) == digests(
        read_trajectories(tmp_path / "stitch.jsonl")
    )
    assert len(documents(tmp_path / "export-rejects.jsonl")) == len(documents(tmp_path / "stitch-rejects.jsonl"))
    assert sum(b"cut short" in reject.payload for reject in deployment.committed()[1]) == 1


def test_the_pace_keeps_to_its_timetable_and_cuts_long_silences():
    now = [100.0]
    pace = Pace(2, lambda: now[0])
    assert pace.pause_before(1000) == 0
    now[0] += 0.25
    assert pace.pause_before(1002) == 0.75
    now[0] += 0.75
    assert pace.pause_before(1001) == pace.pause_before(float("-inf")) == 0
    assert pace.pause_before(90_000) == LONGEST_PAUSE
    now[0] += LONGEST_PAUSE
    assert (pace.pause_before(10), pace.pause_before(11)) == (0, 0.5)  # Another recording, from an earlier day.


def test_export_selects_by_time_and_corridor(deploy, tmp_path):
    deployment, out, rejects = deploy(), tmp_path / "out.jsonl", tmp_path / "rejects.jsonl"
    one, two = recording(duration=200, corridor="one"), recording(duration=60, corridor="two")
    deployment.start_worker()
    deployment.publish([*one, one[-1], *two, two[-1], finish("one", "two")])
    everything, _ = deployment.results()
    start, end = SCENE.start + 50, SCENE.start + 100
    as_text = datetime.fromtimestamp(end, UTC).replace(tzinfo=None).isoformat()

    assert run(deployment, "export", "-o", out, "--rejects", rejects, "--corridor", "two") == 0
    assert ids(documents(out)) == ids(stitched(two)[0])
    assert {each["corridor"] for each in documents(rejects)} == {"two"}
    assert run(deployment, "export", "-o", out, "--rejects", rejects, "--from", start, "--to", as_text) == 0
    within = [each for each in everything if each.timestamp[-1] >= start and each.timestamp[0] < end]
    assert ids(documents(out)) == ids(within)
    assert 0 < len(within) < len(everything)
    assert [each["corridor"] for each in documents(rejects) if each["reason"] == "duplicate"] == ["two"]


@pytest.mark.parametrize("times", ["--from yesterday", "--to 20240506", "--to 1700000000000", "--from 2 --to 1"])
def test_export_refuses_times_that_it_would_have_to_guess_at(times):
    assert main(["export", "-o", "-", *times.split()]) == 2


def test_export_follows_and_waits_for_every_finish(deploy, tmp_path):
    deployment, first, second = deploy(), recording(duration=60), recording(duration=60, seed=9)
    followed, waited = tmp_path / "followed.jsonl", tmp_path / "waited.jsonl"
    worker = deployment.start_worker()
    with deployment.started("export", "-o", followed, "--follow") as following:
        deployment.publish([*first, finish()])
        deployment.results()
        deployment.wait_until(lambda: ids(documents(followed)) == ids(stitched(first)[0]))
        worker.stop()
        deployment.publish([*second, finish()])
        both = ids(stitched(first)[0] + stitched(second)[0])
        with deployment.started("export", "-o", waited, "--wait", "--follow") as waiting:
            deployment.wait_until(lambda: documents(waited))  # It has seen that the first finish has passed.
            deployment.start_worker()
            assert waiting.wait(PATIENCE) == 0
        assert ids(documents(waited)) == both
        deployment.wait_until(lambda: ids(documents(followed)) == both)
        following.send_signal(signal.SIGTERM)
        following.wait(PATIENCE)
    assert ids(documents(followed)) == both


def test_status_shows_owner_lag_watermark_and_open_fragments(deploy, records, capsys):
    deployment = deploy(STEADY | {"kafka.partitions": 1})

    def rows():
        assert run(deployment, "status") == 0
        return [line.split() for line in capsys.readouterr().out.splitlines()[1:3]]

    deployment.publish(records[:500])
    assert rows() == [["segment", "0", "-", "500", "-", "0"], ["corridor", "0", "-", "0", "-", "0"]]
    worker = deployment.start_worker()
    deployment.wait_until_drained()
    (_, _, owner, lag, watermark, held), _ = rows()
    assert (owner.rpartition(":")[2], lag) == (str(worker.process.pid), "0")
    assert 0 < records[499].timestamp[-1] - datetime.fromisoformat(watermark).timestamp() < 60
    assert 0 < int(held) < 500
    worker.stop()
    deployment.publish(records[500:507])
    assert rows()[0] == ["segment", "0", "-", "7", watermark, held]


def test_a_partitions_series_go_to_its_new_owner(deploy, records):
    deployment = deploy(STEADY | {"kafka.partitions": 2})
    first = deployment.start_worker()
    deployment.publish(records[:300])
    deployment.wait_until(lambda: first.metric("fragments_total", stage="segment") == 299)
    second = deployment.start_worker()
    deployment.wait_until(lambda: first.metric("partitions") == second.metric("partitions") == 3)
    given = next(str(partition) for stage, partition, _ in second.resumed() if stage == "segment")
    assert f'partition="{given}",stage="segment"' not in first.get("/metrics")[1]
    deployment.wait_until(lambda: second.metric("open_fragments", stage="segment", partition=given))
    assert len(first.resumed()) == 6  # What it kept, it did not restore again.


def test_the_producer_example_in_the_manual(deploy):
    deployment = deploy()
    (example,) = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    assert len(example.strip().splitlines()) <= 10
    environ = {"LANESTITCH_KAFKA_PREFIX": deployment.names.prefix}
    program = example.replace("localhost:9092", deployment.config.kafka.servers)
    subprocess.run([sys.executable, "-c", program], env=environ, check=True, timeout=PATIENCE)
    deployment.start_worker()
    trajectories, rejects = deployment.results()
    assert ([each.fragment_ids for each in trajectories], rejects) == ([("a", "b")], [])


def test_the_producer_reports_what_it_could_not_deliver(deploy):
    deployment = deploy({"kafka.max_record_bytes": 1000})
    fragment = Fragment(uuid.uuid4().hex, *[[0.0] * 1000] * 3, direction=1)
    with Producer(config=deployment.config) as producer:
        with pytest.raises(ValueError, match="lists of names"):
            producer.roster("west")
        with pytest.raises(ValueError, match="direction"):
            producer.send(replace(fragment, direction="north"))
        with pytest.raises(LanestitchError, match=r"larger than kafka\.max_record_bytes"):
            producer.send(replace(fragment, timestamp=[0.0] * 200_000))
    deployment.configure(deployment.names.fragments, {"max.message.bytes": 1000})
    with pytest.raises(LanestitchError, match="did not reach"), Producer(config=deployment.config) as producer:
        producer.send(fragment)
