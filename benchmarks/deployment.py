"""One prefix on a real broker, with real worker processes. The tests use it too."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from lanestitch.edges.config.sections import load_config
from lanestitch.edges.kafka.clients.cluster import Cluster
from lanestitch.edges.kafka.clients.reader import Reader
from lanestitch.edges.kafka.deployment.progress import committed_progress, places_in
from lanestitch.edges.kafka.deployment.topics import create_topics
from lanestitch.edges.kafka.producing.publisher import Publisher

PATIENCE = 150.0
"""Long enough for a first worker to compile its kernels on a loaded machine."""

# A slow machine must not make a segment idle, which is allowed to change results.
_UNHURRIED = {"kafka.connect_timeout": 30, "stitching.idle_timeout": 3600}

LANESTITCH = (sys.executable, "-m", "lanestitch")


class WorkerProcess:
    def __init__(self, process, log_file):
        self.process, self._log_file = process, log_file
        self.expected_to_end = False

    @property
    def running(self):
        return self.process.poll() is None

    def log(self):
        return self._log_file.read_text()

    def lines(self):
        """The log's records so far."""
        return [json.loads(line) for line in self.log().split("\n")[:-1] if line.startswith("{")]

    def resumed(self):
        """The stage, partition and offset of each restore so far."""
        return [(line["stage"], line["partition"], line["offset"]) for line in self.lines() if "offset" in line]

    def get(self, path):
        """The HTTP status and text, or (None, "") until the port is open."""
        port = next((line["port"] for line in self.lines() if "port" in line), None)
        if port is None:
            return None, ""
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"http://127.0.0.1:{port}{path}", timeout=30
            ) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as answer:
            with answer:
                return answer.code, answer.read().decode()
        except OSError:
            return None, ""

    def ready(self):
        return self.get("/readyz")[0] == 200

    def metric(self, name, **labels):
        """The sum of the series of `lanestitch_NAME` that have these labels."""
        samples = (one for family in text_string_to_metric_families(self.get("/metrics")[1]) for one in family.samples)
        return sum(
            one.value for one in samples if one.name == f"lanestitch_{name}" and labels.items() <= one.labels.items()
        )

    def signal(self, number):
        self.process.send_signal(number)

    def kill(self):
        self.expected_to_end = True
        self.process.kill()
        self.process.wait()

    def stop(self):
        """SIGTERM, which must end it well."""
        self.expected_to_end = True
        self.signal(signal.SIGTERM)
        assert self.process.wait(PATIENCE) == 0, self.log()

    def last_words(self):
        """Wait for it to fail, and give the one error that it logged."""
        self.expected_to_end = True
        assert self.process.wait(PATIENCE) == 1, self.log()
        assert "Traceback" not in self.log()
        (error,) = [line for line in self.lines() if line["level"] == "error" and line["logger"] != "librdkafka"]
        return error["message"]


class Deployment:
    """`settings` are by `section.key`. `close` ends its processes."""

    longest_pause = 0.05
    """Between two looks at a condition."""

    def __init__(self, servers, prefix, folder, settings=None):
        self.settings = _UNHURRIED | {"kafka.servers": servers, "kafka.prefix": prefix} | (settings or {})
        self.folder, self.workers = Path(folder), []
        self.config = load_config(None, self.settings, {})
        self.cluster = Cluster(self.config.kafka)
        self.names = self.cluster.names
        self._publisher = self._reader = None
        self._environ = {name: value for name, value in os.environ.items() if not name.startswith("LANESTITCH_")}
        self._environ["PYTHONFAULTHANDLER"] = "1"

    def close(self):
        for worker in self.workers:
            worker.kill()
        if self._reader:
            self._reader.close()
            self._reader = None

    def create_topics(self):
        create_topics(self.cluster)
        return self

    def flags(self, settings=None):
        return [f"--set={key}={value}" for key, value in (self.settings | (settings or {})).items()]

    def start_worker(self, settings=None, program=LANESTITCH):
        command = [*program, "worker", "--http-port=0", *self.flags(settings)]
        log_file = self.folder / f"worker{len(self.workers)}.log"
        self.workers.append(WorkerProcess(self._launch(command, log_file), log_file))
        return self.workers[-1]

    def _launch(self, command, log_file):
        with log_file.open("wb") as log:
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self._environ)

    def publish(self, records):
        """Send input records, or bytes that are none."""
        publisher = self._publisher = self._publisher or Publisher(self.config)
        for record in records:
            if isinstance(record, bytes):
                publisher.send_bytes(record)
            else:
                publisher.send(record, publisher.encode(record))
        publisher.flush()

    def _post_mortem(self):
        """What each worker says of itself. Each then ends, with the stacks of its threads in its log."""
        running = {number: worker for number, worker in enumerate(self.workers) if worker.running}
        answers = [
            f"worker {n}: {each.get('/readyz')}, {each.metric('partitions'):g} partitions"
            for n, each in running.items()
        ]
        for worker in running.values():
            worker.signal(signal.SIGABRT)
            worker.signal(signal.SIGCONT)
            worker.process.wait()
        return "\n".join(answers)

    def wait_until(self, condition, patience=PATIENCE):
        """Give the condition's first true value. A worker that ends unbidden fails the wait at once."""
        deadline, pause = time.monotonic() + patience, 0.05
        while not (value := condition()):
            for worker in self.workers:
                assert worker.running or worker.expected_to_end, f"a worker ended:\n{worker.log()[-4000:]}"
            assert time.monotonic() < deadline, f"still not so after {patience:g} s:\n{self._post_mortem()}"
            time.sleep(pause)
            pause = min(1.5 * pause, self.longest_pause)
        return value

    def progress(self, names):
        """What each partition of a stage has committed."""
        self._reader = self._reader or Reader(self.cluster, lambda: None)
        try:
            return committed_progress(self.cluster, self._reader, names)
        finally:
            self._reader.start_at({})

    def wait_until_drained(self, patience=PATIENCE):
        """Until all the stages have committed all that is in their inputs."""

        def drained(names):
            committed = self.progress(names)
            ends = self.cluster.ends(places_in(self.cluster, names.source))
            return all(end == 0 or (n in committed and committed[n].position >= end) for (_, n), end in ends.items())

        for names in self.names.stages:
            self.wait_until(lambda names=names: drained(names), patience)
