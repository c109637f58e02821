"""One road in the checkpoint."""

from collections import deque
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from operator import itemgetter

from lanestitch.stream.checkpoint.entries import Checkpoint, Datum, Singles, Stored
from lanestitch.stream.corridor.drafts import Draft
from lanestitch.stream.corridor.feeds import Feed, Queued
from lanestitch.stream.corridor.stitching import Road
from lanestitch.stream.records.legs import Earlier, Ending
from lanestitch.stream.records.pieces import Piece
from lanestitch.stream.stage.graph_checkpoint import StageCheckpoint
from lanestitch.stream.stage.stage import NO_TICK
from lanestitch.stream.wire.handoff import Census, State
from lanestitch.stream.wire.pieces import decode_piece, encode_piece

_PIECE_NAME = ("segment", "number", "partition")
_rank_of = itemgetter(*_PIECE_NAME)


class RoadCheckpoint:
    def __init__(self, checkpoint: Checkpoint, owner: str, road: Road, units: str) -> None:
        self._checkpoint, self._owner, self._road = checkpoint, owner, road
        self._graph = StageCheckpoint(checkpoint, owner, road.stage, units)
        self._items = Singles(checkpoint, f"{owner}/items", road.stage.items, self._item_entry)
        self._drafts = Singles(checkpoint, f"{owner}/draft", road.drafts.open, self._draft_entry)
        self._unsent: list[int] = []

    def gather(self, recording: int) -> None:
        road, where = self._road, self._road.stage.status
        self._items.sync(road.stage.items.touched())
        self._drafts.sync(self._drafts.stored ^ road.drafts.open.keys())
        # A draft changes under its key only while it is being sent.
        self._checkpoint.touch(f"{self._owner}/draft/{key}" for key in (*self._unsent, *road.drafts.unsent))
        self._unsent = list(road.drafts.unsent)
        state = {
            "corridor": where.corridor,
            "direction": where.direction,
            "recording": recording,
            "stage": self._graph.gather(),
            "roster": road.feeds.roster,
            "expected": sorted(road.feeds.expected),
            "unsure": road.feeds.unsure,
            "passed": list(road.passed),
            "advanced": road.advanced,
            "feeds": [_feed_row(*key, feed) for key, feed in road.feeds.all.items()],
            "censuses": [
                asdict(census) | {"partition": partition, "lapsed": partition in road.finishes.lapsed}
                for partition, census in road.finishes.censuses.items()
            ],
        }
        self._checkpoint.update(f"{self._owner}/road/0", state)

    def restore(self, state: Datum, stored: Stored, now: float) -> None:
        road, stage = self._road, self._road.stage
        feeds = {(row["partition"], row["segment"]): _feed(row) for row in state["feeds"]}
        road.adopt(tuple(state["roster"]), feeds)
        road.feeds.expected = set(road.feeds.unheard if state["expected"] is None else state["expected"])
        road.feeds.unsure = state["unsure"]
        road.passed, road.advanced = tuple(state["passed"]) or road.passed, state["advanced"] or now
        for row in state["censuses"]:
            if row["finished"]:
                census = Census(row["partitions"], tuple(row["segments"]), True, row["finish"])
                road.finishes.adopt(row["partition"], census, row["lapsed"], now)
        ranks = {}
        for ticket, entry in stored["items"].items():
            decode = partial(_piece_in, stored["items"], ticket)
            facts = entry if entry["piece"] else _facts_of(*decode())  # Version 1 has none.
            stage.keep_stored([ticket], facts["fragments"], decode)
            ranks[ticket] = _rank_of(facts["piece"])
        self._graph.restore(state["stage"], stored)
        stage.unfinished = {ranks[stage.tickets[node]]: node for node in stage.window.awaiting_successor()}
        road.drafts.adopt({key: self._draft(key, entry) for key, entry in stored["draft"].items()})

    def _item_entry(self, ticket: int) -> Datum:
        piece = self._road.stage.items[ticket]
        return {"tickets": [ticket], "content": encode_piece(piece)} | _facts_of(piece)

    def _draft_entry(self, key: int) -> Datum:
        draft = self._road.drafts.open[key]
        earlier = zip(("continues", "previous_id", "previous_end"), draft.earlier or (None,) * 3, strict=True)
        return dict(earlier) | {
            "vehicle": draft.number,
            "home": draft.home,
            "ending": draft.ending.value,
            "awaits": draft.awaits,
            "legs": [{"ticket": ticket, "confidence": into, "duplicates": more} for ticket, into, more in draft.legs],
        }

    def _draft(self, key: int, entry: Datum) -> Draft:
        is_numbered = entry["vehicle"] is not None  # Not in version 1. No ticket is negative, so this one is free.
        draft = Draft(entry["vehicle"], entry["home"]) if is_numbered else self._road.drafts.new(-1 - key)
        draft.legs = [(leg["ticket"], leg["confidence"], leg["duplicates"]) for leg in entry["legs"]]
        draft.ending = Ending(entry["ending"])
        draft.awaits = entry["awaits"] and _rank_of(entry["awaits"])
        if entry["continues"] is not None:
            draft.earlier = Earlier(entry["continues"], entry["previous_id"], entry["previous_end"])
        return draft


def _facts_of(piece: Piece) -> Datum:
    """What a restore needs to know without decoding it."""
    return {"fragments": piece.size, "piece": dict(zip(_PIECE_NAME, piece.rank, strict=True))}


def _piece_in(entries: Mapping[int, Datum], ticket: int) -> list[Piece]:
    return [decode_piece(entries[ticket]["content"])]


def _feed_row(partition: int, segment: str, feed: Feed) -> Datum:
    return {name: getattr(feed, name) for name in ("tick", "first_tick", "earliest_start", "left_behind")} | {
        "partition": partition,
        "segment": segment,
        "state": feed.state.value,
        "holds": list(feed.holds),
        "missed": list(feed.missed),
        "queue": list(feed.queue),
    }


def _feed(row: Datum) -> Feed:
    first_tick = NO_TICK if row["first_tick"] is None else row["first_tick"]
    queue = deque(Queued(**report) for report in row["queue"])
    feed = Feed(State(row["state"]), row["tick"], first_tick, row["earliest_start"], queue, row["left_behind"])
    feed.holds, feed.missed = tuple(row["holds"]), tuple(row["missed"]) or feed.missed
    return feed
