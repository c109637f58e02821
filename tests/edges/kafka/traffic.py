"""Simulated input, and the results that it must give."""

import hashlib
import uuid
from collections import Counter
from dataclasses import replace

from lanestitch.lab.simulation import Scene, roster, sightings
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import DEFAULT_NAME, Arrival, Finish, Fragment, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.wire import encoding

SCENE = Scene(seed=3, length=1800, duration=480, lanes=2, segments=3, directions=(1, -1), demand=450)


def recording(**changes):
    scene = replace(SCENE, **changes)
    return [roster(scene), *(sighting.fragment for sighting in sightings(scene))]


def finish(*corridors):
    return Finish(uuid.uuid4().hex, corridors or (DEFAULT_NAME,))


def end_of(fragment):
    return fragment.timestamp[-1]


def fragments_in(records):
    return [record for record in records if isinstance(record, Fragment)]


def stitched(records, **settings):
    """The trajectories and rejects of `stitch`, on a pipe."""
    pipeline = Pipeline(Settings(**settings))
    results = [result for record in records for result in pipeline.accept(Arrival(record))]
    results += pipeline.finish()
    trajectories = [result for result in results if isinstance(result, Trajectory)]
    return trajectories, [result for result in results if not isinstance(result, Trajectory)]


def digests(trajectories):
    """Of every byte of every field."""
    return Counter((each.id, hashlib.sha256(encoding.encode(each)).hexdigest()) for each in trajectories)


def reasons(rejects):
    return Counter((reject.reason.value, reject.fragment_id) for reject in rejects)


def assert_same(results, expected):
    """Nothing lost, repeated or changed."""
    assert expected[0]
    assert digests(results[0]) == digests(expected[0])
    assert reasons(results[1]) == reasons(expected[1])


def assert_conserved(results, records):
    """Every fragment is in one trajectory or one reject."""
    trajectories, rejects = results
    found = Counter(name for trajectory in trajectories for name in trajectory.fragment_ids)
    found.update(reject.fragment_id for reject in rejects if reject.fragment_id is not None)
    assert found == Counter(fragment.id for fragment in fragments_in(records))
