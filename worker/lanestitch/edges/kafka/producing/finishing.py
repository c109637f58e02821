"""End recordings from outside their producers."""

import logging
import uuid
from collections.abc import Sequence

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.deployment.recordings import OpenRecording, open_recordings
from lanestitch.edges.kafka.producing.producer import Producer
from lanestitch.errors import LanestitchError, SettingsError
from lanestitch.stream.records import checks
from lanestitch.stream.records.public import DEFAULT_NAME, BadRecord, Finish

log = logging.getLogger(__name__)


def finish(config: Config, named: Sequence[str]) -> list[str]:
    """Finish these corridors, or all that are open, and say which. One finish is always sent, for `export --wait`."""
    name, most = uuid.uuid4().hex, config.stitching.max_segments
    try:
        checks.check_finish(Finish(name, tuple(named) or (DEFAULT_NAME,)), most)
    except BadRecord as fault:
        raise SettingsError(f"--corridor: {fault}") from None
    producer = Producer(config=config)
    try:
        recordings = open_recordings(config)
    except LanestitchError as error:
        if not named:
            raise LanestitchError(f"cannot tell which corridors are open, so give --corridor: {error}") from None
        log.warning("cannot tell which corridors are open: %s", error)
        recordings = {corridor: OpenRecording() for corridor in named}
    corridors = list(dict.fromkeys(named or recordings or [DEFAULT_NAME]))
    for corridor in corridors:
        if corridor not in recordings:
            log.warning("corridor %r has no recording open; those that have: %s", corridor, list(recordings) or "none")
        elif cut_short := recordings[corridor].cut_short:
            # Partitions count their finishes, so those that missed one must get it before the next.
            producer.finish(corridor, id=cut_short)
    for first in range(0, len(corridors), most):
        producer.finish(*corridors[first : first + most], id=name)
    return corridors
