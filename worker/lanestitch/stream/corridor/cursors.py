"""A cursor for each sender on a partition of the pieces topic.

The partition cannot be paused for a segment that runs ahead, as the slow one's messages may lie behind its own.
Those are skipped instead, and the reader seeks back for them when their turn has come.
"""

from collections.abc import Callable

from lanestitch.stream.wire.handoff import Sender


class Cursors:
    def __init__(self) -> None:
        self.position = 0
        """The offset after the last one read."""
        self.taken: dict[Sender, int] = {}
        """The offset of each sender's last message that has been used."""
        self._skipped: dict[Sender, int] = {}
        self._unjoined: dict[Sender, tuple[int, dict[int, bytes]]] = {}

    @property
    def owed(self) -> dict[Sender, int]:
        """The first offset that must still be read for each sender, should the task be restored now."""
        return self._skipped | {sender: offset for sender, (offset, _) in self._unjoined.items()}

    def is_next(self, sender: Sender, offset: int) -> bool:
        """Whether an unused message is the sender's first."""
        return self._skipped.get(sender, offset) == offset

    def skip(self, sender: Sender, offset: int) -> None:
        self._skipped.setdefault(sender, offset)

    def take(self, sender: Sender, offset: int, part: int, parts: int, content: bytes) -> bytes | None:
        """The whole body, once its last part is here."""
        self._skipped.pop(sender, None)
        received = self._unjoined.setdefault(sender, (offset, {}))[1]
        received[part] = content
        if len(received) < parts:
            return None
        del self._unjoined[sender]
        self.taken[sender] = offset
        return b"".join(received[number] for number in range(parts))

    def behind(self, is_due: Callable[[Sender], bool]) -> list[int]:
        return [offset for sender, offset in self._skipped.items() if offset < self.position and is_due(sender)]

    def rewind(self, is_due: Callable[[Sender], bool]) -> int | None:
        if not (behind := self.behind(is_due)):
            return None
        self.position = min(behind)
        return self.position

    def forget(self, is_over: Callable[[Sender], bool]) -> None:
        self.taken = {sender: offset for sender, offset in self.taken.items() if not is_over(sender)}
