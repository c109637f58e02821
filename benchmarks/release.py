"""The first release, from this repository's history, to be measured side by side with today's code."""

import subprocess
import sys
from pathlib import Path

from benchmarks.bench import MILE, Bench
from lanestitch.errors import LanestitchError
from lanestitch.lab.simulation import Scene

RELEASE = "ff88991"
QUEUE = Scene(traffic="queue", length=2 * MILE, segments=4, duration=900)
"""The traffic on which the two are compared."""


def first_release(bench: Bench) -> tuple[str, ...]:
    """Its `lanestitch` command, with its modules and kernels compiled."""
    folder = bench.folder / RELEASE
    python = "env", f"PYTHONPATH={folder / 'worker'}", sys.executable, "-m"
    if not folder.exists():
        command = "git", "archive", RELEASE, "schemas", "worker"
        archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
        if archive.returncode:
            raise LanestitchError(f"this checkout's history lacks {RELEASE}")
        folder.mkdir()
        subprocess.run(("tar", "x", "-C", folder), input=archive.stdout, check=True)
        subprocess.run((*python, "compileall", "-q", folder / "worker"), check=True)
        subprocess.run((*python, "lanestitch.lab.warm_up"), check=True)
    return *python, "lanestitch"
