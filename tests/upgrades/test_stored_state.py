"""Today's worker goes on from what each release's worker left in mid-traffic. See `capture` for what that holds."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest

from lanestitch.edges.kafka.deployment.checkpoint_log import COMMIT_KEY, Commit
from lanestitch.stream.records.public import Finish, Fragment, Reason
from lanestitch.stream.wire.encoding import decode_input
from tests.edges.kafka.traffic import digests
from tests.support.workers import Deployment
from tests.upgrades.capture import CORRIDOR, SETTINGS
from tests.upgrades.dump import Dump

RELEASES = sorted((Path(__file__).parent / "released").glob("*.avro"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def dump(request):
    return Dump(request.param)


def rows(dump, topic):
    return [row for (name, _), log in dump.logs.items() if name == topic for row in log]


def last_commit(dump, stage, partition):
    log = dump.logs[f"{stage}-checkpoints", partition]
    return Commit.decode([row["value"] for row in log if row["key"] == COMMIT_KEY][-1]).progress


def test_a_release_was_stopped_with_work_open_everywhere(dump):
    for stage, source in ("segment", "fragments"), ("corridor", "pieces"):
        for partition in 0, 1:
            commit = last_commit(dump, stage, partition)
            assert commit.finishes
            assert commit.open_fragments
            assert commit.position < dump.logs[source, partition][-1]["offset"]
    corridor = [last_commit(dump, "corridor", partition) for partition in (0, 1)]
    assert any(commit.needed < commit.position for commit in corridor), "a sender is being skipped"
    live = {row["key"]: row["value"] for row in rows(dump, "corridor-checkpoints")}
    assert any(b"/draft/" in key and value for key, value in live.items())
    assert any(key.endswith(b"#1") and value for key, value in live.items()), "an entry is in parts"


def test_the_worker_goes_on_and_loses_or_doubles_nothing(dump, broker, prefix, tmp_path):
    with Deployment(broker.servers, prefix, tmp_path, SETTINGS) as deployment:
        dump.load(deployment)
        deployment.run("topics", "create")
        before, _ = deployment.committed()
        first = deployment.start_worker()
        half = len(dump.to_come) // 2
        roster = dump.logs["fragments", 0][0]["value"]  # A producer sends it as it starts.
        deployment.publish([roster, *dump.to_come[:half]])
        deployment.wait_until_drained()
        first.stop()  # The next one restores a checkpoint with entries of both releases.
        deployment.start_worker()
        deployment.publish([*dump.to_come[half:], Finish("upgraded", (CORRIDOR,))])
        trajectories, rejects = deployment.results()

    payloads = [row["value"] for row in rows(dump, "fragments")] + dump.to_come
    records = [decode_input(payload) for payload in payloads if payload != b"no record"]
    sent = [record for record in records if isinstance(record, Fragment)]
    (repeated,) = [name for name, count in Counter(each.id for each in sent).items() if count > 1]
    found = Counter((reject.reason, reject.fragment_id) for reject in rejects)
    assert found == Counter([(Reason.UNDECODABLE, None), (Reason.DUPLICATE, repeated)])

    assert before
    assert digests(before) < digests(trajectories)
    cars = defaultdict(dict)
    for fragment in sent:
        cars[fragment.id.partition("_")[0]][fragment.id] = fragment
    assert sorted(each.fragment_ids for each in trajectories) == sorted(tuple(sorted(car)) for car in cars.values())
    for trajectory in trajectories:
        assert not trajectory.late
        for fragment in cars[trajectory.fragment_ids[0].partition("_")[0]].values():
            published = np.interp(fragment.timestamp, trajectory.timestamp, trajectory.x_position)
            assert np.abs(published - fragment.x_position).max() < 3, fragment.id
