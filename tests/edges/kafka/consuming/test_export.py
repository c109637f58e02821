"""`export --fragments`, and the warning of repeated ids."""

import time
from types import SimpleNamespace

import pytest
from confluent_kafka import TopicPartition

from lanestitch.cli.main import main
from lanestitch.edges.files import read_arrivals, read_trajectories
from lanestitch.edges.kafka.clients.delivery import Delivery
from lanestitch.edges.kafka.consuming import repeats
from lanestitch.stream.records.public import Finish, Fragment, ProgressMark
from lanestitch.stream.wire.encoding import encode
from tests.edges.kafka.clients.topics import messages_in
from tests.edges.kafka.traffic import SCENE, digests, end_of, finish, fragments_in, recording, stitched
from tests.stream.wire.examples import TRAJECTORY, plain


def export(deployment, *arguments):
    assert main(["export", *map(str, arguments), *deployment.flags()]) == 0


def records_in(path):
    return [arrival.record for arrival in read_arrivals(path)]


def test_the_copy_stitches_as_the_topic_does(deploy, tmp_path, capfd):
    deployment, records, copy = deploy(), recording(duration=40), tmp_path / "copy.jsonl.gz"
    mark = ProgressMark(SCENE.start, SCENE.start, 1, segment=records[1].segment)
    deployment.publish([*records, finish(), records[0], mark, *records[1:], b"no record", finish()])
    export(deployment, "--fragments", copy)
    assert "1 records cannot be read" in capfd.readouterr().err
    assert [type(each) for each in records_in(copy) if not isinstance(each, Fragment)] == [Finish, ProgressMark]
    assert main(["stitch", str(copy), "-o", str(tmp_path / "out.jsonl")]) == 0
    twice = stitched(records)[0] + stitched([records[0], mark, *records[1:]])[0]
    assert digests(read_trajectories(tmp_path / "out.jsonl")) == digests(twice)

    export(deployment, "--fragments", tmp_path / "copy.avro")
    assert "1 progress marks and 1 finishes are left out" in capfd.readouterr().err
    assert len(records_in(tmp_path / "copy.avro")) == 2 * len(records[1:])


def test_recordings_stay_apart_when_retention_has_taken_a_finish_from_one_partition(deploy, tmp_path):
    deployment, records, copy = deploy(), recording(duration=40), tmp_path / "copy.jsonl"
    deployment.publish([*records, finish()])
    place = deployment.names.fragments, 0
    kept = [each for each in messages_in(deployment, place[0]) if each.partition() and each.key()]
    cut = TopicPartition(*place, deployment.cluster.ends([place])[place])
    deployment.publish(records)
    for answer in deployment.cluster.admin.delete_records([cut]).values():
        answer.result()
    export(deployment, "--fragments", copy)
    assert list(map(type, records_in(copy))) == [*[Fragment] * len(kept), Finish, *[Fragment] * len(records[1:])]


@pytest.mark.parametrize("suffix", ["jsonl", "avro", "csv"])
def test_fragments_are_selected_by_time_and_corridor(deploy, tmp_path, suffix):
    deployment, records, copy = deploy(), recording(duration=40, corridor="one"), tmp_path / f"copy.{suffix}"
    deployment.publish([*records, *recording(duration=40, corridor="two")])
    start, end = SCENE.start + 15, SCENE.start + 25
    export(deployment, "--fragments", copy, "--corridor", "one", "--from", start, "--to", end)
    within = [each for each in fragments_in(records) if end_of(each) >= start and each.timestamp[0] < end]
    assert 0 < len(within) < len(records) - 1
    assert {each.id: plain(each) for each in records_in(copy)} == {each.id: plain(each) for each in within}
    export(deployment, "--fragments", copy, "--from", time.time() + 86_400)
    assert records_in(copy) == []


@pytest.mark.parametrize("flags", ["", "--fragments - --follow", "--fragments - --wait", "--fragments - -o -"])
def test_flags_that_do_not_go_together(flags):
    assert main(["export", *flags.split()]) == 2


def test_export_warns_of_repeated_ids(deploy, tmp_path, capfd):
    deployment = deploy()
    delivery = Delivery(deployment.config.kafka, deployment.names.trajectories)
    for times, warns in (1, False), (2, True):
        for partition in range(times):
            delivery.send(partition, None, encode(TRAJECTORY))
        delivery.flush()
        export(deployment, "-o", tmp_path / "out.jsonl")
        said = capfd.readouterr().err
        assert ("comes more than once" in said, "3 trajectories (2 with a repeated id)" in said) == (warns, warns)


def test_only_the_latest_ids_are_remembered(monkeypatch):
    monkeypatch.setattr(repeats, "_REMEMBERED", 3000)
    seen = repeats.Repeats()
    for number in [*range(10_000), 9999, 8000, 0]:
        seen.note(SimpleNamespace(id=str(number)))
    assert seen.count == 2
