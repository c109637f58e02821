"""A deployment that is quick to react, with what tests ask of one."""

import subprocess
import sys
from contextlib import contextmanager

from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from benchmarks import deployment
from benchmarks.deployment import LANESTITCH, PATIENCE
from lanestitch.edges.kafka.clients.reader import reading
from lanestitch.edges.kafka.consuming.export import read_results
from lanestitch.edges.kafka.consuming.selection import Selection
from lanestitch.edges.kafka.deployment.progress import Finishes
from lanestitch.stream.records.public import Trajectory
from tests.support.forked import Forked

QUICK = {"kafka.partitions": 3, "kafka.commit_interval": 0.1, "kafka.session_timeout": 2}
STEADY = {"kafka.session_timeout": 60}
"""For a test that counts what a worker did: on a busy machine a short session may lapse, and work is done again."""


class Deployment(deployment.Deployment):
    """Use it in a `with` block, which ends its processes. `settings` are by `section.key`, on top of QUICK."""

    longest_pause = 0.3  # A look takes the processor from whatever is waited for.
    forks = True
    """Turn it off where a worker's own start is what is tested, or it is to import other code."""

    def __init__(self, servers, prefix, folder, settings=None):
        super().__init__(servers, prefix, folder, QUICK | (settings or {}))

    def _launch(self, command, log_file):
        can_fork = self.forks and command[0] == sys.executable
        return Forked(command, log_file, self._environ) if can_fork else super()._launch(command, log_file)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
        for number, worker in enumerate(self.workers):
            print(f"--- worker {number}\n{worker.log()[-4000:]}")  # pytest shows it if the test has failed.

    def command(self, *arguments, settings=None):
        return [*LANESTITCH, *map(str, arguments), *self.flags(settings)]

    def run(self, *arguments, status=0, settings=None):
        """Run a command to its end."""
        command = self.command(*arguments, settings=settings)
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, env=self._environ)
        assert done.returncode == status, done.stderr
        return done

    @contextmanager
    def started(self, *arguments):
        """Run a command in the background, for no longer than the block."""
        with subprocess.Popen(self.command(*arguments), stdin=subprocess.DEVNULL, env=self._environ) as process:
            try:
                yield process
            finally:
                process.kill()

    def restart_producer(self):
        self._publisher = None

    def configure(self, topic, settings):
        """Change a topic's settings, and wait until the broker has them."""
        admin, wanted = self.cluster.admin, {key: str(value) for key, value in settings.items()}
        entries = [ConfigEntry(*item, incremental_operation=AlterConfigOpType.SET) for item in wanted.items()]
        resource = ConfigResource("topic", topic, incremental_configs=entries)
        admin.incremental_alter_configs([resource])[resource].result()

        def applied():
            actual = admin.describe_configs([resource])[resource].result()
            return all(actual[key].value == value for key, value in wanted.items())

        self.wait_until(applied)

    def committed(self):
        """The trajectories and the rejects so far."""
        with read_results(self.config, Selection(rejects=True)) as stream:
            results = list(stream)
        trajectories = [result for result in results if isinstance(result, Trajectory)]
        return trajectories, [result for result in results if not isinstance(result, Trajectory)]

    def results(self):
        """The trajectories and the rejects, once every finish has passed."""
        with reading(self.cluster) as reader:
            self.wait_until(Finishes(self.cluster, reader).have_passed)
        return self.committed()
