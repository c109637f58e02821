"""A stage's residual graph in the checkpoint: each node and its links once, then only the flow that changes."""

import json
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lanestitch.association.window import snapshot
from lanestitch.errors import CheckpointError
from lanestitch.stream.checkpoint.entries import Batches, Checkpoint, Datum, Stored
from lanestitch.stream.stage.calibration_checkpoint import (
    descriptions_entry,
    gather_calibration,
    restore_calibration,
    restore_held,
    restore_nodes,
)
from lanestitch.stream.stage.stage import Stage

_LEARNED = ("noise", "lessons", "extent", "chains")
_COMPACT = json.JSONEncoder(separators=(",", ":"))


def owner_key(*names: object) -> str:
    return _COMPACT.encode(names)


@contextmanager
def restoring() -> Iterator[None]:
    """Entries that are each sound may still not fit together."""
    try:
        yield
    except (LookupError, TypeError, ValueError) as fault:
        raise CheckpointError(f"the checkpoint is corrupt: an entry is missing or does not fit ({fault!r})") from fault


class StageCheckpoint:
    """The stage's items are its owner's to store: fragments go in batches, and pieces one by one."""

    def __init__(self, checkpoint: Checkpoint, owner: str, stage: Stage[Any], units: str) -> None:
        self._checkpoint, self._owner, self._stage, self._units = checkpoint, owner, stage, units
        self._nodes = Batches(checkpoint, f"{owner}/nodes", stage.tickets.__contains__, self._node_entry)
        self._flows = Batches(checkpoint, f"{owner}/flow", stage.tickets.__contains__, self._flow_entry)
        self._flow = np.empty((0, snapshot.FLOW_COLUMNS), np.int64)
        self._first = 0

    def gather(self) -> Datum:
        """Bring the graph's entries up to date, and return the rest of the stage's state."""
        stage, window = self._stage, self._stage.window
        flow, known = snapshot.read_flow(window), self._flow[window.first - self._first :]
        changed = window.first + np.flatnonzero((flow[: len(known)] != known).any(axis=1))
        added = list(range(window.first + len(known), window.end))
        self._flow, self._first = flow, window.first
        for batches, numbers in ((self._nodes, added), (self._flows, changed.tolist() + added)):
            batches.add(numbers)
            batches.prune()
        site = window.sites[0]
        places = {"places": site["places"].ravel().tolist()}
        self._checkpoint.update(f"{self._owner}/places/0", places)
        learned = {name: site[name].tolist() for name in ("began", *_LEARNED)} | window.darkness.state()
        gather_calibration(self._checkpoint, self._owner, stage)
        return learned | {
            "units": self._units,
            "tick": stage.tick,
            "next_ticket": stage.next_ticket,
            "waiting": sorted(ticket for _, _, ticket, _ in stage.waiting),
            "first_node": window.first,
            "next_node": window.end,
        }

    def restore(self, state: Datum, stored: Stored) -> None:
        """Rebuild a new stage whose items are in place."""
        if state["units"] != self._units:
            raise CheckpointError(
                f"the checkpoint holds open traffic in {state['units']}, and the units setting is {self._units}: "
                "set it back, and finish the recording before you change it"
            )
        stage, window = self._stage, self._stage.window
        stage.tick, stage.next_ticket = state["tick"], state["next_ticket"]
        for ticket in state["waiting"]:
            stage.queue(ticket)
        site = window.sites[0]
        site["began"] = state["began"]
        for name in _LEARNED:  # What an earlier release did not learn keeps its prior.
            site[name][: len(state[name])] = state[name]
        window.darkness.restore(state)
        site["places"] = np.reshape(stored["places"][0]["places"], site["places"].shape)
        self._first = window.first = window.end = state["first_node"]
        restore_calibration(stage, stored)
        costs = array("q")
        for serial, entry in stored["nodes"].items():
            costs.fromlist(snapshot.costs_after(entry["costs"], bisect_left(entry["numbers"], window.end)))
            restore_nodes(stage, entry)
            self._nodes.adopt(serial, entry["numbers"])
        restore_held(stage, stored)
        self._flow, known = np.zeros((len(window), snapshot.FLOW_COLUMNS), np.int64), np.zeros(len(window), bool)
        for serial, entry in stored["flow"].items():
            places = np.array(entry["numbers"], np.int64) - window.first
            rows, places = np.reshape(entry["rows"], (-1, snapshot.FLOW_COLUMNS))[places >= 0], places[places >= 0]
            self._flow[places], known[places] = rows, True
            self._flows.adopt(serial, entry["numbers"])
        if window.end != state["next_node"] or not known.all():
            raise LookupError("a node, or its flow")
        snapshot.write(window, np.array(costs, np.int64), self._flow)
        stage.unsettled.update(stage.tickets[number] for number in snapshot.unreleased(window))

    def _node_entry(self, numbers: list[int]) -> Datum:
        tickets = [self._stage.tickets[number] for number in numbers]
        costs = snapshot.read_costs(self._stage.window, numbers)
        return {"numbers": numbers, "tickets": tickets, "costs": costs} | descriptions_entry(self._stage, numbers)

    def _flow_entry(self, numbers: list[int]) -> Datum:
        return {"numbers": numbers, "rows": self._flow[np.array(numbers, np.int64) - self._first].ravel().tolist()}
