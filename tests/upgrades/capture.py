"""Keep what a release's worker wrote in mid-traffic, as test data for every later one.

    python -m tests.upgrades.capture HOST:PORT tests/upgrades/released/VERSION.avro LANESTITCH

LANESTITCH is the released program. Capture a release once, and never write its file again.
"""

import random
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np

from lanestitch.stream.records.public import Finish, Fragment, ProgressMark, Roster
from lanestitch.stream.wire.encoding import encode
from tests.support.workers import Deployment
from tests.upgrades.dump import save

CORRIDOR = "road"
SETTINGS = {"kafka.partitions": 2}

_START = 1_700_000_000
_SEGMENTS = ("a", "b", "c")
_CAMERAS, _CAMERA_FEET = 6, 400


def passage(car, direction, start):
    """A slow car's fragments, a sample a second. Their ids are CAR_CAMERA."""
    dice = random.Random(car)
    lane = dice.randrange(3)
    speed, length = 18 + 2 * lane, round(dice.uniform(13, 19), 1)
    for camera in range(_CAMERAS):
        seconds = np.arange(_CAMERA_FEET * camera // speed + 1, _CAMERA_FEET * (camera + 1) // speed)
        x = speed * seconds + [dice.randint(-2, 2) / 4 for _ in seconds]
        y = 6 + 12 * lane + np.array([dice.randint(-1, 1) / 8 for _ in seconds])
        along = x if direction == 1 else _CAMERAS * _CAMERA_FEET - x
        place = direction, CORRIDOR, _SEGMENTS[::direction][camera // 2]
        yield Fragment(f"{car}_{camera}", _START + start + seconds, along, direction * y, *place, None, length, 6.0)


def end_of(record):
    return (record.time if isinstance(record, ProgressMark) else record.timestamp[-1]) - _START


def batches():
    """What both stages have read, what only the first has, what neither has, and what has not been sent."""
    roster = Roster(CORRIDOR, dict.fromkeys((1, -1), _SEGMENTS))
    records = [each for start in range(450, 850, 10) for each in passage(f"east{start}", 1, start)]
    records += [each for start in range(0, 850, 25) for each in passage(f"west{start}", -1, start)]
    times = range(_START, _START + 980, 10)
    records += [ProgressMark(now, now - 25, 1, CORRIDOR, segment) for now in times for segment in _SEGMENTS]
    records.sort(key=end_of)
    twice = next(each for each in records if isinstance(each, Fragment) and end_of(each) > 740)
    found = [[roster, *passage("earlier", 1, -1000), Finish("earlier", (CORRIDOR,)), roster], [], [], [twice]]
    for record in records:
        # One westbound segment is so far behind that the corridor stage skips the others.
        held_back = (record.direction, record.segment) == (-1, "b") and end_of(record) > 80
        found[3 if held_back else np.searchsorted([760, 790, 810], end_of(record))].append(record)
    found[0].append(b"no record")
    return found


def capture(deployment, path, program):
    def has_read(names):
        ends = deployment.cluster.ends((names.source, number) for number in range(2))
        done = deployment.progress(names)
        return all(number in done and done[number].position >= end for (_, number), end in ends.items())

    read, half_read, unread, to_come = batches()
    in_parts = {"kafka.max_message_bytes": 3000}
    subprocess.run([program, "topics", "create", *deployment.flags()], check=True)
    deployment.publish(read)
    worker = deployment.start_worker(in_parts, [program])
    deployment.wait_until(lambda: has_read(deployment.names.segment) and has_read(deployment.names.corridor))
    worker.stop()

    # This worker commits once as it starts, and then only as it leaves: too late to read its own pieces.
    worker = deployment.start_worker(in_parts | {"kafka.commit_interval": 30}, [program])
    deployment.wait_until(worker.ready)
    for batch in half_read[:1], half_read[1:]:
        deployment.publish(batch)
        time.sleep(5)
    worker.stop()
    deployment.publish(unread)
    save(deployment, path, [encode(record) for record in to_come])


if __name__ == "__main__":
    servers, path, program = sys.argv[1:]
    prefix = f"capture-{uuid.uuid4().hex[:6]}"
    with tempfile.TemporaryDirectory() as folder, Deployment(servers, prefix, folder, SETTINGS) as deployment:
        capture(deployment, Path(path), program)
