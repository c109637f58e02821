import logging
import random
import tempfile
import tracemalloc
from unittest import mock

import pytest

from lanestitch.stream.checkpoint import scratch
from lanestitch.stream.checkpoint.scratch import Store
from lanestitch.stream.corridor import task as corridor_task
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.segment import task as segment_task
from tests.stream.cluster import Cluster
from tests.stream.traffic import END, exactly, simulated, stitch


@pytest.fixture
def files(monkeypatch):
    """Every scratch file that has been opened."""
    opened, open_one = [], tempfile.TemporaryFile

    def watched(**options):
        file = open_one(**options)
        opened.extend([file] if options.get("prefix") == "lanestitch-" else [])  # numba opens some too.
        return file

    monkeypatch.setattr(tempfile, "TemporaryFile", watched)
    monkeypatch.setattr(scratch, "_LEAST_FILE", 2000)
    return opened


@pytest.mark.parametrize("seed", range(3))
def test_it_is_a_dictionary_in_the_order_of_setting(seed, files):
    rng, stored, plain = random.Random(seed), Store(500, len), {}
    for _ in range(2000):
        key = rng.randrange(60)
        assert (key in stored) == (key in plain)
        if key in plain and rng.random() < 0.4:
            assert stored.pop(key) == plain.pop(key)
        else:
            plain.pop(key, None)
            stored[key] = plain[key] = rng.randbytes(rng.randrange(100))
        assert len(stored) == len(plain)
    assert list(stored.items()) == list(plain.items())
    assert len(files) > 5
    with pytest.raises(KeyError):
        stored[60]


def test_it_tells_which_keys_have_come_or_gone():
    stored = Store(500, len)
    stored.update({1: b"a", 2: b"b"})
    assert (stored.touched(), stored.touched()) == ({1, 2}, set())
    del stored[1]
    stored[3] = b"c"
    stored.defer([4], list)
    assert stored.touched() == {1, 3, 4}


def test_deferred_values_are_made_together_once_and_only_if_asked_for():
    stored, make = Store(500, len), mock.Mock(return_value=[b"a", b"b", b"c", b"d"])
    stored.defer([1, 2, 3, 4], make)
    del stored[1]
    stored[2] = b"newer"
    assert (sorted(stored), 3 in stored, make.call_count) == ([2, 3, 4], True, 0)
    assert [stored[key] for key in (4, 3, 2)] == [b"d", b"c", b"newer"]
    assert (len(stored), make.call_count) == (3, 1)


def test_values_leave_memory():
    tracemalloc.start()
    stored = Store(100_000, len)
    for key in range(1000):
        stored[key] = bytes(10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000
    assert stored[0] == bytes(10_000)


def test_files_are_few_and_go_with_their_values(files):
    stored = Store(500, len)
    for key in range(20_000):
        stored[key] = bytes(100)
        stored.pop(key - 5000, None)
    assert sum(not file.closed for file in files) < 10
    assert stored[15_000] == bytes(100)
    stored.clear()
    assert all(file.closed for file in files)


def test_with_nowhere_to_write_it_says_so_and_loses_nothing(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    scratch._warn.cache_clear()
    stored, plain = Store(500, len), {key: bytes([key]) * 100 for key in range(50)}
    with caplog.at_level(logging.WARNING):
        stored.update(plain)
    assert list(stored.items()) == list(plain.items())
    (message,) = caplog.messages
    assert "TMPDIR" in message


def test_results_do_not_depend_on_what_is_in_memory(monkeypatch, files):
    simulation = simulated(traffic="stop-and-go", length=1500, lanes=2, segments=2, duration=150, seed=8)
    records, settings = [simulation.roster, *simulation.fragments], Settings(max_trajectory_duration=60)
    expected = exactly(stitch(records, settings))
    assert not files
    for task in segment_task, corridor_task:
        monkeypatch.setattr(task, "TASK_MEMORY", 4000)
    cluster = Cluster(settings)
    cluster.send([*records, END])
    assert exactly(cluster.stumble(random.Random(0), batch=100, crashes=0.2)) == expected
    assert files
