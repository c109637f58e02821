"""The corridor stage for one partition of the pieces topic, with its checkpoint."""

import time
from collections.abc import Callable, Mapping

from lanestitch.errors import CheckpointError
from lanestitch.stream.checkpoint.entries import Checkpoint, Datum, Stored, open_entries
from lanestitch.stream.corridor.checkpoint import RoadCheckpoint
from lanestitch.stream.corridor.cursors import Cursors
from lanestitch.stream.corridor.feeds import Feed
from lanestitch.stream.corridor.finishes import Recordings
from lanestitch.stream.corridor.partition import RoadKey, Roads
from lanestitch.stream.corridor.stitching import Road
from lanestitch.stream.records.legs import Dispatch
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage.graph_checkpoint import owner_key, restoring
from lanestitch.stream.stage.stage import TASK_MEMORY, Context
from lanestitch.stream.stage.status import new_timings
from lanestitch.stream.stage.steps import Steps, with_pauses
from lanestitch.stream.wire.handoff import (
    STAND_IN,
    Census,
    Handoff,
    Sender,
    State,
    decode_handoff,
    open_envelope,
    tick_of,
)

MAX_LEAD = 300
"""Reports that one segment may have waiting for the others: ten minutes of traffic."""
MAX_QUEUED_BYTES = 32 << 20
"""Samples that one road may have waiting, or this many for each 16 of its segments."""

_OWN_PARTITIONS = "task/partition/0"


