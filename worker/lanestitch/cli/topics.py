"""`lanestitch topics`: make the topics, or add partitions to them."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING

from lanestitch.errors import LanestitchError, SettingsError

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "create the Kafka topics, or add partitions; safe to repeat"
EXAMPLES = """
    lanestitch topics create --kafka broker:9092
    lanestitch topics create --partitions 32 --set kafka.replication=3 --set kafka.retention_days=30
    lanestitch topics grow --partitions 64           while workers and producers run
    lanestitch topics grow --partitions 64 --move    open segments too, which may break the vehicles in them
"""
KAFKA = True


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=["create", "grow"],
        help="create: make the topics that are missing, and check the others; grow: add partitions",
    )
    parser.add_argument("--partitions", metavar="N", dest="kafka.partitions", help="how many in all (create: 8)")
    parser.add_argument("--move", action="store_true", help="grow: spread the open segments over all the partitions")


def run(args: argparse.Namespace, config: "Config") -> int:
    is_given = getattr(args, "kafka.partitions") is not None
    if args.action == "grow" and not is_given:
        raise SettingsError("`topics grow` needs --partitions N, the number that there shall be in all")
    if args.action == "create" and args.move:
        raise SettingsError("--move goes with `topics grow`")
    if args.action == "grow":
        _grow(config, args.move)
    else:
        _create(config, is_given)
    return 0


def _grow(config: "Config", move: bool) -> None:
    from lanestitch.edges.kafka.clients.cluster import connected
    from lanestitch.edges.kafka.deployment.growing import grow

    wanted = config.kafka.partitions
    with connected(config.kafka) as cluster:
        grown = grow(config, cluster, wanted, move=move)
    width = max(map(len, grown.before))
    for name, count in grown.before.items():
        print(f"{name:<{width}}  {f'grown from {count} to {wanted}' if count < wanted else f'has {count}'} partitions")
    if grown.stayed or grown.moved:
        advice = "" if move else ", until their recording ends or you give --move"
        print(f"open segments: {grown.moved} move, {grown.stayed} stay where they are{advice}")


def _create(config: "Config", is_given: bool) -> None:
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
    if is_given and wanted != fragments.partitions:
        advice = how_to_grow(wanted) if wanted > fragments.partitions else "Kafka cannot take any away"
        raise LanestitchError(f"{fragments.name} has {fragments.partitions} partitions. {advice}")


def _kept(config: Mapping[str, str]) -> str:
    if config.get("cleanup.policy") == "compact":
        return "compacted"
    if not config.get("retention.ms"):
        return "kept as long as the broker likes"
    days = int(config["retention.ms"]) / 86_400_000
    return f"kept {days:g} days" if days >= 0 else "kept for ever"
