"""`lanestitch status`: how far each partition, road and segment has come, and what it waits for."""

import argparse
import json
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from lanestitch.edges.text import one_line

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config
    from lanestitch.edges.kafka.deployment.survey import RoadState, SegmentState, Survey

HELP = "show each partition, road and segment, and what it waits for"
EXAMPLES = """
    lanestitch status --kafka broker:9092
    lanestitch status --check --json      for a script: exits 1 when something needs a person
"""
KAFKA = True

_PARTITIONS = ("STAGE", "PARTITION", "OWNER", "LAG", "WATERMARK", "OPEN FRAGMENTS")
_ROADS = ("CORRIDOR", "DIRECTION", "SEGMENT", "PARTITION", "STATE", "WATERMARK", "SINCE", "WAITS FOR")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="as one JSON object, with times in Unix seconds")
    parser.add_argument("--check", action="store_true", help="exit with status 1 when something needs a person")


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.kafka.clients.cluster import connected
    from lanestitch.edges.kafka.deployment.survey import survey

    with connected(config.kafka) as cluster:
        found = survey(cluster)
    if args.json:
        print(json.dumps(_plain(found), indent=2))
    else:
        _print_tables(found)
    return 1 if args.check and found.problems else 0


def _print_tables(found: "Survey") -> None:
    _print_table(_PARTITIONS, [(*own[:4], _time(own.watermark), own.open_fragments) for own in found.partitions])
    rows = []
    for road in found.roads:
        rows.append(_row(road, "(road)", None, road))
        rows += [_row(road, own.segment, own.partition, own) for own in road.segments]
    if rows:
        print()
        _print_table(_ROADS, rows)
    if found.problems:
        print("\nNEEDS ATTENTION", *map(one_line, found.problems), sep="\n")


def _row(road: "RoadState", name: str, partition: int | None, own: "RoadState | SegmentState") -> tuple[object, ...]:
    times = _time(own.watermark), _time(own.since)
    return road.corridor, road.direction, name, partition, own.state, *times, own.waits_for


def _print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    cells = [["-" if cell is None else one_line(str(cell)) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    return {name: _plain(item) for name, item in value._asdict().items()} if hasattr(value, "_asdict") else value


def _time(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    try:
        return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%SZ}"
    except OverflowError:
        return f"{seconds:.0f}"
