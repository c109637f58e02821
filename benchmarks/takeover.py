"""How soon another worker has taken over from one that is killed, or told to stop. All settings are the defaults."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from benchmarks.deployment import Deployment, WorkerProcess
from lanestitch.edges.files import open_recording
from lanestitch.stream.records.public import BadRecord, Input

_TICK = 0.1
_TICKS = 600


class Takeover(NamedTuple):
    """Seconds from the signal until the other worker has restored every partition, and committed after that."""

    sigkill: float
    sigterm: float


def measure(servers: str, prefix: str, fragments: Path, folder: Path) -> Takeover:
    """Half of the file fills the windows. The rest flows during the faults, spread over a minute."""
    with open_recording(fragments) as recording:
        records = [*recording.rosters, *(each.record for each in recording if not isinstance(each.record, BadRecord))]
    deployment = Deployment(servers, prefix, folder)
    with closing(deployment), ThreadPoolExecutor(1) as pool:
        survivor, half, over = deployment.create_topics().start_worker(), len(records) // 2, threading.Event()
        deployment.publish(records[:half])
        deployment.wait_until_drained()
        feeding = pool.submit(_feed, deployment, records[half:], over)
        try:
            return Takeover(*(_take_over(deployment, survivor, each) for each in (signal.SIGKILL, signal.SIGTERM)))
        finally:
            over.set()
            feeding.result()


def _feed(deployment: Deployment, records: list[Input], over: threading.Event) -> None:
    size = max(len(records) // _TICKS, 1)
    for start in range(0, len(records), size):
        if over.wait(_TICK):
            return
        deployment.publish(records[start : start + size])
    raise RuntimeError("the traffic ran out before both takeovers were done: use a longer file")


def _take_over(deployment: Deployment, survivor: WorkerProcess, number: signal.Signals) -> float:
    everything = len(deployment.names.stages) * deployment.config.kafka.partitions
    victim = deployment.start_worker()
    deployment.wait_until(lambda: victim.ready() and survivor.ready() and victim.metric("commit_seconds_count"))
    restores = len(survivor.resumed()) + victim.metric("partitions")
    victim.expected_to_end, began = True, time.monotonic()
    victim.signal(number)
    deployment.wait_until(lambda: len(survivor.resumed()) >= restores and survivor.metric("partitions") == everything)
    commits = survivor.metric("commit_seconds_count")
    deployment.wait_until(lambda: survivor.metric("commit_seconds_count") > commits)
    return time.monotonic() - began
