"""`lanestitch topics create`: make the topics."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING

from lanestitch.errors import LanestitchError

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "create the Kafka topics; safe to repeat"
EXAMPLES = """
    lanestitch topics create --kafka broker:9092
    lanestitch topics create --partitions 32 --set kafka.replication=3 --set kafka.retention_days=30
"""
KAFKA = True


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["create"], help="make the topics that are missing, and check the others")
    parser.add_argument(
        "--partitions", metavar="N", dest="kafka.partitions", help="of each topic; it cannot change later (default: 8)"
    )


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.kafka.clients.cluster import connected
    from lanestitch.edges.kafka.deployment.topics import create_topics, how_to_grow

    with connected(config.kafka) as cluster:
        topics = create_topics(cluster)
    width = max(len(topic.name) for topic in topics)
    for topic in topics:
        print(
            f"{topic.name:<{width}}  {'created' if topic.new else 'exists '}  {topic.partitions} partitions, "
            f"replication {topic.replicas}, {_kept(topic.config)}"
        )
    wanted, fragments = config.kafka.partitions, topics[0]
    if getattr(args, "kafka.partitions") and wanted != fragments.partitions:
        raise LanestitchError(f"{fragments.name} has {fragments.partitions} partitions. {how_to_grow(wanted)}")
    return 0


def _kept(config: Mapping[str, str]) -> str:
    if config.get("cleanup.policy") == "compact":
        return "compacted"
    if not config.get("retention.ms"):
        return "kept as long as the broker likes"
    days = int(config["retention.ms"]) / 86_400_000
    return f"kept {days:g} days" if days >= 0 else "kept for ever"
