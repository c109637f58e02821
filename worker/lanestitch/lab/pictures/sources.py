"""The tracks in files that are drawn side by side, whatever each holds."""

import logging
from collections.abc import Iterator

from lanestitch.edges.files import InputOptions, kind_of, read_arrivals, read_trajectories
from lanestitch.edges.files.documents.options import NO_OPTIONS
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import BadRecord, Fragment, Trajectory

_log = logging.getLogger(__name__)


class Source:
    """Beside other files, a file of trajectories is read as lanestitch writes it: the options describe the others."""

    def __init__(self, path: str, options: InputOptions = NO_OPTIONS, *, alone: bool = True) -> None:
        plain = InputOptions(units=options.units)
        self.path = path
        self._options = plain if not alone and _holds_trajectories(path, plain) else options
        self.kind = kind_of(path, self._options)
        self._warned = False

    def __iter__(self) -> Iterator[Fragment | Trajectory]:
        if self.kind == "trajectories":
            yield from read_trajectories(self.path, self._options)
            return
        faults, first = 0, ""
        for record, source, _ in read_arrivals(self.path, self._options):
            if isinstance(record, Fragment):
                yield record
            elif isinstance(record, BadRecord):
                faults, first = faults + 1, first or f"{source}: {record}"
        if faults and not self._warned:
            _log.warning("records that cannot be drawn: %d, such as %s", faults, first)
            self._warned = True


def _holds_trajectories(path: str, options: InputOptions) -> bool:
    try:
        return kind_of(path, options) == "trajectories"
    except LanestitchError:
        return False  # It may be readable with the user's options. If not, that attempt reports why.
