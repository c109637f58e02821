import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from benchmarks.viewing import viewing
from lanestitch.cli import demo as demo_command
from lanestitch.errors import LanestitchError
from lanestitch.lab.broker import throwaway
from lanestitch.lab.demo.steps import Demo
from lanestitch.lab.demo.workers import start, wait
from lanestitch.stream.records.settings import Settings


def whole(printed):
    return float(re.search(r"^  whole +([\d.]+)%", printed, re.MULTILINE)[1])


def processes_in(folder):
    """The command lines that name the folder, as those of the demo's children do."""
    lines = subprocess.check_output(["ps", "-A", "-ww", "-o", "args="], text=True).splitlines()
    return [line for line in lines if str(folder) in line]


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


def test_real_workers_give_what_stitch_gives(lanestitch, broker, monkeypatch, tmp_path):
    monkeypatch.setenv("LANESTITCH_TEST_KAFKA", broker.servers)
    # The user's own cluster and registry are none of the demo's business, but their stitching settings are.
    monkeypatch.setenv("LANESTITCH_KAFKA_TLS", "true")
    monkeypatch.setenv("LANESTITCH_STITCHING_OUTPUT_RATE", "4")
    printed = lanestitch("demo").out
    assert f"2 workers on {broker.servers}" in printed
    assert whole(printed) > 90
    assert Path("demo-output/demo.png").read_bytes().startswith(b"\x89PNG")
    assert processes_in(tmp_path) == []
    lanestitch("stitch", "demo-output/fragments.jsonl", "-o", "expected.jsonl")
    found, expected = (Path(file).read_text() for file in ("demo-output/trajectories.jsonl", "expected.jsonl"))
    assert sorted(found.splitlines()) == sorted(expected.splitlines())


def test_with_no_broker_and_no_matplotlib_it_says_so_and_goes_on(lanestitch, monkeypatch):
    def no_broker():
        raise throwaway.NoBroker("there is no Java")

    monkeypatch.setattr(throwaway, "throwaway_kafka", no_broker)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    printed = lanestitch("demo", "-o", "my demo", "--units", "metres").out
    assert re.search("there is no Java\n.*kernels\nStitching in this process", printed)
    assert "pip install matplotlib" in printed
    assert not Path("my demo/demo.png").exists()
    suggested = lanestitch(*shlex.split(re.search("More figures: lanestitch (.*)", printed)[1])).out
    assert whole(suggested) == whole(printed) > 90
    assert "RMSE, metres" in suggested
    files = " ".join(f"'my demo/{kind}.jsonl'" for kind in ("fragments", "trajectories", "rejects"))
    assert printed.endswith(f"Open it in the browser: lanestitch view {files} --units metres\n")


def test_it_names_the_program_as_it_must_be_typed(lanestitch, monkeypatch, tmp_path):
    program = tmp_path / ".venv/bin/lanestitch"
    program.parent.mkdir(parents=True)
    program.touch(0o755)
    monkeypatch.setattr(sys, "argv", [str(program)])
    assert demo_command.program() == ".venv/bin/lanestitch"
    monkeypatch.setenv("PATH", str(program.parent))
    assert demo_command.program() == "lanestitch"


@pytest.mark.parametrize(
    "flags", [pytest.param([], marks=pytest.mark.chaos), ["--no-kafka"]], ids=["workers", "one process"]
)
def test_live_it_shows_final_and_provisional_vehicles_until_stopped(broker, tmp_path, monkeypatch, flags):
    monkeypatch.setenv("LANESTITCH_TEST_KAFKA", broker.servers)
    with viewing("demo", "--live", "-o", tmp_path, *flags) as viewer:

        def is_shown():
            outline = viewer.ask("outline")
            roads = [road for road in outline["roads"] if outline["clock"] - road["extent"]["t1"] < 10]
            return any(road["counts"].get("trajectory") and road["counts"]["provisional"] for road in roads)

        wait_until(is_shown)
        assert any(" worker " in line for line in processes_in(tmp_path)) != bool(flags)
    assert viewer.process.returncode == 128 + signal.SIGTERM
    assert processes_in(tmp_path) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["interrupted", "killed"])
def test_no_process_outlives_it(broker, tmp_path, number):
    environ = os.environ | {"LANESTITCH_TEST_KAFKA": broker.servers}
    # A test run in the background inherits an ignored SIGINT, so the handler is set here.
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import lanestitch.__main__ as m"
    code += "; raise SystemExit(m.main(['demo']))"
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, env=environ, stderr=subprocess.PIPE) as demo:
        try:
            wait_until(lambda: demo.poll() is not None or any(" worker " in line for line in processes_in(tmp_path)))
            demo.send_signal(number)
            _, errors = demo.communicate(timeout=100)
        finally:
            demo.kill()
    assert (demo.returncode, errors) == ({signal.SIGINT: 130, signal.SIGKILL: -signal.SIGKILL}[number], b"")
    wait_until(lambda: not processes_in(tmp_path))


def test_a_child_that_fails_is_reported_with_its_log(tmp_path):
    with ExitStack() as stack:
        waiting = start(stack, tmp_path / "waiting.log", "timeit", "-n1", "import time; time.sleep(200)")
        failing = start(stack, tmp_path / "worker-1.log", "lanestitch", "worker", "--http-port", "none")
        with pytest.raises(LanestitchError, match=r"worker-1 ended with status 2: .*http.port.*worker-1.log"):
            wait(waiting, [failing])
    assert waiting.process.returncode == -signal.SIGKILL


def test_it_overwrites_only_its_own_files(lanestitch):
    Path("truth.csv").write_text("mine")
    assert "would overwrite truth.csv" in lanestitch("demo", "-o", ".", status=2).err
    assert "a folder is needed" in lanestitch("demo", "-o", "truth.csv", status=2).err
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("truth.csv", "mine")]

    Demo(Path("earlier"), Settings()).truth.write_text("an earlier demo's")
    again = Demo(Path("earlier"), Settings())
    again.simulate()
    assert again.truth.read_text().startswith("fragment_id,")
