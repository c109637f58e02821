"""`python -m tests.stream.golden.capture` writes the golden file of the formats that are not yet released."""

import json
from pathlib import Path

from lanestitch.edges.kafka.deployment.board import board_records
from lanestitch.stream.records.public import Finish
from tests.stream.cluster import Cluster
from tests.stream.traffic import TWO, drive, two_segments

UNRELEASED = Path(__file__).with_name("version-2.json")
STAGES = "segment", "corridor", "assembly"


def traffic(since, until):
    """A vehicle every 40 s, and one that crawls beside them throughout."""
    for time in range(since, until, 40):
        yield from two_segments(time)
        yield drive(f"slow{time}", time, time + 39, entered=-100, speed=0.2, y=30, rate=1, segment="a", camera="c1")


def capture():
    """Each stage is left with open traffic, and the last two with messages that they have not read."""
    cluster = Cluster(partitions=1)
    segment, corridor, assembly = cluster.everything
    cluster.send([TWO, *traffic(0, 640)])
    cluster.drain()
    cluster.send(traffic(640, 760))
    for partition in segment, corridor:
        partition.read()
        cluster.commit(partition)
    cluster.send([*traffic(760, 840), drive("other", 830, 836, corridor="other"), Finish("first", ("other",))])
    segment.read()
    cluster.commit(segment)
    stages = {
        name: {
            "entries": {key: value.hex() for key, value in partition.entries.items()},
            "read": 0 if partition is segment else partition.committed,
            "unread": [] if partition is segment else [each.hex() for each in partition.log[partition.committed :]],
        }
        for name, partition in zip(STAGES, (segment, corridor, assembly), strict=True)
    }
    ((_, status),) = board_records({"units": "feet"}, corridor.task.status(), 1 << 20)
    published = sorted(name for result in cluster.results for name in result.fragment_ids)
    return stages | {"status": status.hex(), "published": published}


if __name__ == "__main__":
    UNRELEASED.write_text(json.dumps(capture(), indent=1) + "\n", "utf-8")
