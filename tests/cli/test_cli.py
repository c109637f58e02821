import importlib
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from importlib.metadata import version
from textwrap import dedent

import pytest

from lanestitch.cli import settings
from lanestitch.cli.main import COMMANDS, build_parser, main
from lanestitch.cli.options import overrides
from lanestitch.edges.config.sections import load_config
from lanestitch.errors import LanestitchError, SettingsError
from tests.docs.tables import PAGES, blocks

PROGRAM = [sys.executable, "-m", "lanestitch"]


def python(code, **environ):
    return subprocess.run([sys.executable, "-c", dedent(code)], capture_output=True, env=os.environ | environ)


def examples():
    texts = [importlib.import_module(f"lanestitch.cli.{name}").EXAMPLES for name in COMMANDS]
    texts += [block for page in PAGES for block in blocks(page, "sh")]
    text = "\n".join([build_parser().epilog, *texts]).replace("\\\n", "")
    return re.findall(r"^ *lanestitch (.*?)(?:  +[^ -].*| [|>&].*)?$", text, re.MULTILINE)


def test_every_example_is_a_command_that_parses():
    parser = build_parser()
    runnable = [example for example in examples() if "--help" not in example]
    assert {example.split()[0] for example in runnable} == set(COMMANDS)
    for example in runnable:
        args = parser.parse_args(shlex.split(example))
        load_config(None, overrides(args), {})


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)])
def test_help_shows_examples(command, capsys):
    assert main([*command, "--help"]) == 0
    assert "\nexamples:\n  " in capsys.readouterr().out


def test_help_imports_nothing_slow():
    done = python("import sys, lanestitch.cli.main as m; m.main(['--help']); sys.exit(' '.join(sys.modules))")
    slow = {"numpy", "numba", "confluent_kafka", "prometheus_client", "matplotlib", "tqdm", "fastavro"}
    assert b"commands:" in done.stdout
    assert slow.isdisjoint(done.stderr.decode().split())


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_numpy_starts_no_threads(monkeypatch):
    for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    code = "import os, lanestitch.cli.main as m; m.main(['settings']); exit(len(os.listdir('/proc/self/task')))"
    assert python(code).returncode == 1


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"lanestitch {version('lanestitch')}\n"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["stich"], "did you mean stitch?"),
        (["settings", "--prefx", "a"], "did you mean --prefix?"),
        (["settings", "--pre", "a"], "unknown flag --pre"),
        (["settings", "--password=s3cret"], "unknown flag --password"),
        (["settings", "-X", "sasl.password", "s3cret"], "expected KEY=VALUE"),
        (["settings", "-X", "sasl.password=", "s3cret"], "1 argument too many"),
        (["settings", "--set", "lateness=1"], "did you mean stitching.lateness?"),
        (["settings", "--config", "absent\n.toml"], "cannot read absent\\n.toml"),
        (["settings", "-X", "lingr.ms=1"], "did you mean linger.ms?"),
    ],
)
def test_wrong_usage_is_one_line_and_status_2(arguments, complaint, capsys):
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line
    assert "s3cret" not in line


@pytest.mark.parametrize(
    ("error", "status", "printed"),
    [
        (LanestitchError("no way in with s3cret"), 1, "lanestitch: no way in with <hidden>\n"),
        (SettingsError("impossible"), 2, "lanestitch: impossible\n"),
        (FileNotFoundError(2, "No such file", "in.csv"), 1, "lanestitch: in.csv: No such file\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_a_failure_is_a_status_and_at_most_one_line(error, status, printed, monkeypatch, capsys):
    def fail(args, config):
        raise error

    monkeypatch.setattr(settings, "run", fail)
    assert main(["settings", "-X", "sasl.password=s3cret"]) == status
    assert capsys.readouterr().err == printed


def test_the_last_words_of_a_worker_are_a_log_line(monkeypatch, capsys):
    monkeypatch.setattr("lanestitch.cli.worker.run", lambda args, config: {}["s3cret"])
    assert main(["worker", "-X", "sasl.password=s3cret"]) == 1
    assert json.loads(capsys.readouterr().err)["exception"].endswith("KeyError: '<hidden>'")


@pytest.mark.parametrize(
    ("name", "inherited", "status"), [("SIGTERM", "SIG_DFL", 143), ("SIGHUP", "SIG_DFL", 129), ("SIGHUP", "SIG_IGN", 0)]
)
def test_a_signal_unwinds_the_command_unless_it_is_ignored(name, inherited, status):
    code = f"""
        import signal, sys
        from lanestitch.cli import main, settings
        signal.signal(signal.{name}, signal.{inherited})
        settings.run = lambda args, config: signal.raise_signal(signal.{name}) or 0
        sys.exit(main.main(["settings"]))
    """
    assert python(code).returncode == status  # Ended by the signal itself, it would be negative.


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, "settings"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_settings_prints_utf8_toml_with_each_origin_in_any_locale(tmp_path):
    (tmp_path / "site.toml").write_text("stitching.roster = ['Süd']", encoding="utf-8")
    environ = {"PYTHONIOENCODING": "ascii", "LANESTITCH_CONFIG": "site.toml", "LANESTITCH_HTTP_PORT": "0"}
    command = [*PROGRAM, "settings", "--units", "metres"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | environ).decode()
    assert tomllib.loads(printed)["stitching"]["roster"]["default"]["1"] == ["Süd"]
    assert 'units = "metres"  # from the command line\n' in printed
    assert "port = 0  # from LANESTITCH_HTTP_PORT\n" in printed
