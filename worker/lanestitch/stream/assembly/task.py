"""The assembly stage for one partition of the legs topic, with its checkpoint.

Messages are held as they came, each as an entry under the key `VEHICLE/FRAGMENTS/leg/NUMBER`. The keys say all that a
restore needs, so it decodes nothing.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator, Mapping

from lanestitch.stream.assembly.stitching import assemble, is_due
from lanestitch.stream.checkpoint.entries import Checkpoint, seal, unseal
from lanestitch.stream.checkpoint.scratch import Store
from lanestitch.stream.records.public import Reject, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage.graph_checkpoint import owner_key, restoring
from lanestitch.stream.stage.stage import TASK_MEMORY, Context
from lanestitch.stream.stage.status import Status, new_timings
from lanestitch.stream.wire.dispatch import Heading, decode_dispatches, encode_dispatch, read_heading


class AssemblyTask:
    """Lives for one assignment. After an abort or any doubt, throw it away and restore another from `entries`.

    It takes `entries` over if they are a `Store`.
    """

    def __init__(self, settings: Settings, partition: int, entries: Mapping[str, bytes] | None = None) -> None:
        self.timings = new_timings()
        self.checkpoint = Checkpoint(lambda: None)
        self._context, self._partition = Context(settings, self.timings, guarded=True), partition
        self._held: Store[str, bytes] = entries if isinstance(entries, Store) else Store(TASK_MEMORY, len)
        if self._held is not entries:
            self._held.update(entries or {})
        self._sealed = self._held.__getitem__
        self._keys: dict[str, list[str]] = {}
        """In order, by vehicle."""
        self._starts: dict[str, float] = {}
        self._fragments: Counter[tuple[str, int]] = Counter()
        with restoring():
            self._restore()
        self.checkpoint.settle()

    def accept(self, message: bytes) -> Iterator[Trajectory | Reject]:
        heading = read_heading(message)
        owner = owner_key(*heading.vehicle)
        if heading.span and owner not in self._keys:
            self._starts[owner] = heading.span[0]
        self._hold(owner, heading, message)
        duration = heading.span[1] - self._start_of(owner) if heading.span else 0.0
        if not (heading.is_last_part and is_due(heading.ending, duration, self._context)):
            return
        keys = self._keys.pop(owner)
        results, rest = assemble(decode_dispatches(list(map(self._message, keys)), self._partition), self._context)
        self._starts.pop(owner, None)
        self._fragments[heading.vehicle[:2]] -= _fragments_in(keys)
        for key in keys:
            del self._held[key]
            self.checkpoint.drop(key)
        for part in encode_dispatch(rest, sys.maxsize) if rest else ():
            self._hold(owner, read_heading(part), part)
        yield from results

    def status(self) -> list[Status]:
        return [Status(*road, None, open_fragments=count) for road, count in self._fragments.items()]

    def _hold(self, owner: str, heading: Heading, message: bytes) -> None:
        keys, fragments = self._keys.setdefault(owner, []), heading.fragments * heading.is_last_part
        keys.append(key := f"{owner}/{fragments}/leg/{len(keys)}")
        self._held[key] = seal(key, {"message": message})
        self.checkpoint.put(key, self._sealed)
        self._fragments[heading.vehicle[:2]] += fragments

    def _message(self, key: str) -> bytes:
        message: bytes = unseal(key, self._held[key])["message"]
        return message

    def _start_of(self, owner: str) -> float:
        if owner not in self._starts:
            spans = (read_heading(self._message(key)).span for key in self._keys[owner])
            self._starts[owner] = next(filter(None, spans))[0]
        return self._starts[owner]

    def _restore(self) -> None:
        for key in self._held:
            self._keys.setdefault(key.rsplit("/", 3)[0], []).append(key)
            self.checkpoint.put(key, self._sealed)
        for owner, keys in self._keys.items():
            keys.sort(key=lambda key: int(key.rpartition("/")[2]))
            corridor, direction, *_ = json.loads(owner)
            self._fragments[corridor, direction] += _fragments_in(keys)


def _fragments_in(keys: list[str]) -> int:
    return sum(int(key.rsplit("/", 3)[1]) for key in keys)
