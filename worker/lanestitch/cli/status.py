"""`lanestitch status`: who owns each partition, and how far it has come."""

import argparse
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "show each partition's owner, lag, watermark and open fragments"
EXAMPLES = """
    lanestitch status --kafka broker:9092
"""
KAFKA = True

_HEADINGS = ("STAGE", "PARTITION", "OWNER", "LAG", "WATERMARK", "OPEN FRAGMENTS")


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no flags of its own."""


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.kafka.clients.cluster import connected
    from lanestitch.edges.kafka.deployment.progress import partition_statuses
    from lanestitch.edges.text import one_line

    with connected(config.kafka) as cluster:
        statuses = partition_statuses(cluster)
    rows: list[tuple[object, ...]] = [_HEADINGS]
    for each in statuses:
        owner = one_line(each.owner or "-")
        rows.append((each.stage, each.partition, owner, each.lag, _shown(each.watermark), each.open_fragments))
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    return 0


def _shown(watermark: float | None) -> str:
    if watermark is None:
        return "-"
    try:
        return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=watermark):%Y-%m-%dT%H:%M:%SZ}"
    except OverflowError:
        return f"{watermark:.0f}"
