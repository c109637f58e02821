"""Speed, memory, checkpoint traffic and restarts of workers on real Kafka."""

import time
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from benchmarks import takeover
from benchmarks.bench import CORRIDOR, MILE, Bench, records_of, time_of
from benchmarks.deployment import LANESTITCH, WorkerProcess
from benchmarks.figures import Figure
from benchmarks.release import RELEASE, first_release
from benchmarks.service import Service, checkpoint_bytes, cpu_seconds, new_service, peak_megabytes
from lanestitch.lab.simulation import Scene, roster, sightings
from lanestitch.stream.records.public import Fragment, Input, ProgressMark, Roster

JAM = Scene(traffic="stop-and-go", length=4 * MILE, lanes=4, segments=8, directions=(1, -1), rate=25, duration=2400)
"""It lasts about as long as a vehicle takes to cross it, as memory grows until then."""

_LIVE_SECONDS = 30.0
_GLANCE = 0.05  # Asking more often would slow the worker that answers.


def one_worker(bench: Bench) -> Iterator[Figure]:
    """One worker on the input: its speed, its checkpoint traffic, and a restart half way through."""
    with new_service(bench) as service:
        sent = service.publish(records_of(bench.fragments))
        worker = service.deployment.start_worker()
        service.wait_until_drained()  # A finish that came with the backlog would leave little to checkpoint.
        service.publish_finish()
        service.wait_for_finish()
        rate, ratio = sent.fragments / cpu_seconds(worker), checkpoint_bytes(worker) / sent.size
    yield Figure("worker_rate", "One worker, fragments a CPU-second", rate, at_least=3000)
    yield Figure("checkpoint_catch_up", "Checkpoint over input bytes, in catch-up", ratio, "x", at_most=3)

    records = records_of(bench.fragments, marks=True)
    timed = [record for record in records if isinstance(record, Fragment | ProgressMark)]
    ends = [time_of(record) for record in timed if isinstance(record, Fragment)]
    begin = ends[len(ends) // 2]
    live = slice(*(bisect(timed, end, key=time_of) for end in (begin, begin + _LIVE_SECONDS * bench.scale)))
    with new_service(bench) as service:
        service.publish([*(record for record in records if isinstance(record, Roster)), *timed[: live.start - 1]])
        worker = service.deployment.start_worker()
        service.wait_until_drained()
        _, ratio = service.live(worker, timed[live.start - 1 : live.stop])
    yield Figure("checkpoint_live", "Checkpoint over input bytes, at real-time pace", ratio, "x", at_most=3)

    records = records_of(bench.fragments)  # With no marks, the window is at its fullest.
    half = len(records) // 2
    with new_service(bench) as service:
        service.publish(records[:half])
        worker = service.deployment.start_worker()
        service.wait_until_drained()
        worker.stop()
        service.publish(records[half:])
        _, seconds, _ = _restart(service)
    yield Figure("restart", "Process start to all partitions at work, with full windows", seconds, "s", at_most=5)


def jam(bench: Bench) -> Iterator[Figure]:
    """One worker on four miles of jam: its memory, its load at real-time pace, and a restart."""
    scene, live_seconds = bench.scaled(JAM), _LIVE_SECONDS * bench.scale
    # The recording's end cuts every track at once, which no camera does. The live stretch stops short of it.
    backlog_seconds = scene.duration - 1.5 * live_seconds
    turns = scene.start + backlog_seconds, scene.start + backlog_seconds + live_seconds
    fragments = (sighting.fragment for sighting in sightings(scene))
    stretches = (stretch for _, stretch in groupby(fragments, lambda fragment: bisect(turns, time_of(fragment))))
    with new_service(bench) as service:
        sent = service.publish(chain([roster(scene)], next(stretches)))
        live, rest = map(list, stretches)
        worker = service.deployment.start_worker()
        service.wait_until_drained()
        spent, steps = cpu_seconds(worker), worker.metric("step_seconds_total", stage="corridor")
        ratio = checkpoint_bytes(worker) / sent.size
        yield Figure("jam_pace", "Jam: seconds of traffic a CPU-second, in catch-up", backlog_seconds / spent)
        yield Figure("jam_corridor", "Jam: the corridor stage's steps, of that CPU", 100 * steps / spent, "%")
        yield Figure("jam_catch_up", "Jam: checkpoint over input bytes, in catch-up", ratio, "x", at_most=3)

        load, ratio = service.live(worker, live)
        yield Figure("jam_live", "Jam: checkpoint over input bytes, at real-time pace", ratio, "x", at_most=3)
        yield Figure("jam_load", "Jam: CPU at real-time pace", load, "cores")
        yield Figure("jam_memory", "Jam: peak memory of one worker", peak_megabytes(worker), "MB", at_most=500)

        worker.stop()
        service.publish(rest)
        first, seconds, worker = _restart(service)
        yield Figure("jam_first", "Jam: process start to first commit", first, "s", at_most=5)
        yield Figure("jam_restart", "Jam: process start to all partitions at work", seconds, "s", at_most=10)
        yield Figure("jam_restored", "Jam: peak memory of that restore", peak_megabytes(worker), "MB", at_most=500)
        service.publish_finish()
        service.wait_for_finish()
        yield Figure("jam_finished", "Jam: the same, and a finish", peak_megabytes(worker), "MB", at_most=500)

    yield Figure("jam_fragments", "Jam: fragments a second", sent.fragments / backlog_seconds)
    yield Figure("jam_input", "Jam: input", sent.size / backlog_seconds / 1e6, "MB/s")
    distance = sum(np.ptp(fragment.x_position) for fragment in live)
    speed = distance / sum(np.ptp(fragment.timestamp) for fragment in live)
    yield Figure("jam_speed", "Jam: mean speed", speed * 3600 / MILE, "mph")


def restart_against_release(bench: Bench) -> Iterator[Figure]:
    """A restart on two miles of jam, beside the first release's."""
    scene = bench.scaled(replace(JAM, length=JAM.length / 2, segments=JAM.segments // 2, duration=JAM.duration / 2))
    turn, seconds = scene.start + scene.duration - _LIVE_SECONDS * bench.scale, []
    with new_service(bench) as old, new_service(bench) as new:
        rest = []
        for record in chain([roster(scene)], (sighting.fragment for sighting in sightings(scene))):
            if isinstance(record, Fragment) and time_of(record) > turn:
                rest.append(record)
                continue
            payload = new.publisher.encode(record)
            for service in old, new:
                service.publisher.send(record, payload)
        for service, program in (old, first_release(bench)), (new, LANESTITCH):
            service.publisher.flush()
            worker = service.deployment.start_worker(program=program)
            service.wait_until_drained()
            worker.stop()
            service.publish(rest)
            _, restart, worker = _restart(service, program)
            worker.kill()
            seconds.append(restart)
    yield Figure("restart_two", "Two miles of jam: process start to all partitions at work", seconds[1], "s")
    yield Figure("restart_ratio", f"Two miles of jam: that over {RELEASE}'s", seconds[1] / seconds[0], "x", at_most=0.5)


def second_worker(bench: Bench) -> Iterator[Figure]:
    """The gain from a second worker."""
    records = records_of(bench.simulated(replace(CORRIDOR, directions=(1, -1), duration=900)))
    (alone, cpu_alone), (shared, cpu_shared) = (_clear_backlog(bench, records, workers) for workers in (1, 2))
    yield Figure("second_wall", "A second worker: speed-up by the wall clock", alone / shared, "x")
    yield Figure("second_cpu", "A second worker: speed-up by the busier one's CPU", cpu_alone / cpu_shared, "x")


def takeovers(bench: Bench) -> Iterator[Figure]:
    """How soon another worker has taken over."""
    prefix, folder = bench.new_prefix()
    sigkill, sigterm = takeover.measure(bench.servers, prefix, bench.simulated(CORRIDOR), folder)
    yield Figure("sigkill", "Takeover after SIGKILL", sigkill, "s", at_most=20)
    yield Figure("sigterm", "Takeover after SIGTERM", sigterm, "s", at_most=3)


def _restart(service: Service, program: Sequence[str] = LANESTITCH) -> tuple[float, float, WorkerProcess]:
    """Seconds until a new worker first commits, and until it commits with every partition restored."""
    began, worker = time.monotonic(), service.deployment.start_worker(program=program)
    service.wait_until(lambda: worker.metric("commit_seconds_count"), _GLANCE)
    first = time.monotonic() - began
    service.wait_until(worker.ready, _GLANCE)
    commits = worker.metric("commit_seconds_count")
    service.wait_until(
        lambda: worker.metric("commit_seconds_count") > commits or not worker.metric("consumer_lag_records"), _GLANCE
    )
    return first, time.monotonic() - began, worker


def _clear_backlog(bench: Bench, records: list[Input], count: int) -> tuple[float, float]:
    """Wall-clock seconds, and the busiest worker's CPU seconds, for workers that are running when the backlog comes."""
    with new_service(bench) as service:
        encoded = [(record, service.publisher.encode(record)) for record in records]
        workers = [service.deployment.start_worker() for _ in range(count)]
        share = len(service.deployment.names.stages) * service.deployment.config.kafka.partitions // count
        service.wait_until(lambda: all(one.ready() and one.metric("partitions") == share for one in workers), 0.2)
        began, before = time.monotonic(), [cpu_seconds(worker) for worker in workers]
        service.send(encoded)
        service.publish_finish()
        service.wait_for_finish()
        spent = (cpu_seconds(worker) - earlier for worker, earlier in zip(workers, before, strict=True))
        return time.monotonic() - began, max(spent)
