"""A real worker and the real commands, with a Schema Registry that comes and goes."""

import json
from itertools import cycle

from confluent_kafka import Producer

from lanestitch.edges.kafka.clients.routing import segment_partition
from tests.edges.kafka.clients.topics import messages_in
from tests.edges.kafka.traffic import assert_same, finish, recording, stitched
from tests.stream.wire.examples import header, plain, version_of, written
from tests.support.workers import PATIENCE, Deployment

DOWN = 503, b"<html>Service Unavailable</html>"


def test_outages_pause_a_worker_and_other_versions_give_the_same_trajectories(broker, prefix, tmp_path, registry):
    roster, *fragments = recording(duration=90)
    early, late = fragments[: len(fragments) // 2], fragments[len(fragments) // 2 :]
    registered, filed = (
        version_of("fragment", add={"lane": "int"}),
        version_of("fragment", ["version"], {"lane": "long"}),
    )
    (tmp_path / "filed.avsc").write_text(json.dumps(filed))
    settings = {"registry.url": registry.url, "registry.schema_dir": str(tmp_path), "kafka.max_message_bytes": 4_000}

    with Deployment(broker.servers, prefix, tmp_path, settings) as deployment:

        def paused(times):
            return worker.log().count("pauses") >= times and "schema registry" in worker.get("/readyz")[1]

        names = deployment.create_topics().names
        deployment.publish([roster, *early])
        registry.outage = DOWN
        worker = deployment.start_worker()
        deployment.wait_until(lambda: paused(1))
        registry.outage = None
        deployment.wait_until_drained()

        # Now it meets a schema that it has not seen, while the registry is down again.
        registry.outage = "drop"
        versions = cycle([(registry.add("newer", registered), registered), (header(filed), filed)])
        producer = Producer({"bootstrap.servers": broker.servers, "enable.idempotence": True})
        for fragment, (frame, writer) in zip(late, versions, strict=False):
            partition = segment_partition(fragment.corridor, fragment.direction, fragment.segment, roster.segments, 3)
            producer.produce(names.fragments, frame + written(writer, plain(fragment) | {"lane": 2}), None, partition)
        assert producer.flush(PATIENCE) == 0
        deployment.wait_until(lambda: paused(2))
        assert worker.get("/healthz")[0] == 200
        registry.outage = None

        deployment.publish([finish()])
        expected = stitched([roster, *fragments])
        assert_same(deployment.results(), expected)
        (number,) = registry.subjects[f"{names.trajectories}-value"]
        frames = {message.value()[:5] for message in messages_in(deployment, names.trajectories)}
        assert frames == {number.to_bytes(5, "big")}
        deployment.run("export", "-o", tmp_path / "out.jsonl")
        exported = [json.loads(line)["id"] for line in (tmp_path / "out.jsonl").read_bytes().splitlines()]
        assert sorted(exported) == sorted(trajectory.id for trajectory in expected[0])
        worker.stop()
