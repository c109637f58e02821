"""A whole deployment in one process, with all that its producers and workers can do wrong, from one seed.

    python -m tests.stream.mishaps FIRST COUNT

The limits on a segment's lead and lag are scaled down, so that a minute's outage is a long one.
"""

import logging
import math
import random
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from unittest import mock

from lanestitch.association.calibration import review
from lanestitch.stream.corridor import feeds, task
from lanestitch.stream.pipeline import Pipeline
from lanestitch.stream.records.public import Arrival, Finish, Fragment, ProgressMark, Roster
from lanestitch.stream.records.settings import Settings
from tests.stream.cluster import Cluster
from tests.stream.traffic import START, accounted, drive, exactly, rejects, trajectories

SEGMENTS, MOST_PARTITIONS = "abc", 5
SPEED, VIEW = 90.0, 3.0  # Each segment has two cameras, which see a car for this many seconds.
HEALED_FOR = 12
"""Idle timeouts of healthy traffic, by the end of which the road must be moving again."""


class Violation(AssertionError):
    """The message starts with the name of the invariant."""


@dataclass
class Node:
    """The producer of one segment."""

    name: str
    clock: float = 0.0
    """Seconds by which it is off."""
    down_until: float = 0.0
    keeps_backlog: bool = True
    backlog: list = field(default_factory=list)
    moves_at: float = math.inf
    """When it hears of added partitions, and hashes its key anew."""


class Restless(Cluster):
    """Most legs are sent as it drains. So assembly grows then too, and crashes between any two messages."""

    def __init__(self, dice, *arguments):
        super().__init__(*arguments)
        self._dice = dice

    def _drain(self, partition):
        dice = self._dice
        while partition is self.corridor and len(self.assemblies) < MOST_PARTITIONS and partition.read(10):
            if partition.pending and dice.random() < 0.1:
                self.add_assemblies(len(self.assemblies) + 1)
                self.tell(partition)
            if partition.pending:
                self.commit(partition)
        while partition in self.assemblies and partition.read(1):
            if dice.random() < 0.8:
                self.commit(partition)
            if dice.random() < 0.2:
                partition.crash()
        super()._drain(partition)


