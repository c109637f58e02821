"""Runs a file through real worker processes, with the commands that an operator would type."""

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
        for other in needed:
            if other.process.poll() is not None:
                raise _failure(other)
        if time.monotonic() > deadline:
            raise LanestitchError(f"{child.log.stem} did not end in {_PATIENCE:.0f} s: see {child.log.parent}")
        time.sleep(0.05)
    if child.process.returncode:
        raise _failure(child)


def through_workers(
    servers: str, settings: Settings, fragments: Path, trajectories: Path, rejects: Path, logs: Path
) -> None:
    kafka = KafkaSettings(servers=servers, prefix=f"demo-{uuid.uuid4().hex[:8]}", partitions=WORKERS)
    config = logs / "settings.toml"
    config.write_text(as_toml(Config(stitching=settings, kafka=kafka, log=LogSettings(format="text")), {}), "utf-8")
    with ExitStack() as stack:

        def command(name: str, *arguments: str | Path) -> Child:
            return start(stack, logs / f"{name}.log", "lanestitch", *arguments, "--config", config.absolute())

        wait(command("topics", "topics", "create"))
        workers = [command(f"worker-{number + 1}", "worker", "--http-port", "0") for number in range(WORKERS)]
        wait(command("replay", "replay", fragments.absolute(), "--finish"), workers)
        outputs = ("-o", trajectories.absolute(), "--rejects", rejects.absolute())
        export = command("export", "export", *outputs, "--wait")
        stack.callback(_ask_to_leave, export)  # So that it removes its half-written files.
        wait(export, workers)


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
