"""The benchmark sets through the commands, as a user would run them."""

import gzip
import json
from collections import Counter
from itertools import islice

import pytest

from lanestitch.cli.main import main
from lanestitch.edges.files import open_recording
from tests.edges.kafka.traffic import finish
from tests.support.workers import STEADY


def lines(path):
    return sorted(path.read_text().splitlines())


def exported(deployment):
    """The lines of the trajectories, and the rejects."""
    deployment.results()  # Unlike `--wait`, it fails as soon as a worker does.
    out, rejects = deployment.folder / "exported.jsonl", deployment.folder / "rejects.jsonl"
    deployment.run("export", "-o", out, "--rejects", rejects, "--wait")
    return lines(out), list(map(json.loads, lines(rejects)))


def stitched(path, folder):
    assert main(["stitch", str(path), "-o", str(folder / "stitched.jsonl")]) == 0
    return lines(folder / "stitched.jsonl")


def assert_accounted_for(path, trajectories, rejects):
    with gzip.open(path) as file:
        given = Counter(fragment.get("id") or fragment["_id"] for fragment in map(json.loads, file))
    found = Counter(name for line in trajectories for name in json.loads(line)["fragment_ids"])
    assert found + Counter(reject["fragment_id"] for reject in rejects) == given


def test_the_i24_snow_scene_gives_about_its_99_vehicles(shared, deploy):
    path, deployment = shared / "bench/i24-snow.fragments.jsonl.gz", deploy()
    deployment.start_worker()
    deployment.run("replay", path, "--finish")
    trajectories, rejects = exported(deployment)
    assert_accounted_for(path, trajectories, rejects)
    assert 95 <= len(trajectories) <= 107


@pytest.mark.chaos
def test_us101_resumes_from_its_checkpoint_after_a_sigkill(shared, deploy, tmp_path):
    path, deployment = shared / "bench/us101.fragments.jsonl.gz", deploy({"kafka.partitions": 1})
    with open_recording(path) as recording:
        records = [*recording.rosters, *(arrival.record for arrival in recording)]
    half, first = len(records) // 2, deployment.start_worker()
    deployment.publish(records[:half])
    deployment.wait_until_drained()
    published = first.metric("trajectories_total")
    deployment.publish(records[half:-100])
    first.kill()
    deployment.publish([*records[-100:], finish()])
    second = deployment.start_worker(STEADY)
    trajectories, rejects = exported(deployment)
    assert 0 < published < len(trajectories)
    assert trajectories == stitched(path, tmp_path)
    assert_accounted_for(path, trajectories, rejects)
    assert min(offset for stage, _, offset in second.resumed() if stage == "segment") >= half
    assert 0 < second.metric("fragments_total", stage="segment") <= len(records) - half


@pytest.mark.parametrize(
    ("workers", "partitions", "fragments"),
    [(2, 4, 2500), *(pytest.param(*spread, None, marks=pytest.mark.chaos) for spread in [(1, 1), (3, 8)])],
)
def test_the_corridor_is_the_same_on_any_number_of_workers(shared, deploy, tmp_path, workers, partitions, fragments):
    path = tmp_path / "corridor.jsonl.gz"
    with gzip.open(shared / "bench/corridor.fragments.jsonl.gz") as whole, gzip.open(path, "wb", 0) as part:
        part.writelines(islice(whole, fragments))
    expected = stitched(path, tmp_path)
    deployment = deploy(STEADY | {"kafka.partitions": partitions, "kafka.commit_interval": 0.5})
    running = [deployment.start_worker() for _ in range(workers)]
    deployment.wait_until(lambda: all(worker.ready() and worker.resumed() for worker in running))
    deployment.run("replay", path, "--finish")
    trajectories, rejects = exported(deployment)
    assert trajectories == expected
    assert_accounted_for(path, trajectories, rejects)
    assert all(worker.metric("fragments_total", stage="segment") for worker in running)


@pytest.mark.chaos
def test_faulty_instruments_and_real_trackers_give_what_stitch_gives(shared, deploy, tmp_path):
    paths = sorted(path for kind in ("faults", "trackers") for path in (shared / "bench" / kind).glob("*.fragments.*"))
    deployment, expected = deploy(STEADY | {"kafka.commit_interval": 0.5}), []
    deployment.start_worker()
    for path in paths:
        deployment.run("replay", path, "--finish")
        expected += stitched(path, tmp_path)
    assert len(paths) > 10
    assert exported(deployment)[0] == sorted(expected)
