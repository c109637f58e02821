"""What accuracy is measured on: the benchmark sets, which are not in this repository, and simulated scenes."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lanestitch.edges.files import open_recording
from lanestitch.edges.files.documents.options import NO_OPTIONS
from lanestitch.edges.files.tables.rows import read_rows
from lanestitch.lab.simulation import Fault, Scene, simulate
from lanestitch.lab.truth.files import read_motion, read_truth
from lanestitch.lab.truth.known import Motion, Truth
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, Fragment, Input, Trajectory
from lanestitch.stream.records.settings import Settings

SETS = {
    "real/i24-snow": ("Snow", "216, 0"),
    "real/i24-jam": ("Stop-and-go, 26 s", "252, 10"),
    "real/i24-jam-east": ("Free flow beside that jam", "119, 0"),
    "real/i24-free": ("Free flow", "106, 1"),
    "trackers/us101-bytetrack": ("ByteTrack on NGSIM, in snow", ""),
    "trackers/us101-norfair": ("norfair on the same", ""),
    "trackers/jam-bytetrack": ("ByteTrack on SUMO stop-and-go", ""),
    "trackers/jam-norfair": ("norfair on the same; it coasts for 0.6 s", ""),
    "trackers/jam-coasting": ("The same, coasting for 3 s", ""),
    "paper": ("SUMO, the paper's layout, no noise", "1.00"),
    "us101": ("NGSIM, lane changers", "0.83"),
    "i80-lane": ("NGSIM, one whole lane", "0.91"),
    "i80-jam": ("NGSIM, all lanes at 10 mph", "0.75"),
    "stop-and-go": ("SUMO, waves down to a standstill", "0.28"),
    "stop-and-go-harsh": ("The same, with worse cameras", "0.18"),
    "corridor": ("SUMO, two miles in four segments", "0.01"),
    "faults/jam-uncalibrated": ("Every camera is off, by about 0.3 s and 10 ft", ""),
    "faults/us101-uncalibrated": ("The same, and no camera is named", ""),
    "faults/jam-clock": ("A node's clock is 1 s ahead", ""),
    "faults/lane-clock": ("A node's clock is 2 s behind", ""),
    "faults/jam-knocked": ("A node moves 25 ft along and 8 ft across", ""),
    "faults/jam-drops": ("A node loses 10 s of every minute", ""),
    "faults/lane-dead-pole": ("600 ft go dark", ""),
    "faults/jam-dead-pole": ("600 ft are dark", ""),
    "faults/jam-dead-node": ("1,200 ft are dark", ""),
}
"""What each is, and the score of the authors' code that came with it."""

_JAM = {"traffic": "stop-and-go"}
SCENES: Mapping[str, dict[str, Any]] = {
    "Free flow, ramps, `harsh` cameras": {"cut": "harsh", "ramps": True},
    "A queue, three segments, `patchy` cameras": {"traffic": "queue", "cut": "patchy", "segments": 3},
    "Stop-and-go": _JAM,
    "Stop-and-go, `harsh` cameras": _JAM | {"cut": "harsh"},
    "Stop-and-go, 2 Hz, no sizes or classes": _JAM | {"rate": 2, "sizes": False, "classes": False},
    "A queue, every camera off and unnamed": (
        {"traffic": "queue", "clock_spread": 0.3, "offset_spread": 10, "camera_names": False}
    ),
    "Stop-and-go, a clock that jumps by 1.5 s": _JAM | {"faults": (Fault(clock=-1.5, begin=1800, since=150),)},
    "Stop-and-go, 600 ft dark": _JAM | {"faults": (Fault(dark=True, begin=1200, end=1800),)},
    "Stop-and-go, all the tracker's bad habits": (
        _JAM | {"coasting": 2, "stubs": 0.1, "cabs": 0.5, "frozen": 0.02, "tiny": 0.02}
    ),
}

Pairs = Mapping[tuple[str, str], bool]
"""Whether two fragments are one vehicle."""


class Recording(NamedTuple):
    name: str
    records: list[Input]
    truth: Truth | None = None
    motion: Mapping[str, Motion] | None = None
    pairs: Pairs | None = None


def read_records(path: Path) -> list[Input]:
    with open_recording(path) as recording:
        return [*recording.rosters, *(one.record for one in recording if isinstance(one.record, Fragment))]


def read_pairs(path: Path) -> Pairs:
    rows = read_rows(path, ("fragment_a", "fragment_b", "same"), NO_OPTIONS)
    return {(row["fragment_a"], row["fragment_b"]): row["same"] == "1" for _, row in rows}


def stitched(records: Iterable[Input], smooth: bool = False) -> list[Trajectory]:
    return trajectories_of(Pipeline(Settings(smooth=smooth)), records)


def trajectories_of(pipeline: Pipeline, records: Iterable[Input]) -> list[Trajectory]:
    results = [result for record in records for result in pipeline.accept(Arrival(record))]
    return [result for result in (*results, *pipeline.finish()) if isinstance(result, Trajectory)]


def sets_in(folder: Path) -> Iterator[Recording]:
    """Each NAME.fragments.jsonl.gz, at any depth, that has NAME.truth.csv or NAME.pairs.csv beside it."""
    suffix, known = ".fragments.jsonl.gz", list(SETS)
    names = sorted(path.relative_to(folder).as_posix().removesuffix(suffix) for path in folder.rglob(f"*{suffix}"))
    for name in sorted(names, key=lambda name: known.index(name) if name in known else len(known)):
        truth, motion, pairs = (folder / f"{name}.{end}" for end in ("truth.csv", "vehicles.csv.gz", "pairs.csv"))
        if truth.exists() or pairs.exists():
            yield Recording(
                name,
                read_records(folder / f"{name}{suffix}"),
                read_truth(truth) if truth.exists() else None,
                read_motion(motion) if motion.exists() else None,
                read_pairs(pairs) if pairs.exists() else None,
            )


def scenes() -> Iterator[Recording]:
    for seed, (name, scene) in enumerate(SCENES.items(), 400):
        simulation = simulate(Scene(seed=seed, length=3000, duration=400, **scene))
        yield Recording(name, [simulation.roster, *simulation.fragments], simulation.truth, simulation.motion)
