"""The public producer, for camera nodes."""

import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from lanestitch.edges.config.sections import Config, client_settings
from lanestitch.edges.kafka.producing.publisher import Publisher
from lanestitch.errors import LanestitchError
from lanestitch.stream.records import checks
from lanestitch.stream.records.public import DEFAULT_NAME, DIRECTIONS, Finish, Fragment, Input, ProgressMark, Roster


class Producer:
    """Routes, encodes and delivers a camera node's records. Use it in a `with` block, which flushes at its end.

    Settings come from `config` (a TOML file), then `LANESTITCH_*` variables, then the arguments. Raises LanestitchError
    when Kafka cannot be reached or a record was not delivered, and ValueError for a record that Avro cannot hold.
    """

    def __init__(
        self, servers: str | None = None, *, prefix: str | None = None, config: str | Path | Config | None = None
    ) -> None:
        config = client_settings(config, servers, prefix)
        self._publisher = Publisher(config)
        self._max_segments = config.stitching.max_segments

    def roster(self, segments: Sequence[str] | Mapping[int, Sequence[str]], corridor: str = DEFAULT_NAME) -> None:
        """Name all the corridor's segments, before any fragment: one list for both directions, or one for each.

        Every node gives the same roster. Add a segment at the end of its list, where it moves no other.
        """
        lists = segments if isinstance(segments, Mapping) else dict.fromkeys(DIRECTIONS, segments)
        if any(isinstance(names, str) for names in lists.values()):
            raise ValueError("a roster takes lists of names, not one name")
        roster = Roster(corridor, {direction: tuple(names) for direction, names in lists.items()})
        checks.check_roster(roster, self._max_segments)
        self._send(roster)

    def send(self, record: Fragment | ProgressMark) -> None:
        """Queue a fragment once its track has ended, or a progress mark. Blocks only while the queue is full."""
        self._send(record)

    def finish(self, *corridors: str, id: str | None = None) -> None:
        """End the recording of these corridors (the default one, if none), once every node has flushed.

        If this call may have been cut short, make it again with the same `id`.
        """
        finish = Finish(id or uuid.uuid4().hex, corridors or (DEFAULT_NAME,))
        checks.check_finish(finish, self._max_segments)
        self.flush()
        self._send(finish)
        self.flush()

    def flush(self) -> None:
        """Return once the brokers hold all that was sent."""
        self._publisher.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, failure: BaseException | None, __: object) -> None:
        if not isinstance(failure, LanestitchError):
            self.flush()

    def _send(self, record: Input) -> None:
        try:
            payload = self._publisher.encode(record)
        except (TypeError, OverflowError) as fault:
            raise ValueError(f"the record cannot be encoded: {fault}") from None
        self._publisher.send(record, payload)
