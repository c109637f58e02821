"""Input for the stream tests, and results in a form that can be compared."""

import functools

import numpy as np

from lanestitch.lab.simulation import Scene, simulate
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, Finish, Fragment, Reject, Roster, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.wire.encoding import encode

START = 1_700_000_000.0
TWO = Roster("default", {1: ("a", "b")})
END = Finish("end", ("default",))


@functools.cache
def simulated(**scene):
    return simulate(Scene(**scene))


def drive(name, start, end, *, entered=0.0, speed=60.0, y=6.0, rate=10, **others):
    """What a camera sees from `start` to `end` of a vehicle that passed x = 0 at `entered`."""
    t = np.linspace(start, end, round((end - start) * rate) + 1)
    return Fragment(name, START + t, speed * (t - entered), np.full(len(t), y), **{"direction": 1} | others)


def two_segments(*times):
    """One vehicle for each time, seen by segment a and then by segment b."""
    for time in times:
        yield drive(f"a{time}", time, time + 6, entered=time, segment="a")
        yield drive(f"b{time}", time + 5, time + 11, entered=time, segment="b")


def stitch(records, settings=None, **options):
    pipeline = Pipeline(settings or Settings(), **options)
    results = [result for record in records for result in pipeline.accept(Arrival(record))]
    return results + list(pipeline.finish())


def trajectories(results):
    return [result for result in results if isinstance(result, Trajectory)]


def rejects(results):
    return [result for result in results if isinstance(result, Reject)]


def chains(results):
    return sorted(trajectory.fragment_ids for trajectory in trajectories(results))


def accounted(results):
    """The id of every fragment in a trajectory or a reject, as often as it is there."""
    return sorted([name for chain in chains(results) for name in chain] + [r.fragment_id for r in rejects(results)])


def exactly(results):
    """Every byte of every result, in an order that does not depend on when each came."""
    return sorted(map(encode, results))
