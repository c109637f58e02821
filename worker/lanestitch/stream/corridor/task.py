"""The corridor stage for one partition of the pieces topic, with its checkpoint."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import asdict

from lanestitch.stream.checkpoint.entries import Checkpoint, Datum, Singles, Stored, open_entries
from lanestitch.stream.corridor.assembly import Draft
from lanestitch.stream.corridor.cursors import Cursors
from lanestitch.stream.corridor.partition import Roads
from lanestitch.stream.corridor.stitching import Feed, Queued, Road
from lanestitch.stream.records.public import Reject, Trajectory
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stage.graph_checkpoint import StageCheckpoint, owner_key, restoring
from lanestitch.stream.stage.stage import TASK_MEMORY, Context
from lanestitch.stream.stage.status import new_timings
from lanestitch.stream.wire.handoff import Census, Sender, State, decode_handoff, open_envelope
from lanestitch.stream.wire.pieces import decode_piece, encode_piece

MAX_LEAD = 300
"""Reports that one segment may have waiting for the others: ten minutes of traffic."""
MAX_QUEUED_BYTES = 32 << 20
"""Samples that one road may have waiting."""


class CorridorTask(Roads):
    """Lives for one assignment. After an abort or any doubt, throw it away and restore another from `entries`."""

    def __init__(self, settings: Settings, entries: Mapping[str, bytes] | None = None) -> None:
        self.timings = new_timings()
        super().__init__(Context(settings, self.timings, memory=TASK_MEMORY))
        self.checkpoint = Checkpoint(self._gather)
        self._cursors = Cursors()
        self._checkpoints: dict[str, RoadCheckpoint] = {}
        if entries:
            with restoring():
                self._restore(open_entries(entries))
            self.checkpoint.settle()

    def accept(self, offset: int, payload: bytes) -> Iterator[Trajectory | Reject]:
        """Take a message, unless it is too far ahead or has been taken before. Results are built as they are read."""
        cursors = self._cursors
        cursors.position = offset + 1
        sender, part, parts, content = open_envelope(payload)
        if self._is_over(sender) or not cursors.is_next(sender, offset):
            return iter(())
        if part == 0 and self._is_ahead(sender):
            cursors.skip(sender, offset)
            return iter(())
        if (body := cursors.take(sender, offset, part, parts, content)) is None:
            return iter(())
        results = self.receive(decode_handoff(sender, body))
        if self._is_over(sender):
            cursors.forget(self._is_over)
        return (result() for result in results)

    def rewind(self) -> int | None:
        """Where to seek back to, if the road now waits for messages that were skipped. Ask after every batch."""
        return self._cursors.rewind(lambda sender: not self._is_ahead(sender) and not self._queue(sender))

    def least_cursor(self) -> int | None:
        return min(self._cursors.owed.values(), default=None)

    def _is_over(self, sender: Sender) -> bool:
        return sender.recording < self.recordings.get(sender[:2], 0)

    def _is_ahead(self, sender: Sender) -> bool:
        if sender.recording > self.recordings.get(sender[:2], 0):
            return True
        waiting = self._queue(sender)
        return waiting >= MAX_LEAD or (waiting > 0 and self.roads[sender[:2]].queued_bytes > MAX_QUEUED_BYTES)

    def _queue(self, sender: Sender) -> int:
        road = self.roads.get(sender[:2])
        feed = road.feeds.get((sender.partition, sender.segment)) if road and sender.segment is not None else None
        return len(feed.queue) if feed else 0

    def _gather(self) -> None:
        cursors, owed = self._cursors, self._cursors.owed
        senders = [
            sender._asdict() | {"taken": cursors.taken.get(sender), "owed": owed.get(sender)}
            for sender in cursors.taken | owed
        ]
        recordings = [dict(zip(Sender._fields, (*key, count), strict=False)) for key, count in self.recordings.items()]
        self.checkpoint.update(
            "task/cursors/0", {"position": cursors.position, "recordings": recordings, "senders": senders}
        )
        current = {owner_key(*key, self.recordings.get(key, 0)): key for key in self.roads}
        for owner in self._checkpoints.keys() - current.keys():
            del self._checkpoints[owner]
            self.checkpoint.drop_owner(owner)
        for owner, key in current.items():
            self._checkpoint_of(owner, self.roads[key]).gather(self.recordings.get(key, 0))

    def _checkpoint_of(self, owner: str, road: Road) -> "RoadCheckpoint":
        if owner not in self._checkpoints:
            self._checkpoints[owner] = RoadCheckpoint(self.checkpoint, owner, road, self.context.settings.units)
        return self._checkpoints[owner]

    def _restore(self, owners: dict[str, Stored]) -> None:
        cursors = owners.pop("task")["cursors"][0]
        self._cursors.position = cursors["position"]
        self.recordings = {(row["corridor"], row["direction"]): row["recording"] for row in cursors["recordings"]}
        for row in cursors["senders"]:
            sender = Sender(*(row[name] for name in Sender._fields))
            if row["taken"] is not None:
                self._cursors.taken[sender] = row["taken"]
            if row["owed"] is not None:
                self._cursors.skip(sender, row["owed"])
        for owner, stored in owners.items():
            state = stored["road"][0]
            self._checkpoint_of(owner, self.road((state["corridor"], state["direction"]))).restore(state, stored)


class RoadCheckpoint:
    def __init__(self, checkpoint: Checkpoint, owner: str, road: Road, units: str) -> None:
        self._checkpoint, self._owner, self._road = checkpoint, owner, road
        self._graph = StageCheckpoint(checkpoint, owner, road.stage, units)
        self._items = Singles(checkpoint, f"{owner}/items", road.stage.items, self._item_entry)
        self._drafts = Singles(checkpoint, f"{owner}/draft", road.assembly.drafts, self._draft_entry)

    def gather(self, recording: int) -> None:
        road, where = self._road, self._road.stage.status
        self._items.sync()
        self._drafts.sync()
        feeds = [
            {"partition": partition, "segment": segment, "state": feed.state.value, "tick": feed.tick}
            | {"earliest_start": feed.earliest_start, "queue": [report._asdict() for report in feed.queue]}
            | {"unconfirmed": feed.unconfirmed}
            for (partition, segment), feed in road.feeds.items()
        ]
        censuses = [asdict(census) | {"partition": partition} for partition, census in road.censuses.items()]
        state = {
            "corridor": where.corridor,
            "direction": where.direction,
            "recording": recording,
            "roster": road.roster,
        }
        self._checkpoint.update(
            f"{self._owner}/road/0", state | {"stage": self._graph.gather(), "feeds": feeds, "censuses": censuses}
        )

    def restore(self, state: Datum, stored: Stored) -> None:
        road, stage = self._road, self._road.stage
        road.roster = tuple(state["roster"])
        for row in state["feeds"]:
            queue = deque(Queued(**report) for report in row["queue"])
            road.feeds[row["partition"], row["segment"]] = Feed(
                State(row["state"]), row["tick"], row["earliest_start"], queue, row["unconfirmed"]
            )
            road.queued_bytes += sum(report.size for report in queue)
        for row in state["censuses"]:
            road.censuses[row["partition"]] = Census(row["partitions"], tuple(row["segments"]), row["finished"])
        for ticket, entry in stored["items"].items():
            stage.keep(ticket, decode_piece(entry["content"]))
        self._graph.restore(state["stage"], stored)
        stage.unfinished = {stage.item(node).rank: node for node in stage.window.awaiting_successor()}
        in_window = set(stage.tickets.values())
        for node, entry in stored["draft"].items():
            previous = None if entry["previous_id"] is None else (entry["previous_id"], entry["previous_end"])
            legs = [(leg["ticket"], leg["confidence"], leg["duplicates"]) for leg in entry["legs"]]
            road.assembly.drafts[node] = Draft(entry["continues"], previous, legs)
            stage.shared |= in_window.intersection(road.assembly.drafts[node].tickets())

    def _item_entry(self, ticket: int) -> Datum:
        return {"tickets": [ticket], "content": encode_piece(self._road.stage.items[ticket])}

    def _draft_entry(self, node: int) -> Datum:
        draft = self._road.assembly.drafts[node]
        previous_id, previous_end = draft.previous or (None, None)
        legs = [{"ticket": ticket, "confidence": into, "duplicates": guests} for ticket, into, guests in draft.legs]
        return {"continues": draft.continues, "previous_id": previous_id, "previous_end": previous_end, "legs": legs}
