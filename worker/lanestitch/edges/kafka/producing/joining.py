"""Adding a file to a recording that others have begun.

A copy of a fragment is known for one only by the partition that took the first. So no segment may move: the file's own
roster is left out, and each segment goes where it already is.
"""

import logging
from collections.abc import Iterable

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.routing import Segment
from lanestitch.edges.kafka.deployment.recordings import OpenRecording, open_recordings
from lanestitch.edges.kafka.producing.router import Router
from lanestitch.errors import LanestitchError
from lanestitch.stream.records.public import Roster

_INSTEAD = "replay into a prefix of its own, or end that recording with `lanestitch finish`"

log = logging.getLogger(__name__)


class Joined:
    """The corridors that had a recording open when the replay began, until it finishes them."""

    def __init__(self, config: Config, router: Router, *, look: bool) -> None:
        self._configured, self._router = config.stitching.roster, router
        self._open = _open_or_configured(config) if look else {}
        self._homes: dict[tuple[str, Segment], int] = {}

    def __contains__(self, corridor: str) -> bool:
        return corridor in self._open

    def check(self, roster: Roster) -> None:
        """Raise now for a segment of the file that `partition_of` would refuse."""
        for direction, names in roster.segments.items():
            for name in names:
                self.partition_of(roster.corridor, (direction, name))

    def partition_of(self, corridor: str, segment: Segment) -> int | None:
        """None if the corridor is not one of these. Raises LanestitchError where there is no telling."""
        if corridor not in self._open:
            return None
        if (corridor, segment) not in self._homes:
            if not any(known == corridor for known, _ in self._homes):
                log.info("corridor %r has a recording open, so its roster and its routing hold", corridor)
            self._homes[corridor, segment] = self._find(corridor, segment)
        return self._homes[corridor, segment]

    def leave(self, corridors: Iterable[str]) -> None:
        for corridor in corridors:
            self._open.pop(corridor, None)

    def _find(self, corridor: str, segment: Segment) -> int:
        recording = self._open[corridor]
        roster, homes = recording.roster or self._configured.get(corridor, {}), recording.homes
        what = f"segment {segment[1]!r} of corridor {corridor!r}, direction {segment[0]},"
        own = homes.get(segment, set())
        if (placed := self._router.placement(corridor).get(segment)) is not None and placed in own:
            return placed
        if len(own) > 1:
            raise LanestitchError(f"{what} is on partitions {sorted(own)} of the open recording: {_INSTEAD}")
        if own:
            return min(own)
        if any(self._router.by_rule(corridor, other, roster) not in homes[other] for other in homes):
            raise LanestitchError(
                f"{what} is not yet in the open recording, whose producers route by a rule of their own: {_INSTEAD}"
            )
        if roster and segment[1] not in roster.get(segment[0], ()):
            log.warning("%s is not in the roster in force, so the road will not wait for its first vehicles", what)
        return self._router.by_rule(corridor, segment, roster)


def _open_or_configured(config: Config) -> dict[str, OpenRecording]:
    try:
        return open_recordings(config)
    except LanestitchError as error:
        if config.stitching.roster:
            log.warning("takes stitching.roster for the roster in force: %s", error)
            return {corridor: OpenRecording(roster) for corridor, roster in config.stitching.roster.items()}
        raise LanestitchError(
            f"cannot tell which roster is in force, and stitching.roster does not give it: {error}"
        ) from None
