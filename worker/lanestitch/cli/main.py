"""Parses the command line, loads the settings and runs one command.

A command is a module of this package with `HELP` (one line), `EXAMPLES`, `KAFKA` (whether it takes the Kafka flags),
`configure(parser)` and `run(args, config)`, which returns the exit status. It imports whatever is slow inside `run`.
"""

import argparse
import contextlib
import importlib
import io
import logging
import os
import re
import signal
import sys
import textwrap
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from lanestitch.cli.options import add_kafka_options, add_settings_options, overrides
from lanestitch.edges.config.suggestions import did_you_mean
from lanestitch.errors import LanestitchError, SettingsError, unmasked

COMMANDS = (
    "stitch",
    "inspect",
    "topics",
    "worker",
    "replay",
    "finish",
    "export",
    "status",
    "settings",
    "simulate",
    "evaluate",
    "measure",
    "plot",
    "view",
    "demo",
)

_DESCRIPTION = "Stitch the fragments that highway cameras report into one trajectory for each vehicle."
_EXAMPLES = """
    lanestitch demo                                        simulate, stitch, score and draw
    lanestitch stitch fragments.csv -o trajectories.jsonl  a file, with no broker
    lanestitch topics create --kafka broker:9092           once, and then
    lanestitch worker --kafka broker:9092                  as many as the road needs
    lanestitch stitch --help                               each command has examples
"""

_FAILED, _WRONG_USAGE, _SIGNALLED = 1, 2, 128
_SIGPIPE = 13


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 when done, 1 on failure, and 2 for wrong usage or settings."""
    # No array here is large enough to gain from BLAS threads, and idle ones spin. They start when numpy is imported.
    for variable in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Whatever the locale, a file or a pipe gets UTF-8, and a name that a terminal cannot show is no failure.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        with _unwinding_on_signals():
            status = _parse_and_run(arguments)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        return _SIGNALLED + signal.SIGINT
    except BrokenPipeError:
        # Python flushes standard output once more as it exits, and would report the pipe then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _SIGNALLED + _SIGPIPE


def build_parser(commands: Sequence[str] = COMMANDS) -> argparse.ArgumentParser:
    parser = _Parser("lanestitch", description=_DESCRIPTION, epilog=_examples(_EXAMPLES))
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name in commands:
        command = importlib.import_module(f"lanestitch.cli.{name}")
        own = subparsers.add_parser(
            name, help=command.HELP, description=command.HELP, epilog=_examples(command.EXAMPLES)
        )
        own.set_defaults(module=command)
        command.configure(own)
        if command.KAFKA:
            add_kafka_options(own)
        add_settings_options(own)
    return parser


def _parse_and_run(arguments: list[str]) -> int:
    if not arguments:
        build_parser().print_help(sys.stderr)
        return _WRONG_USAGE
    first = arguments[0]
    parser = build_parser([first] if first in COMMANDS else COMMANDS)
    try:
        if first not in COMMANDS and not first.startswith("-"):
            parser.error(f"unknown command {first!r}{did_you_mean(first, COMMANDS)}")
        args = parser.parse_args(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    return _run(args)


def _run(args: argparse.Namespace) -> int:
    from lanestitch.edges.config.sections import load_config
    from lanestitch.edges.telemetry.logs import configure_logs
    from lanestitch.edges.text import one_line

    config = None
    try:
        config = load_config(args.config, overrides(args))
        configure_logs(config)
        if args.module.KAFKA:
            config.kafka.client_config()  # A wrong property is refused before any work is done.
        return int(args.module.run(args, config))
    except BrokenPipeError:
        raise
    except (LanestitchError, OSError) as error:
        message = _describe(error)
        if config and args.command == "worker":
            logging.getLogger(__name__).error(message)  # A service's last line goes where its others went.
        else:
            print(f"lanestitch: {one_line(message, config.secrets() if config else ())}", file=sys.stderr)
        return _WRONG_USAGE if isinstance(error, SettingsError) else _FAILED
    except Exception:
        if not (config and args.command == "worker"):
            raise
        logging.getLogger(__name__).exception("the worker failed")
        return _FAILED


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


@contextlib.contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Leave by an exception, so that a command removes its half-written files and stops its children."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    endings = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
    earlier = {
        number: signal.signal(number, lambda caught, _: sys.exit(_SIGNALLED + caught))
        for number in endings
        if signal.getsignal(number) != signal.SIG_IGN  # As under nohup.
    }
    try:
        with unmasked(SystemExit, KeyboardInterrupt):  # A handler can run inside a kernel's call.
            yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _examples(text: str) -> str:
    return "examples:\n" + textwrap.indent(textwrap.dedent(text).strip("\n"), "  ")


class _Parser(argparse.ArgumentParser):
    """Takes no abbreviation, which a later flag could break, and answers wrong usage in one line."""

    def __init__(self, prog: str, description: str, epilog: str, **others: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, None, description, epilog, formatter_class=layout, allow_abbrev=False, **others)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        """Refuses what is left over without repeating its values, one of which may be a secret."""
        parsed, left = super().parse_known_args(args, namespace)
        if flag := next((word.partition("=")[0] for word in left if re.match("--?[A-Za-z]", word)), None):
            self.error(f"unknown flag {flag}{did_you_mean(flag, self._option_string_actions)}")
        if left:
            self.error(f"{len(left)} argument{'s' * (len(left) > 1)} too many")
        return parsed, []

    def error(self, message: str) -> NoReturn:
        self.exit(_WRONG_USAGE, f"{self.prog}: {message} (see `{self.prog} --help`)\n")


class _Version(argparse.Action):
    """Looks the version up only when asked: that is slower than all the rest of `--help`."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        print(f"lanestitch {version('lanestitch')}")
        parser.exit()