class CorridorTask(Roads):
    """Lives for one assignment. After an abort or any doubt, throw it away and restore another from `entries`.

    `partitions` are those of the pieces topic, which are as many as the fragments topic had at first.
    """

    def __init__(
        self,
        settings: Settings,
        partitions: int,
        entries: Mapping[str, bytes] | None = None,
        *,
        homes: int = 1,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.timings = new_timings()
        super().__init__(Context(settings, self.timings, memory=TASK_MEMORY, guarded=True), clock)
        self.homes, self._partitions = homes, partitions
        self.checkpoint = Checkpoint(self._gather)
        self._cursors = Cursors()
        self._checkpoints: dict[str, RoadCheckpoint] = {}
        if entries:
            with restoring():
                self._restore(open_entries(entries))
            self.checkpoint.settle()
            self.checkpoint.touch(() if _OWN_PARTITIONS in entries else [_OWN_PARTITIONS])
        self._interrupted = list(self.roads)

    @property
    def finishes(self) -> int:
        """That have passed, added up over the roads."""
        return sum(max(each.passed.values(), default=0) for each in self.recordings.values())

    def resume(self) -> Steps[Dispatch]:
        """Do what was left undone at the checkpoint. This comes before anything else."""
        while self._interrupted:
            yield from with_pauses(self.work(self._interrupted.pop()))

    def accept(self, offset: int, payload: bytes) -> Steps[Dispatch]:
        """Take a message, unless it is too far ahead or has been taken before."""
        cursors = self._cursors
        cursors.position = offset + 1
        sender, part, parts, content = open_envelope(payload)
        if self._is_over(sender) or offset <= cursors.taken.get(sender, -1):
            return
        if not cursors.is_next(sender, offset) or (part == 0 and self._is_ahead(sender)):
            cursors.skip(sender, offset)
            if part == 0 and sender.segment is not None and self._feed(sender):
                self.roads[sender[:2]].feeds.skip((sender.partition, sender.segment), tick_of(content))
        elif (body := cursors.take(sender, offset, part, parts, content)) is not None:
            handoff, is_new = decode_handoff(sender, body), sender[:2] not in self.roads
            if self._only_catches_up(handoff):
                self.recordings[sender[:2]].passed[sender.partition] = sender.recording + 1
                return
            if is_new:
                self.road(sender[:2]).feeds.unsure = True  # Until a roster comes.
            if self.homes > self._partitions:
                self._allow_for_a_move(handoff)
            yield from with_pauses(self.receive(handoff))

    def caught_up(self, time: float) -> Steps[Dispatch]:
        """As `delivered`. Call it when no rewind is due."""
        return with_pauses(self.delivered(time))

    def rewind(self) -> int | None:
        """Where to seek back to, if the road now waits for messages that were skipped. Ask after every batch."""
        return self._cursors.rewind(self._is_due)

    def must_rewind(self) -> bool:
        return bool(self._cursors.behind(self._is_due))

    def least_cursor(self) -> int | None:
        return min(self._cursors.owed.values(), default=None)

    def _recording_of(self, sender: Sender) -> int:
        recordings = self.recordings.get(sender[:2])
        return recordings.passed.get(sender.partition, 0) if recordings else 0

    def _only_catches_up(self, handoff: Handoff) -> bool:
        """An added partition gets a finish for each that it has missed. Mostly the road has passed them."""
        census, recordings = handoff.body, self.recordings.get(handoff[:2])
        if handoff.partition < self._partitions or not isinstance(census, Census) or census.segments or not recordings:
            return False
        behind = max(recordings.passed.values(), default=0) - handoff.recording
        if (census.finish or "").startswith(STAND_IN):
            return behind > 0
        if behind > 1 and census.finish in recordings.earlier_finishes:
            return True
        # The first release kept no ids.
        return census.finish in recordings.finishes if recordings.finishes else handoff.recording < recordings.ended

    def _allow_for_a_move(self, handoff: Handoff) -> None:
        """Once partitions are added, a segment that ends here may have gone on in another, whose worker is behind."""
        body, feeds = handoff.body, self.road(handoff[:2]).feeds
        if isinstance(body, Census):
            if not body.finished:
                feeds.doubt(self._clock())
        elif body.state is State.IDLE:
            # Not until now, or segments that go idle by turns would hold the road for ever.
            feeds.doubt(self._clock() - self.context.settings.idle_timeout / 2)

    def _is_over(self, sender: Sender) -> bool:
        return sender.recording < self._recording_of(sender)

    def _is_ahead(self, sender: Sender) -> bool:
        if sender.recording > self._recording_of(sender):
            return True
        if sender.segment is None:  # A census must not overtake the first report of a segment that it names.
            owed = (other for other in self._cursors.owed if other[:4] == sender[:4] and other != sender)
            return not all(map(self._feed, owed))
        road, waiting = self.roads.get(sender[:2]), self._lead(sender)
        if road is None or not waiting:
            return False
        return waiting >= MAX_LEAD or road.queued_bytes > MAX_QUEUED_BYTES * max(1, len(road.feeds.all) / 16)

    def _is_due(self, sender: Sender) -> bool:
        return not self._is_ahead(sender) and not self._lead(sender)

    def _lead(self, sender: Sender) -> int:
        """Its reports that wait for the road. A segment that the road has reached has none: the road waits for it."""
        feed = self._feed(sender)
        return len(feed.queue) if feed and feed.tick > self.roads[sender[:2]].stage.tick else 0

    def _feed(self, sender: Sender) -> Feed | None:
        road = self.roads.get(sender[:2])
        if road is None or sender.segment is None or sender.recording != self._recording_of(sender):
            return None
        return road.feeds.all.get((sender.partition, sender.segment))

    def _gather(self) -> None:
        cursors, owed = self._cursors, self._cursors.owed
        cursors.forget(self._is_over)
        self.checkpoint.update(_OWN_PARTITIONS, {"partitions": self._partitions})
        senders = [
            sender._asdict() | {"taken": cursors.taken.get(sender), "owed": owed.get(sender)}
            for sender in cursors.taken | owed
        ]
        recordings = [_recordings_row(key, each) for key, each in self.recordings.items() if each.passed]
        self.checkpoint.update(
            "task/cursors/0", {"position": cursors.position, "recordings": recordings, "senders": senders}
        )
        current = {owner_key(*key, self.recordings[key].ended): key for key in self.roads}
        for owner in self._checkpoints.keys() - current.keys():
            del self._checkpoints[owner]
            self.checkpoint.drop_owner(owner)
        for owner, key in current.items():
            self._checkpoint_of(owner, self.roads[key]).gather(self.recordings[key].ended)

    def _checkpoint_of(self, owner: str, road: Road) -> RoadCheckpoint:
        if owner not in self._checkpoints:
            self._checkpoints[owner] = RoadCheckpoint(self.checkpoint, owner, road, self.context.settings.units)
        return self._checkpoints[owner]

    def _restore(self, owners: dict[str, Stored]) -> None:
        own = owners.pop("task")
        cursors, partitions = own["cursors"][0], self._partitions
        if own["partition"] and (before := own["partition"][0]["partitions"]) != partitions:
            raise CheckpointError(
                f"the pieces topic had {before} partitions and now has {partitions}, which moves roads"
            )
        self._cursors.position = cursors["position"]
        for row in cursors["recordings"]:
            passed = dict(enumerate(row["partitions"] or [row["recording"]] * partitions))
            self.recordings[row["corridor"], row["direction"]] = Recordings(
                row["recording"], passed, tuple(row["finishes"]), tuple(row["earlier_finishes"])
            )
        for row in cursors["senders"]:
            sender = Sender(*(row[name] for name in Sender._fields))
            if row["taken"] is not None:
                self._cursors.taken[sender] = row["taken"]
            if row["owed"] is not None:
                self._cursors.skip(sender, row["owed"])
        for owner, stored in owners.items():
            state = stored["road"][0]
            road = self.road((state["corridor"], state["direction"]))
            self._checkpoint_of(owner, road).restore(state, stored, self._clock())


def _recordings_row(key: RoadKey, recordings: Recordings) -> Datum:
    passed = [recordings.passed.get(partition, 0) for partition in range(max(recordings.passed) + 1)]
    ids = {"finishes": list(recordings.finishes), "earlier_finishes": list(recordings.earlier_finishes)}
    return {"corridor": key[0], "direction": key[1], "recording": recordings.ended, "partitions": passed} | ids
