"""A hundred miles through real Kafka and several workers, of which one is killed and one joins on the way."""

import statistics
from bisect import bisect
from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from benchmarks.bench import MILE, Bench, time_of
from benchmarks.figures import Figure
from benchmarks.service import cpu_seconds, new_service, peak_megabytes
from lanestitch.edges.kafka.consuming.export import read_results
from lanestitch.edges.kafka.consuming.selection import Selection
from lanestitch.lab.evaluation.scoring import Tally
from lanestitch.lab.simulation import Scene, label, roster, sightings
from lanestitch.stream.records.public import Fragment, Trajectory

ROAD = Scene(length=100 * MILE, lanes=2, segments=200, rate=4, duration=600)
KAFKA = {"kafka.partitions": 48}
WORKERS = 3


def long_road(bench: Bench) -> Iterator[Figure]:
    """A hundred miles on real Kafka, with one worker killed and another added."""
    scene, truth, segment_of = bench.scaled(ROAD), {}, {}

    def fragments() -> Iterator[Fragment]:
        for sighting in sightings(scene):
            truth[sighting.fragment.id], segment_of[sighting.fragment.id] = label(sighting), sighting.fragment.segment
            yield sighting.fragment

    turns = [scene.start + scene.duration * share for share in (0.6, 0.8)]
    stretches = (stretch for _, stretch in groupby(fragments(), lambda fragment: bisect(turns, time_of(fragment))))
    with new_service(bench, KAFKA) as service:
        victim, *workers = (service.deployment.start_worker() for _ in range(WORKERS))
        service.publish([roster(scene)])
        size = service.publish(next(stretches)).size
        service.wait_until(lambda: victim.metric("commit_seconds_count"), 0.5)
        spent = cpu_seconds(victim)
        victim.kill()
        size += service.publish(next(stretches)).size
        workers.append(service.deployment.start_worker())
        size += service.publish(next(stretches)).size
        service.wait_until_drained()
        service.publish_finish()
        service.wait_for_finish()
        spent += sum(map(cpu_seconds, workers))
        memory = max(map(peak_megabytes, workers))

        tally, listed, crossed = Tally(truth), Counter[str](), []
        with read_results(service.deployment.config, Selection(rejects=True)) as results:
            for result in results:
                if isinstance(result, Trajectory):
                    tally.add(result.fragment_ids, result.links)
                    crossed.append(len({segment_of[name] for name in result.fragment_ids}))
                listed.update(result.fragment_ids if isinstance(result, Trajectory) else [result.fragment_id])
    score, what = tally.score(), f"{scene.length / MILE:g} miles"
    yield Figure("long_fragments", f"{what}: fragments", len(truth))
    yield Figure("long_missing", f"{what}: fragments in no result", len(truth.keys() - listed.keys()), at_most=0)
    yield Figure("long_twice", f"{what}: fragments in several", sum(n > 1 for n in listed.values()), at_most=0)
    yield Figure("long_vehicles", f"{what}: vehicles", score.vehicles)
    yield Figure("long_crossed", f"{what}: segments that the median one crosses", statistics.median(crossed))
    yield Figure("long_whole", f"{what}: vehicles whole", round(score.vehicles * score.whole))
    yield Figure("long_input", f"{what}: input", size / scene.duration / 1e6, "MB/s")
    yield Figure(
        "long_cores", f"{what}: all the workers' CPU, over the traffic's time", spent / scene.duration, "cores"
    )
    yield Figure("long_memory", f"{what}: peak memory of the largest worker", memory, "MB")
