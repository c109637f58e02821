"""A scene's fragments, with its truth written to files along the way."""

import contextlib
from collections.abc import Iterator

from lanestitch.edges.files.io.formats import StrPath
from lanestitch.lab.simulation import Scene, known_faults, label, sightings
from lanestitch.lab.truth.files import faults_written, motion_writer, truth_writer
from lanestitch.stream.records.public import Fragment


@contextlib.contextmanager
def fragments_of(
    scene: Scene, truth: StrPath | None, vehicles: StrPath | None, faults: StrPath | None = None
) -> Iterator[Iterator[Fragment]]:
    """The files appear when the block ends well."""
    with contextlib.ExitStack() as stack:
        write_label = stack.enter_context(truth_writer(truth)) if truth else None
        write_motion = stack.enter_context(motion_writer(vehicles)) if vehicles else None
        if faults:
            stack.enter_context(faults_written(faults, known_faults(scene)))

        def fragments() -> Iterator[Fragment]:
            for sighting in sightings(scene, write_motion):
                if write_label:
                    write_label(sighting.fragment.id, label(sighting))
                yield sighting.fragment

        yield fragments()