class Run:
    """A `calm` one has only what may not change a result: no idle segment, no missing roster, no segment that moves.

    In a `hashed` one the producers do nothing wrong, but their segments move whenever partitions are added.
    """

    def __init__(self, seed):
        self.dice = dice = random.Random(seed)
        kind = dice.random()
        self.calm, self.hashed = kind < 0.3, kind > 0.85
        self.rough = not (self.calm or self.hashed)
        self.marks = self.hashed or dice.random() < 0.4
        self.lead, self.lag = dice.choice([2, 4, 8]), feeds.LEFT_BEHIND if self.hashed else dice.choice([6, 20])
        self.settings = Settings(
            max_gap=3,
            window=4,
            max_fragment_duration=4,
            lateness=1,
            horizon=dice.choice([5, 60]),
            max_trajectory_duration=60,
            smooth=False,
            idle_timeout=1e6 if self.calm else 12 if self.hashed else dice.choice([5, 12]),
        )
        self.cluster = Restless(dice, self.settings, dice.randint(1, 3), dice.choice([600, 900_000]), START)
        self.nodes = [Node(name) for name in SEGMENTS[: dice.randint(1, 3)]]
        self.roster = Roster("default", {1: tuple(node.name for node in self.nodes)})
        self.has_roster = not self.rough or dice.random() < 0.7
        self.sent, self.due, self.cars, self.finishes, self.has_partial_finish = [], [], 0, 0, False
        self.diligence = dice.choice([0, 0, 0.3])
        self.parked_until = dice.choice([0, 0, 100])
        self.homes = defaultdict(set)
        """The partitions that each car's fragments went to, by car and segment."""

    def play(self):
        with mock.patch.object(task, "MAX_LEAD", self.lead), mock.patch.object(feeds, "LEFT_BEHIND", self.lag):
            self._announce()
            for _ in range(self.dice.randint(4, 24)):
                self._pass(self.dice.choice([2, 4, 6]))
                if self.dice.random() < 0.35:
                    self.dice.choice(self._mishaps())()
                self._work()
                if self.dice.random() < self.diligence:
                    self.cluster.drain()
            if self.rough and self.dice.random() < 0.18:
                self._check_that_it_moves_again()
            self._end()
        return self

    def _mishaps(self):
        if self.hashed:
            return [self._grow]
        harmless = [self._outage, self._outage, self._set_clock, self._repeat, self._grow, self._finish]
        return harmless if self.calm else [*harmless, self._outage, self._move, self._change_roster, self._half_finish]

    def _outage(self):
        until = self.cluster.now + self.dice.choice([8, 30, 70])
        for node in self.dice.choice([self.nodes, *([node] for node in self.nodes * 2)]):
            node.down_until, node.keeps_backlog = until, self.dice.random() < 0.8

    def _set_clock(self):
        self.dice.choice(self.nodes).clock = self.dice.choice([0, -3, -50, 40, 500, -3600, -START])

    def _repeat(self):
        self._send([record for record, _ in self.sent[-self.dice.randint(1, 8) :] if isinstance(record, Fragment)])

    def _grow(self):
        """Workers and producers go on between its steps. It may be cut short, and be run again or not."""
        cluster, dice, known = self.cluster, self.dice, range(len(self.cluster.segments))
        if any(node.moves_at < math.inf for node in self.nodes):
            return
        finishes = not self.hashed and dice.random() < 0.3
        if self.hashed or (self.calm and finishes):  # The manual asks for workers that keep up.
            cluster.drain()
        shares = cluster.shares()
        cluster.add_assemblies(count := min(len(cluster.assemblies) + dice.randint(1, 2), MOST_PARTITIONS))
        self._work()
        if dice.random() < 0.15:
            return
        cluster.add_segments(count)
        for step in range(dice.randint(0 if self.rough else 2, 3)):
            self._work()
            if finishes and step == (dice.randint(0, 1) if self.rough else 1):
                self._finish(dice.choice([None, known]))  # Its producer may know only the old partitions.
            cluster.catch_up(cluster.shares() if step else shares)
        for node in self.nodes if self.hashed else ():
            node.moves_at = cluster.now + dice.choice([0, 4, 15])

    def _move(self, node=None):
        key = "default", 1, (node or self.dice.choice(self.nodes)).name
        self.cluster.places[key] = self.dice.randrange(len(self.cluster.segments))

    def _change_roster(self):
        names = self.dice.sample([*SEGMENTS, "never"], self.dice.randint(0, 4))
        self._send([Roster("default", {1: tuple(names)})], self.dice.choice([None, self._some_partitions()]))

    def _finish(self, only=None):
        self.finishes += 1
        self._send([Finish(str(self.finishes), ("default",))] * self.dice.randint(1, 2), only)
        if only is None and self.dice.random() < 0.5:
            self.cluster.places.clear()  # The next recording is spread over all the partitions.
        self._announce()

    def _half_finish(self):
        self.has_partial_finish = True
        self.finishes -= self.dice.random() < 0.3  # It is the last one, sent again.
        self._finish(self._some_partitions())

    def _some_partitions(self):
        count = len(self.cluster.segments)
        return self.dice.sample(range(count), self.dice.randint(1, count))

    def _announce(self):
        if self.has_roster:
            self._send([self.roster])

    def _send(self, records, only=None):
        self.sent += [(record, START + self.cluster.now) for record in records]
        self.cluster.send(records, only)
        for each in records:
            if isinstance(each, Fragment):
                self.homes[_car(each.id), each.segment].add(self.cluster.places["default", 1, each.segment])

    def _pass(self, seconds):
        """Cars enter, and each node sends what it has seen."""
        before, now = self.cluster.now, self.cluster.now + seconds
        if self.dice.random() < seconds / 7:
            self._enter(before)
        if now < self.parked_until:
            self.due.append((now, self.nodes[0], drive(f"parked_{now}", before, now - 0.5, speed=0, y=40, rate=2)))
        self.cluster.now = now
        if not self.rough or self.dice.random() < 0.5:
            self.cluster.tell_all()
        self.due.sort(key=lambda each: each[0])
        while self.due and self.due[0][0] <= now:
            _, node, fragment = self.due.pop(0)
            node.backlog.append(replace(fragment, timestamp=fragment.timestamp + node.clock, segment=node.name))
        for node in self.nodes:
            if now >= node.moves_at:
                self._move(node)
                node.moves_at = math.inf
            if self.marks:
                node.backlog.append(ProgressMark(time := START + now + node.clock, time - VIEW, 1, segment=node.name))
            if now >= node.down_until:
                self._send(node.backlog)
            if now >= node.down_until or not node.keeps_backlog:
                node.backlog = []

    def _enter(self, time):
        self.cars += 1
        for camera in range(2 * len(self.nodes)):
            start = time + camera * VIEW
            lane = 6 + 12 * (self.cars % 2)
            fragment = drive(
                f"{self.cars}_{camera}", start, start + VIEW - 0.5, entered=time, speed=SPEED, y=lane, rate=2
            )
            self.due.append((start + VIEW, self.nodes[camera // 2], fragment))

    def _work(self):
        """Any partitions read any amount, and commit and crash at any point."""
        cluster, dice = self.cluster, self.dice
        for partition in dice.choices([*cluster.everything, cluster.corridor], k=dice.choice([0, 3, 8])):
            if dice.random() < 0.3:
                cluster.tell(partition)
            cluster.look(partition)
            if cluster.read(partition, dice.choice([1, 3, 10, math.inf])) and dice.random() < 0.7:
                cluster.commit(partition)
            if dice.random() < 0.08:
                partition.crash()
            self._check_bounds()

    def _check_bounds(self):
        for road in self.cluster.corridor.task.roads.values():
            for feed in road.feeds.all.values():
                ahead = sum(report.tick > road.stage.tick for report in feed.queue)
                _require("Bounds", ahead <= self.lead + 60 * self.has_partial_finish, f"{ahead} reports wait")
                _require("Bounds", len(feed.queue) - ahead < 40, f"{len(feed.queue)} reports behind the road are held")
        longest = max(partition.longest_step for partition in self.cluster.everything)
        _require("Bounds", longest <= 12, f"{longest} outputs with no chance to commit")

    def _check_that_it_moves_again(self):
        """Every node is up, though its clock may be wrong for good. Nothing ends the recording."""
        first_car, step = self.cars + 1, self.settings.idle_timeout / 2
        for node in self.nodes:
            node.down_until, node.clock = 0, min(node.clock, 0)
        deadline = self.cluster.now + 100 + review.PATIENCE + HEALED_FOR * self.settings.idle_timeout
        while not any(car.isdigit() and int(car) >= first_car for car in map(_car, self._found())):
            _require("Progress", self.cluster.now < deadline, "the road does not move")
            self._pass(step)
            self.cluster.wait(0)

    def _end(self):
        cluster = self.cluster
        cluster.tell_all()
        for node in self.nodes:
            self._send(node.backlog)
        by_finish = self.calm or self.dice.random() < 0.5
        if by_finish:
            self._send([Finish("the end", ("default",))])
        self._work()
        cluster.drain()
        # A finish needs no time. Silence does, and so does each finish that reached only some partitions.
        is_tidy = by_finish and (self.calm or (not self.finishes and not self.has_partial_finish))
        for _ in range(0 if is_tidy else 3 + 2 * self.finishes + 4):
            if self._found() != self._expected() or self._open_entries():
                cluster.wait(self.settings.idle_timeout)
        found, expected = self._found(), self._expected()
        _require("Conservation", not found - expected, f"twice: {sorted(found - expected)}")
        _require("Progress", not expected - found, f"never released: {sorted(expected - found)}")
        _require("Bounds", not self._open_entries(), f"left in the checkpoint: {self._open_entries()}")
        if self.calm:
            _require("Determinism", exactly(cluster.results) == exactly(self._stitched()), "it differs from stitch")
        if self.hashed:
            self._check_that_cars_are_whole()

    def _check_that_cars_are_whole(self):
        """But for those that were in a segment as it moved."""
        moved = {car for (car, _), homes in self.homes.items() if len(homes) > 1}
        cars = [(_car(each.fragment_ids[0]), each.late) for each in trajectories(self.cluster.results)]
        cars += [(_car(each.fragment_id), False) for each in rejects(self.cluster.results)]
        counts = Counter(car for car, _ in cars)
        spoilt = {car for car, late in cars if late or counts[car] > 1} - moved - {"parked"}
        _require("Growth", not spoilt, f"broken or late: {sorted(spoilt)}")

    def _found(self):
        """A mark from the future is a reject with no fragment."""
        return Counter(
            accounted([each for each in self.cluster.results if getattr(each, "fragment_id", "") is not None])
        )

    def _expected(self):
        return Counter(record.id for record, _ in self.sent if isinstance(record, Fragment))

    def _open_entries(self):
        keys = (key for partition in self.cluster.everything for key in partition.entries)
        return [key for key in keys if key.rsplit("/", 2)[1] in ("items", "nodes", "draft", "leg")]

    def _stitched(self):
        received = [0.0]
        pipeline, results = Pipeline(self.settings, clock=lambda: received[0]), []
        for record, received[0] in self.sent:
            results += pipeline.accept(Arrival(record))
        return results


def _car(fragment_id):
    return fragment_id.partition("_")[0]


def _require(invariant, holds, found):
    if not holds:
        raise Violation(f"{invariant}: {found}")


def violations(seeds):
    """Each seed that breaks an invariant, or makes a task log a failure, with what was found."""
    failures = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: failures.append(record.exc_info[1])
    with mock.patch.multiple(logging.getLogger("lanestitch"), handlers=[handler], propagate=False):
        for seed in seeds:
            try:
                Run(seed).play()
            except Exception as fault:
                failures.append(fault)
            if failures:
                yield seed, failures[0]
            failures.clear()


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    broken = 0
    for broken, (seed, fault) in enumerate(violations(range(first, first + count)), 1):  # noqa: B007
        print(f"seed {seed}: {fault!r:.200}", flush=True)
    print(f"{count - broken} of {count} seeds kept every invariant")
    sys.exit(bool(broken))
