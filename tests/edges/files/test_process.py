"""Pipes, terminals, signals and a full disk."""

import gzip
import io
import json
import os
import pty
import resource
import select
import signal
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest

from lanestitch.edges.files import open_writer, read_trajectories
from lanestitch.edges.files.io import progress
from lanestitch.stream.records.public import Fragment
from tests.edges.files.support import COMMAND, arrivals, lines, rows, save, table, traffic

PATIENCE = 240


class Trickle(io.RawIOBase):
    """A pipe whose first read gives one byte."""

    def __init__(self, content):
        self._content = io.BytesIO(content)

    def readable(self):
        return True

    def readinto(self, buffer):
        return self._content.readinto(memoryview(buffer)[: None if self._content.tell() else 1])


def heed_signals():
    """A background job starts with some ignored."""
    for number in signal.SIGINT, signal.SIGHUP:
        signal.signal(number, signal.SIG_DFL)


@pytest.fixture
def pipe(monkeypatch):
    return lambda content: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(Trickle(content))))


@pytest.mark.parametrize("form", ["jsonl", "json", "jsonl.gz", "avro", "avro.gz"])
def test_a_pipe_tells_its_format_and_keeps_its_order(tmp_path, pipe, form):
    with open_writer(tmp_path / f"in.{form}", "fragments") as writer:
        for each in traffic()[::-1]:
            writer.write(Fragment(**each))
    pipe((tmp_path / f"in.{form}").read_bytes())
    assert [each.record.id for each in arrivals("-")] == [each["id"] for each in traffic()[::-1]]


def test_a_table_in_a_pipe_is_sorted(pipe):
    pipe(gzip.compress(table(rows(traffic(12)[::-1]), delimiter=";").encode("utf-16")))
    assert [each.record.id for each in arrivals("-")] == [each["id"] for each in traffic(12)]


def test_a_pipe_of_nothing_but_bad_records_is_kept(stitch, pipe):
    pipe(b"junk, and more\n")
    assert stitch("-", "-o", "out.jsonl", "--rejects", "rejects.jsonl")[0] == 0
    assert json.loads(Path("rejects.jsonl").read_bytes())["payload"] == "junk, and more"


def test_trajectories_leave_a_pipe_that_is_still_open():
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "stitch", "-", "-o", "-"], bufsize=0, **streams) as process:
        process.stdin.write(lines([*traffic(1), *traffic(80)[-9:]]).encode())
        assert select.select([process.stdout], [], [], PATIENCE)[0]
        assert json.loads(process.stdout.readline())["fragment_ids"] == ["car0-0", "car0-1", "car0-2"]
        rest, _ = process.communicate(timeout=PATIENCE)
    assert (process.returncode, len(rest.splitlines())) == (0, 3)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_signal_leaves_the_earlier_output_as_it_was(tmp_path, number):
    save(tmp_path / "out.jsonl", "earlier results")
    with subprocess.Popen(
        [*COMMAND, "stitch", "-", "-o", "out.jsonl", "--rejects", "rejects.csv"],
        cwd=tmp_path,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=heed_signals,
    ) as process:
        process.stdin.write(lines(traffic(300)).encode())
        process.stdin.flush()
        deadline = time.monotonic() + PATIENCE
        while not any(draft.stat().st_size for draft in tmp_path.glob(".out.jsonl.*")):
            assert time.monotonic() < deadline
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(number)
        process.wait(PATIENCE)
        assert process.stderr.read() == b""
    killed = number == signal.SIGKILL
    assert process.returncode == (-number if killed else 128 + number)
    assert [path.name for path in tmp_path.glob("[!.]*" if killed else "*")] == ["out.jsonl"]
    assert (tmp_path / "out.jsonl").read_text() == "earlier results"


@pytest.mark.parametrize("form", ["jsonl", "json", "avro", "csv.gz"])
def test_a_write_that_fails_leaves_nothing(stitch, form):
    save(Path("in.jsonl"), lines(traffic(30)))
    stitch("in.jsonl", "-o", os.devnull)  # The kernels are stored before files are limited.
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    try:
        status, error = stitch("in.jsonl", "-o", f"out.{form}", "--rejects", "rejects.jsonl")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (status, error) == (1, f"lanestitch: out.{form}: File too large\n")
    assert [path.name for path in Path().iterdir()] == ["in.jsonl"]


def test_the_shell_cannot_hide_that_the_output_is_the_input(tmp_path):
    path = save(tmp_path / "in.jsonl", lines(traffic()))
    with path.open("rb") as stdin:
        done = subprocess.run([*COMMAND, "stitch", "-", "-o", path], stdin=stdin, capture_output=True, check=False)
    assert done.returncode == 2
    assert path.read_text(encoding="utf-8") == lines(traffic())


def test_only_a_terminal_gets_progress_bars(stitch, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    save(Path("in.jsonl"), lines(traffic()))
    assert stitch("in.jsonl", "-o", "out.jsonl")[1].startswith("fragments in")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with (
        os.fdopen(screen, "rb", 0) as shown,
        os.fdopen(terminal, "w", encoding="utf-8") as stderr,
        monkeypatch.context() as patch,
    ):
        patch.setattr(sys, "stderr", stderr)
        stitch("in.jsonl", "-o", "out.jsonl")
        text = b""
        while b"rejects" not in text:
            text += shown.read(4096)
    bars, _, summary = text.decode().partition("fragments in")
    assert bars.index("reading:") < bars.index("stitching:") < bars.index("/9")
    assert bars.endswith("  \r")
    assert "trajectories out" in summary
    assert len(list(read_trajectories("out.jsonl"))) == 3
