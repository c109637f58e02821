"""The public consumer, for programs that use the results."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, Self

from confluent_kafka import KafkaException

from lanestitch.edges.config.sections import Config, client_settings
from lanestitch.edges.kafka.clients.librdkafka import error_of
from lanestitch.edges.kafka.consuming.export import read_results
from lanestitch.edges.kafka.consuming.selection import Selection
from lanestitch.errors import LanestitchError, SettingsError
from lanestitch.stream.records.public import Reject, Trajectory


class Consumer:
    """Yields the committed trajectories, each whole, from the oldest kept. Use it in a `with` block.

    It waits for more for ever, unless `until` is "now" (what is committed already) or "finish" (until there is a
    finish, and all have passed the workers). Rejects go to `on_reject`, if there is one.

    The members of a `group` share the results, and go on where the group left off. A trajectory counts as dealt with
    once the next is asked for, or the block ends with no exception. After a crash the last few may come again.

    Settings come as for `Producer`. Raises LanestitchError when Kafka cannot be reached at the start, or refuses;
    a later outage is waited out.
    """

    def __init__(
        self,
        servers: str | None = None,
        *,
        prefix: str | None = None,
        config: str | Path | Config | None = None,
        group: str | None = None,
        until: Literal["now", "finish"] | None = None,
        on_reject: Callable[[Reject], object] | None = None,
    ) -> None:
        if until not in ("now", "finish", None):
            raise SettingsError(f"until must be 'now', 'finish' or None, not {until!r}")
        selection = Selection(rejects=on_reject is not None, wait=until == "finish", follow=not until, group=group)
        self._on_reject, self._stack = on_reject, ExitStack()
        self._results = self._stack.enter_context(read_results(client_settings(config, servers, prefix), selection))

    def __iter__(self) -> Iterator[Trajectory]:
        return self

    def __next__(self) -> Trajectory:
        try:
            while isinstance(result := next(self._results), Reject):
                if self._on_reject is not None:
                    self._on_reject(result)
        except KafkaException as failure:
            raise LanestitchError(f"Kafka failed: {error_of(failure).str()}") from None
        return result

    def close(self) -> None:
        """As the end of a `with` block does."""
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, failure: BaseException | None, trace: object) -> None:
        self._results = iter(())
        self._stack.__exit__(kind, failure, failure.__traceback__ if failure else None)
