"""The probes of a real worker, and the kernels that it needs from the image."""

import re
import subprocess
import sys
import time
from pathlib import Path

from tests.deploy.files import RESOURCES, instructions
from tests.edges.kafka.traffic import finish, recording
from tests.support.workers import Deployment

STALL = 1.5


def test_the_probes_tell_a_restore_and_an_outage_from_a_stuck_loop(private_kafka, prefix, tmp_path):
    (container,) = RESOURCES["Deployment"]["spec"]["template"]["spec"]["containers"]
    alive, ready = (container[probe]["httpGet"]["path"] for probe in ("livenessProbe", "readinessProbe"))
    kafka = private_kafka()
    with Deployment(kafka.servers, prefix, tmp_path, {"http.stall_timeout": STALL}) as deployment:

        def expect(health, readiness):
            deployment.wait_until(lambda: worker.get(alive)[0] == health and readiness in worker.get(ready)[1])
            assert worker.get(ready)[0] == 503 or readiness == "ok"

        (tmp_path / "restore").touch()
        program = sys.executable, Path(__file__).with_name("held_worker.py"), tmp_path
        worker = deployment.create_topics().start_worker(program=program)
        expect(200, "waiting for a restore")
        time.sleep(STALL)  # The restore has now taken longer than the loop may stand still.
        expect(200, "waiting for a restore")
        (tmp_path / "restore").unlink()
        expect(200, "ok")

        (tmp_path / "loop").touch()
        expect(503, "the poll loop has been stuck")
        (tmp_path / "loop").unlink()
        expect(200, "ok")

        kafka.kill(0)
        expect(200, "waiting for the broker")
        assert worker.metric("ready") == 0


def test_the_build_of_the_image_compiles_every_kernel_that_a_worker_calls(broker, prefix, tmp_path, monkeypatch):
    def kernels(output):
        """A file of numba's cache holds one kernel for one set of argument types."""
        return set(re.findall(r"\[cache] data (?:loaded from|saved to) '.*/(.*)'", output))

    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    module = re.search(r"python -m (lanestitch\S+)", " ".join(instructions("RUN")))[1]
    built = kernels(subprocess.check_output([sys.executable, "-m", module], text=True))

    records = recording(duration=200, cut="harsh", traffic="stop-and-go", segments=2, lanes=1, units="metres")
    with Deployment(broker.servers, prefix, tmp_path, {"stitching.units": "metres"}) as deployment:
        deployment.forks = False
        first = deployment.create_topics().start_worker({"stitching.smooth": False})
        deployment.publish([*records, finish(), *records])
        deployment.wait_until_drained()
        first.stop()
        second = deployment.start_worker({"stitching.output_rate": 5})
        deployment.publish([finish()])
        deployment.results()
        second.stop()
    called = kernels(first.log() + second.log())
    assert len(called) > 10
    assert called - built == set()
