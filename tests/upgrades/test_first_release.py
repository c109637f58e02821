"""The first release's own program, taken from the history, beside today's."""

import io
import json
import signal
import subprocess
import sys
import tarfile

import pytest

from lanestitch.cli.main import main
from lanestitch.stream.records.public import Finish, Roster
from tests.conftest import ROOT
from tests.edges.kafka.traffic import finish, recording, stitched
from tests.support.workers import PATIENCE, Deployment
from tests.upgrades.capture import CORRIDOR, end_of, passage

RELEASE = "ff88991"


@pytest.fixture(scope="session")
def released(pytestconfig):
    """Its command. The folder is kept between runs, with the kernels that it compiles."""
    folder = pytestconfig.cache.mkdir(RELEASE)
    if not (folder / "whole").exists():
        archive = subprocess.run(["git", "archive", RELEASE, "schemas", "worker"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.skip(f"this checkout's history lacks {RELEASE}")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        (folder / "whole").touch()
    places = f"PYTHONPATH={(folder / 'worker').resolve()}", f"NUMBA_CACHE_DIR={folder / 'kernels'}"
    return ["env", *places, sys.executable, "-m", "lanestitch"]


@pytest.fixture
def deployment(broker, prefix, tmp_path):
    with Deployment(broker.servers, prefix, tmp_path, {"kafka.partitions": 2}) as deployment:
        yield deployment


def run(released, deployment, *arguments):
    subprocess.run([*released, *map(str, arguments), *deployment.flags()], check=True, timeout=PATIENCE)


def test_its_export_waits_for_todays_results_and_reads_them_after_growing(released, deployment, tmp_path):
    records = recording(duration=60)
    deployment.create_topics().publish(records)
    deployment.start_worker({"kafka.max_message_bytes": 3000})
    assert main(["topics", "grow", *deployment.flags(), "--partitions=3"]) == 0
    deployment.publish([finish()])
    output, rejected = tmp_path / "trajectories.jsonl", tmp_path / "rejects.jsonl"
    run(released, deployment, "export", "--wait", "-o", output, "--rejects", rejected)

    trajectories, rejects = stitched(records)
    rows = [json.loads(line) for line in output.read_text().splitlines()]
    found = sorted((row["id"], tuple(row["fragment_ids"]), len(row["timestamp"])) for row in rows)
    assert found == sorted((each.id, each.fragment_ids, len(each.timestamp)) for each in trajectories) != []
    assert len(rejected.read_text().splitlines()) == len(rejects)


@pytest.mark.chaos
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_its_workers_stop_beside_todays_and_nothing_is_lost_in_any_order(released, deployment, ending):
    cars = [list(passage(f"{way}:{start}", way, start)) for way in (1, -1) for start in range(0, 2400, 20)]
    fragments = sorted((fragment for car in cars for fragment in car), key=end_of)
    batches = (fragments[first : first + 8] for first in range(480, len(fragments), 8))

    def feed_until(condition):
        deployment.wait_until(lambda: deployment.publish(next(batches, ())) or condition())

    def start_old():
        worker = deployment.start_worker(program=released)
        worker.expected_to_end = True
        return worker

    run(released, deployment, "topics", "create")
    deployment.publish([Roster(CORRIDOR, dict.fromkeys((1, -1), tuple("abc"))), *fragments[:480]])
    old = start_old()
    deployment.wait_until(lambda: old.ready() and deployment.committed()[0], 600)  # It may have to compile.
    assert "run `lanestitch topics create`" in deployment.start_worker().last_words()
    deployment.create_topics()

    # A rolling update, with traffic. An old worker goes on until it meets what a new one wrote.
    new = deployment.start_worker()
    feed_until(lambda: not old.running)
    assert "newer release" in old.last_words()
    old = start_old()  # As its supervisor would.
    feed_until(lambda: "owns" in old.log() or not old.running)
    old.kill() if ending == "kill" else old.signal(signal.SIGTERM)
    old.process.wait(PATIENCE)
    feed_until(lambda: new.metric("partitions") == 6 and new.metric("trajectories_total"))

    # A roll back.
    getattr(new, ending)()
    assert "newer release" in start_old().last_words()

    deployment.start_worker()
    deployment.publish([*(fragment for batch in batches for fragment in batch), Finish("end", (CORRIDOR,))])
    trajectories, rejects = deployment.results()
    assert sorted(each.fragment_ids for each in trajectories) == sorted(tuple(one.id for one in car) for car in cars)
    assert not rejects
    assert not any(each.late for each in trajectories)
