"""The segment stage for one partition of the fragments topic, with its checkpoint."""

import time
from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import partial

from lanestitch.stream.checkpoint.entries import Batches, Checkpoint, Datum, Stored, open_entries
from lanestitch.stream.records.pieces import PackedFragment
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment.partition import Recording, Segments
from lanestitch.stream.segment.stitching import Segment
from lanestitch.stream.stage.graph_checkpoint import StageCheckpoint, owner_key, restoring
from lanestitch.stream.stage.stage import TASK_MEMORY, Context
from lanestitch.stream.stage.status import new_timings
from lanestitch.stream.wire.pieces import decode_fragments, encode_fragments

_FRAGMENTS_IN_ENTRY = 256


class SegmentTask(Segments):
    """Lives for one assignment. After an abort or any doubt, throw it away and restore another from `entries`."""

    def __init__(
        self,
        settings: Settings,
        partition: int,
        partitions: int,
        entries: Mapping[str, bytes] | None = None,
        *,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.timings = new_timings()
        super().__init__(
            Context(settings, self.timings, memory=TASK_MEMORY, guarded=True), partition, partitions, clock
        )
        self.checkpoint = Checkpoint(self._gather)
        self._checkpoints: dict[str, SegmentCheckpoint] = {}
        if entries:
            with restoring():
                self._restore(open_entries(entries))
            self.checkpoint.settle()

    @property
    def finishes(self) -> int:
        """That have passed this partition, added up over the corridors."""
        return sum(recording.number for recording in self.corridors.values())

    def _gather(self) -> None:
        self.checkpoint.update("task/partition/0", {"partitions": self.partitions})
        for corridor, recording in self.corridors.items():
            roster = None if recording.roster is None else {str(key): names for key, names in recording.roster.items()}
            state = {"corridor": corridor, "recording": recording.number, "last_finish": recording.last_finish}
            self.checkpoint.update(f"{owner_key(corridor)}/corridor/0", state | {"roster": roster})
        current = {owner_key(*key, self.recording(key[0])): segment for key, segment in self.segments.items()}
        for owner in self._checkpoints.keys() - current.keys():
            del self._checkpoints[owner]
            self.checkpoint.drop_owner(owner)
        for owner, segment in current.items():
            self._checkpoint_of(owner, segment).gather(self.recording(segment.stage.status.corridor))

    def _checkpoint_of(self, owner: str, segment: Segment) -> "SegmentCheckpoint":
        if owner not in self._checkpoints:
            self._checkpoints[owner] = SegmentCheckpoint(self.checkpoint, owner, segment, self.context.settings.units)
        return self._checkpoints[owner]

    def _restore(self, owners: dict[str, Stored]) -> None:
        # The last owner may have heard of new partitions first.
        self.partitions = max(self.partitions, owners["task"]["partition"][0]["partitions"])
        for owner, stored in owners.items():
            for state in stored["corridor"].values():
                roster = state["roster"] and {int(key): tuple(names) for key, names in state["roster"].items()}
                self.corridors[state["corridor"]] = Recording(state["recording"], state["last_finish"], roster)
            if stored["places"] or stored["segment"]:
                state = stored["segment"][0]
                segment = self.segment((state["corridor"], state["direction"], state["segment"]))
                self._checkpoint_of(owner, segment).restore(state, stored)


class SegmentCheckpoint:
    def __init__(self, checkpoint: Checkpoint, owner: str, segment: Segment, units: str) -> None:
        self._checkpoint, self._owner, self._segment = checkpoint, owner, segment
        self._graph = StageCheckpoint(checkpoint, owner, segment.stage, units)
        self._items = Batches(checkpoint, f"{owner}/items", segment.stage.items.__contains__, self._item_entry)
        self._identities = Batches(checkpoint, f"{owner}/identities", segment.identities.holds, self._identity_entry)
        self._next_ticket = 0

    def gather(self, recording: int) -> None:
        segment, stage, where = self._segment, self._segment.stage, self._segment.stage.status
        tickets = range(self._next_ticket, stage.next_ticket)
        self._next_ticket = stage.next_ticket
        self._items.add([ticket for ticket in tickets if ticket in stage.items], _FRAGMENTS_IN_ENTRY)
        self._identities.add([ticket for ticket in tickets if segment.identities.holds(ticket)])
        self._items.prune()
        self._identities.prune()
        state = {name: getattr(segment, name) for name in ("watermark", "oldest_open", "idle", "announced")}
        state |= {"corridor": where.corridor, "direction": where.direction, "segment": where.segment}
        state |= {"recording": recording, "stage": self._graph.gather(), "marks": sorted(map(list, segment.marks))}
        self._checkpoint.update(f"{self._owner}/segment/0", state | {"first_identity": segment.identities.first})

    def restore(self, state: Datum, stored: Stored) -> None:
        segment, stage = self._segment, self._segment.stage
        for name in ("watermark", "oldest_open", "idle", "announced"):
            setattr(segment, name, state[name])
        segment.marks = [(time, oldest_open) for time, oldest_open in state["marks"]]
        segment.identities.first = state["first_identity"]
        for serial, entry in stored["identities"].items():
            gone = bisect_left(entry["numbers"], state["first_identity"])
            segment.identities.extend(entry["ids"][gone:], entry["starts"][gone:], entry["ends"][gone:])
            self._identities.adopt(serial, entry["numbers"])
        for serial, entry in stored["items"].items():
            stage.keep_stored(entry["tickets"], 1, partial(_fragments_in, stored["items"], serial))
            self._items.adopt(serial, entry["tickets"])
        self._graph.restore(state["stage"], stored)
        self._next_ticket = stage.next_ticket
        stage.release(list(set(stage.items) - {*stage.tickets.values(), *state["stage"]["waiting"]}))

    def _item_entry(self, tickets: list[int]) -> Datum:
        return {
            "tickets": tickets,
            "content": encode_fragments(self._segment.stage.items[ticket] for ticket in tickets),
        }

    def _identity_entry(self, tickets: list[int]) -> Datum:
        seen = [self._segment.identities.recall(ticket) for ticket in tickets]
        return {"numbers": tickets} | {
            column: [each[place] for each in seen] for place, column in enumerate(("ids", "starts", "ends"))
        }


def _fragments_in(entries: Mapping[int, Datum], serial: int) -> list[PackedFragment]:
    return decode_fragments(entries[serial]["content"])
