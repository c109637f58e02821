"""The checkpoint log, against a list that stands for its partition."""

import random

import pytest

from lanestitch.edges.kafka.deployment.checkpoint_log import COMMIT_KEY, CheckpointLog, Commit, Progress
from lanestitch.errors import CheckpointError

PROGRESS = Progress("topic", 1234, 1200, 2, 1_700_000_000.5, 77)
GOLDEN = "c3016137c9d694934500020a746f706963a413e012040200002040fc54d9419a010a02deb5bfca09"


class Partition:
    def __init__(self, max_bytes):
        self.max_bytes, self.records, self.live = max_bytes, [], {}
        self.log = CheckpointLog(max_bytes, 0)

    def commit(self, changes):
        changes = {key: self.live[key] for key in self.log.stale()} | changes
        self.records += [*self.log.records(changes.items()), self.log.commit_record(PROGRESS)]
        self.log.end = len(self.records)
        self.live = {key: value for key, value in (self.live | changes).items() if value is not None}

    def tail(self):
        commit = Commit.decode(self.records[-1][1])
        return commit, list(enumerate(self.records))[commit.oldest :]

    def restore(self, edit=lambda records: records):
        commit, records = self.tail()
        self.log = CheckpointLog(self.max_bytes, len(self.records))
        return self.log.restore(commit, edit(records))


def compacted(records):
    latest = {key: offset for offset, (key, _) in records}
    return [(offset, (key, value)) for offset, (key, value) in records if latest[key] == offset and value is not None]


def test_golden_bytes():
    partition = Partition(4)
    partition.commit({"a/items/0": b"0123456789", "b/items/0": b"x"})
    partition.commit({"a/items/0": b"abcdef", "b/items/0": None})
    assert [record for record in partition.records if record[0] != COMMIT_KEY] == [
        *[(b"a/items/0#0", b"0123"), (b"a/items/0#1", b"4567"), (b"a/items/0#2", b"89"), (b"b/items/0#0", b"x")],
        *[(b"a/items/0#0", b"abcd"), (b"a/items/0#1", b"ef"), (b"a/items/0#2", None), (b"b/items/0#0", None)],
    ]
    assert partition.records[-1] == (b"commit", bytes.fromhex(GOLDEN))
    assert Commit.decode(bytes.fromhex(GOLDEN))[:3] == (PROGRESS, 5, 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_restore_gives_the_live_entries_whether_compacted_or_not(seed):
    rng, partition = random.Random(seed), Partition(50)
    for _ in range(200):
        keys = [f"own#er/kind/{number}" for number in rng.sample(range(12), 3)]
        partition.commit({key: rng.choice([None, rng.randbytes(rng.randrange(200))]) for key in keys})
        if rng.random() < 0.3:
            assert partition.restore(rng.choice([compacted, list])) == partition.live


def test_an_entry_that_never_changes_does_not_make_a_restore_grow_with_the_uptime():
    partition, fresh, most = Partition(1 << 20), 0, 0
    partition.commit({"parked/items/0": bytes(50_000)})
    for number in range(1500):
        partition.commit({f"road/items/{number}": bytes(10_000), f"road/items/{number - 10}": None})
        fresh += 10_000
        if number % 100 == 99:
            most = max(most, sum(len(value or b"") for _, (_, value) in partition.tail()[1]))
            assert partition.restore() == partition.live
    assert most < 2_000_000
    assert sum(len(value or b"") for _, value in partition.records) < 1.1 * fresh


@pytest.mark.parametrize("lost", [b"a/items/0#0", b"a/items/0#1", b"b/items/0#0", b"c/items/0#0"])
def test_a_lost_record_is_noticed(lost):
    """A part, a newer value, or a tombstone."""
    partition = Partition(10)
    partition.commit({"pin/items/0": b"stays here", "b/items/0": b"old value", "c/items/0": b"to be gone"})
    first = len(partition.records)
    partition.commit({"a/items/0": b"in two parts, this", "b/items/0": b"new value", "c/items/0": None})
    with pytest.raises(CheckpointError, match="corrupt"):
        partition.restore(lambda records: [each for each in records if each[0] < first or each[1][0] != lost])


def test_a_commit_record_from_a_newer_release_is_refused():
    golden = bytes.fromhex(GOLDEN)
    with pytest.raises(CheckpointError, match="version 2, from a newer release"):
        Commit.decode(golden[:10] + b"\x04" + golden[11:])


def test_small_entries_that_outlive_the_large_do_not_make_a_restore_read_those():
    partition, fresh = Partition(1 << 20), 0
    for number in range(1000):
        changes = {f"a/items/{number}": bytes(20_000), f"a/items/{number - 200}": None}
        partition.commit(changes | {f"a/identities/{number}": bytes(200), f"a/identities/{number - 700}": None})
        fresh += 20_200
    read = sum(len(value or b"") for _, (_, value) in partition.tail()[1])
    assert read < 1.4 * sum(map(len, partition.live.values()))
    assert partition.restore() == partition.live
    assert sum(len(value or b"") for _, value in partition.records) < 1.05 * fresh
