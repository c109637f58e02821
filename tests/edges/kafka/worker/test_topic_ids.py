"""A broker that has no topic ids gains them in an upgrade."""

import sys

from tests.edges.kafka.traffic import assert_same, finish, recording, stitched
from tests.edges.kafka.worker import idless_worker


def test_workers_go_on_when_an_unknown_id_becomes_known(deploy, tmp_path):
    deployment, records = deploy({"kafka.partitions": 1}), recording(duration=30)
    upgraded, looks = tmp_path / "upgraded", tmp_path / "looks"
    first = deployment.start_worker(program=(sys.executable, idless_worker.__file__, upgraded, looks))
    deployment.publish(records[:50])
    deployment.wait_until_drained()
    assert deployment.progress(deployment.names.segment)[0].topic_id == "A" * 22
    upgraded.touch()
    deployment.wait_until(lambda: looks.exists() and len(looks.read_text()) > 4)  # More than it takes to be sure.
    first.stop()
    deployment.start_worker()
    deployment.publish([*records[50:], finish()])
    assert_same(deployment.results(), stitched(records))
