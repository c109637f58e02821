"""Real worker processes, with the commands that an operator would type."""

import os
import subprocess
import sys
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from lanestitch.edges.config.printing import as_toml
from lanestitch.edges.config.sections import Config, KafkaSettings, LogSettings
from lanestitch.errors import LanestitchError
from lanestitch.lab.broker.java import TETHERED
from lanestitch.stream.records.settings import Settings

WORKERS = 2

_PATIENCE = 300.0
_TIME_TO_LEAVE = 10.0


class Child(NamedTuple):
    process: subprocess.Popen[bytes]
    log: Path


def start(stack: ExitStack, log: Path, module: str, *arguments: str | Path) -> Child:
    """Run a Python module until it ends or the stack unwinds. It never outlives this process, however that ends."""
    # The user's variables may name a real cluster, and its passwords.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("LANESTITCH_")}
    command = [*TETHERED, sys.executable, "-P", "-m", module, *arguments]
    with log.open("wb") as file:
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=file, stderr=file, env=environment, start_new_session=True
        )
    stack.callback(process.communicate)  # Closing its input cuts the tether.
    return Child(process, log)


def wait(child: Child, needed: Sequence[Child] = ()) -> None:
    """Return once the child has ended well. Those that are `needed` must run until then."""
    deadline = time.monotonic() + _PATIENCE
    while child.process.poll() is None:
        _check(needed)
        if time.monotonic() > deadline:
            raise LanestitchError(f"{child.log.stem} did not end in {_PATIENCE:.0f} s: see {child.log.parent}")
        time.sleep(0.05)
    if child.process.returncode:
        raise _failure(child)


class Deployment:
    """Topics of its own, and workers that run until the stack unwinds."""

    def __init__(self, stack: ExitStack, servers: str, settings: Settings, logs: Path) -> None:
        kafka = KafkaSettings(servers=servers, prefix=f"demo-{uuid.uuid4().hex[:8]}", partitions=WORKERS)
        self.config = Config(stitching=settings, kafka=kafka, log=LogSettings(format="text"))
        self._stack, self._logs, self._file = stack, logs, (logs / "settings.toml").absolute()
        self._file.write_text(as_toml(self.config, {}), "utf-8")
        self._kept: list[Child] = []
        wait(self.start("topics", "topics", "create"))
        for number in range(WORKERS):
            self.keep(f"worker-{number + 1}", "worker", "--http-port", "0")

    def start(self, name: str, *arguments: str | Path, module: str = "lanestitch") -> Child:
        return start(self._stack, self._logs / f"{name}.log", module, *arguments, "--config", self._file)

    def keep(self, name: str, *arguments: str | Path, module: str = "lanestitch") -> None:
        """Start one that must not end."""
        self._kept.append(self.start(name, *arguments, module=module))

    def check(self) -> None:
        _check(self._kept)

    def wait(self, child: Child) -> None:
        wait(child, self._kept)


def through_workers(
    servers: str, settings: Settings, fragments: Path, trajectories: Path, rejects: Path, logs: Path
) -> None:
    with ExitStack() as stack:
        deployment = Deployment(stack, servers, settings, logs)
        deployment.wait(deployment.start("replay", "replay", fragments.absolute(), "--finish"))
        outputs = ("-o", trajectories.absolute(), "--rejects", rejects.absolute())
        export = deployment.start("export", "export", *outputs, "--wait")
        stack.callback(_ask_to_leave, export)  # So that it removes its half-written files.
        deployment.wait(export)


def _check(needed: Sequence[Child]) -> None:
    for child in needed:
        if child.process.poll() is not None:
            raise _failure(child)


def _ask_to_leave(child: Child) -> None:
    child.process.terminate()
    try:
        child.process.wait(_TIME_TO_LEAVE)
    except subprocess.TimeoutExpired:
        child.process.kill()


def _failure(child: Child) -> LanestitchError:
    last_line = child.log.read_text("utf-8", "replace").strip().rpartition("\n")[2]
    return LanestitchError(
        f"{child.log.stem} ended with status {child.process.returncode}: {last_line:.300} (see {child.log})"
    )
