"""What all the parts of a worker share."""

from dataclasses import dataclass

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Cluster, Topic
from lanestitch.edges.kafka.clients.codec import Codec
from lanestitch.edges.telemetry.http import Health
from lanestitch.edges.telemetry.metrics import Metrics


@dataclass(frozen=True)
class Job:
    config: Config
    cluster: Cluster
    topics: dict[str, Topic]
    """The watch keeps them current, as some may grow."""
    codec: Codec
    metrics: Metrics
    health: Health

    def partitions(self) -> dict[str, int]:
        return {name: topic.partitions for name, topic in self.topics.items()}
