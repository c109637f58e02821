"""What the measurements of one run share: their traffic, a folder and a broker."""

import gzip
import shutil
import uuid
from concurrent.futures import wait
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from confluent_kafka.admin import AdminClient

from lanestitch.edges.files import open_recording, open_writer, read_arrivals
from lanestitch.edges.kafka.clients.names import Names
from lanestitch.errors import LanestitchError
from lanestitch.lab.broker.throwaway import throwaway_kafka
from lanestitch.lab.simulation import Scene, sightings
from lanestitch.stream.records.public import Fragment, Input, ProgressMark

MILE = 5280.0
CORRIDOR = Scene(traffic="queue", length=2 * MILE, segments=4, duration=540)
"""Two miles with a growing queue: the traffic of a run that is given no file."""


class Bench:
    def __init__(self, stack: ExitStack, folder: Path, file: Path | None, scale: float) -> None:
        """Every scene's duration is multiplied by `scale`. What is started ends with the `stack`."""
        self.folder, self.file, self.scale = folder, file, scale
        self._stack = stack
        self._files: dict[Scene, Path] = {}

    def scaled(self, scene: Scene) -> Scene:
        return replace(scene, duration=scene.duration * self.scale)

    def simulated(self, scene: Scene) -> Path:
        """The scene's fragments, as JSON Lines."""
        if scene not in self._files:
            self._files[scene] = self.folder / f"scene{len(self._files)}.jsonl"
            with open_writer(self._files[scene], "fragments") as writer:
                for sighting in sightings(self.scaled(scene)):
                    writer.write(sighting.fragment)
        return self._files[scene]

    @cached_property
    def fragments(self) -> Path:
        """The run's own input, as unzipped JSON Lines. A file that has such lines keeps them to the byte."""
        if self.file is None:
            return self.simulated(CORRIDOR)
        if self.file.suffix == ".jsonl":
            return self.file
        lines = self.folder / "given.jsonl"
        if self.file.name.endswith(".jsonl.gz"):
            with gzip.open(self.file) as zipped, lines.open("wb") as plain:
                shutil.copyfileobj(zipped, plain)
        else:
            with open_writer(lines, "fragments") as writer:
                for record, *_ in read_arrivals(self.file):
                    if isinstance(record, Fragment):
                        writer.write(record)
        return lines

    @cached_property
    def servers(self) -> str:
        return self._stack.enter_context(throwaway_kafka()).servers

    def new_prefix(self) -> tuple[str, Path]:
        """A topic prefix that nothing else has, and a folder for its workers' logs. The topics end with the run."""
        prefix = f"bench-{uuid.uuid4().hex[:8]}"
        (self.folder / prefix).mkdir()
        self._stack.callback(_delete_topics, self.servers, prefix)
        return prefix, self.folder / prefix


def _delete_topics(servers: str, prefix: str) -> None:
    """They hold gigabytes, and a broker that the user named outlives the run."""
    admin = AdminClient({"bootstrap.servers": servers})
    wait(admin.delete_topics(list(Names(prefix).topics), request_timeout=30).values())


def records_of(file: Path, *, marks: bool = False) -> list[Input]:
    """What `stitch` and `replay` would take from a file, in their order, less the records that cannot be read."""
    with open_recording(file, marks=marks) as recording:
        records = [*recording.rosters, *(record for record, *_ in recording if isinstance(record, Input))]
    if not count_fragments(records):
        raise LanestitchError(f"{file} has no fragments")
    return records


def count_fragments(records: list[Input]) -> int:
    return sum(isinstance(record, Fragment) for record in records)


def time_of(record: Fragment | ProgressMark) -> float:
    """When a live producer would have sent it."""
    if isinstance(record, ProgressMark):
        return record.time
    return float(np.fmax.reduce(record.timestamp, initial=-np.inf))
