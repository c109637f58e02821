"""A deployment's topics in one file, and back in Kafka with every record at the offset that it had."""

import json
from collections import defaultdict
from functools import cache
from itertools import groupby

import fastavro
from confluent_kafka import ConsumerGroupTopicPartitions, Producer, TopicPartition
from confluent_kafka.admin import ConfigResource, ConfigSource, NewTopic

from lanestitch.edges.kafka.clients.cluster import patiently, places_of
from lanestitch.edges.kafka.clients.reader import reading

TO_COME = "to come"
"""In place of a topic: the input that the producers had not sent yet."""

_BYTES = ["null", "bytes"]
_FIELDS = {"topic": "string", "partition": "int", "offset": "long", "key": _BYTES, "value": _BYTES}
_SCHEMA = {"type": "record", "name": "Row", "fields": [{"name": name, "type": kind} for name, kind in _FIELDS.items()]}


def save(deployment, path, to_come):
    """Topics go by what follows the prefix. `to_come` holds encoded records."""
    cluster, start = deployment.cluster, len(deployment.names.prefix) + 1
    topics = cluster.topics(deployment.names.topics)
    places = places_of(topics)
    with reading(cluster) as reader:
        messages = reader.between(dict.fromkeys(places, 0), cluster.ends(places))
        rows = sorted((m.topic()[start:], m.partition(), m.offset(), m.key(), m.value()) for m in messages)
    rows += [(TO_COME, 0, number, None, payload) for number, payload in enumerate(to_come)]
    configs = cluster.admin.describe_configs([ConfigResource("topic", name) for name in topics])
    own = ConfigSource.DYNAMIC_TOPIC_CONFIG.value
    described = {
        resource.name[start:]: {
            "id": topics[resource.name].id,
            "config": {key: entry.value for key, entry in answer.result().items() if entry.source == own},
            "group_offsets": [
                cluster.group_offsets([place]).get(place) for place in places if place[0] == resource.name
            ],
        }
        for resource, answer in configs.items()
    }
    with path.open("wb") as file:
        records = (dict(zip(_FIELDS, row, strict=True)) for row in rows)
        fastavro.writer(file, _SCHEMA, records, "xz", sync_interval=1 << 26, metadata={"topics": json.dumps(described)})


class Dump:
    def __init__(self, path):
        self.logs = defaultdict(list)
        """The rows of each topic and partition."""
        with path.open("rb") as file:
            reader = fastavro.reader(file)
            self.topics = json.loads(reader.metadata["topics"])
            for row in reader:
                self.logs[row["topic"], row["partition"]].append(row)
        self.to_come = [row["value"] for row in self.logs.pop((TO_COME, 0))]

    def load(self, deployment):
        """Make the topics as they were. Only their ids cannot be, so the commit records get the new ones."""
        cluster, prefix = deployment.cluster, deployment.names.prefix
        names = {f"{prefix}.{name}": topic for name, topic in self.topics.items()}
        new = [NewTopic(name, len(topic["group_offsets"]), 1, config=topic["config"]) for name, topic in names.items()]
        for answer in cluster.admin.create_topics(new).values():
            answer.result()
        deployment.wait_until(lambda: len(cluster.topics(names)) == len(names))
        made = cluster.topics(names)
        patiently(lambda: cluster.ends(places_of(made)))
        writer = _Writer(deployment, {topic["id"].encode(): made[name].id.encode() for name, topic in names.items()})
        for place, rows in self.logs.items():
            writer.write(*place, rows)
        offsets = [
            TopicPartition(name, partition, offset)
            for name, topic in names.items()
            for partition, offset in enumerate(topic["group_offsets"])
            if offset is not None
        ]
        group = deployment.names.group
        request = [ConsumerGroupTopicPartitions(group, offsets)]
        patiently(lambda: cluster.admin.alter_consumer_group_offsets(request)[group].result())


class _Writer:
    """A gap in the offsets holds the markers of transactions, so as many transactions must end there again."""

    def __init__(self, deployment, new_ids):
        self._deployment, self._new_ids = deployment, new_ids
        self._client = deployment.config.kafka.client_config() | {"retry.backoff.ms": 10}
        self._transactional = cache(self._new_transactional)

    def write(self, topic, partition, rows):
        place = f"{self._deployment.names.prefix}.{topic}", partition
        if topic == "fragments":
            self._send(Producer(self._client | {"enable.idempotence": True}), place, rows)
            return
        runs = [[row for _, row in run] for _, run in groupby(enumerate(rows), lambda one: one[1]["offset"] - one[0])]
        for run, end in zip(runs, [*(run[0]["offset"] for run in runs[1:]), rows[-1]["offset"] + 2], strict=True):
            markers = end - run[-1]["offset"] - 1
            shares = [*([row] for row in run[: markers - 1]), run[markers - 1 :]]
            for number, share in enumerate(shares):
                self._transactional(number).begin_transaction()
                self._send(self._transactional(number), place, share)
            for number in range(markers):
                self._transactional(number).commit_transaction()
            self._deployment.wait_until(lambda end=end: self._deployment.cluster.ends([place])[place] >= end)

    def _send(self, producer, place, rows):
        offsets = []
        for row in rows:
            value = row["value"]
            for old, new in self._new_ids.items() if row["key"] == b"commit" else ():
                value = value.replace(old, new)
            producer.produce(place[0], value, row["key"], place[1], on_delivery=lambda _, m: offsets.append(m.offset()))
        producer.flush()
        assert offsets == [row["offset"] for row in rows], place

    def _new_transactional(self, number):
        producer = Producer(self._client | {"transactional.id": f"{self._deployment.names.prefix}.loader.{number}"})
        producer.init_transactions()
        return producer
