"""A scene's fragments, with its truth written to files along the way."""

import contextlib
from collections.abc import Iterator

from lanestitch.edges.files.streams.formats import StrPath
from lanestitch.lab.simulation import Scene, label, sightings
from lanestitch.lab.truth.files import motion_writer, truth_writer
from lanestitch.stream.records.public import Fragment


@contextlib.contextmanager
def fragments_of(scene: Scene, truth: StrPath | None, vehicles: StrPath | None) -> Iterator[Iterator[Fragment]]:
    """The files appear when the block ends well."""
    with contextlib.ExitStack() as stack:
        write_label = stack.enter_context(truth_writer(truth)) if truth else None
        write_motion = stack.enter_context(motion_writer(vehicles)) if vehicles else None

        def fragments() -> Iterator[Fragment]:
            for sighting in sightings(scene, write_motion):
                if write_label:
                    write_label(sighting.fragment.id, label(sighting))
                yield sighting.fragment

        yield fragments()
