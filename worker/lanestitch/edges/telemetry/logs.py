"""Writes the standard library's log records to standard error: text on a terminal, JSON elsewhere.

Log with `logging.getLogger(__name__)`. What a call passes as `extra={...}` becomes fields of the JSON line.
"""

import json
import logging
import math
import re
import sys
from datetime import UTC, datetime

from lanestitch.edges.config.sections import Config
from lanestitch.edges.text import hide, one_line

_STANDARD_FIELDS = frozenset(vars(logging.makeLogRecord({}))) | {"message", "asctime"}
_REPEAT_SECONDS = 30.0
# Producers and consumers share one set of -X properties, and a new broker takes a moment to name a coordinator.
_ROUTINE = re.compile(r"CONFWARN.*will be ignored by this|GETPID.*[Cc]oordinator.*: retrying")


def configure_logs(config: Config) -> None:
    """Send every logger's records, and Python's warnings, to standard error. A second call replaces the first."""
    as_text = config.log.format == "text" or (config.log.format == "auto" and sys.stderr.isatty())
    handler = _Handler()
    handler.setFormatter((_Text if as_text else _Json)(config.secrets()))
    handler.addFilter(_ClientNoise())
    root = logging.getLogger()
    root.handlers[:] = [*(other for other in root.handlers if not isinstance(other, _Handler)), handler]
    level = logging.getLevelNamesMapping()[config.log.level.upper()]
    root.setLevel(max(level, logging.WARNING))  # Other libraries log every request and compiler pass.
    logging.getLogger("lanestitch").setLevel(level)
    logging.getLogger("librdkafka").setLevel(logging.DEBUG if "debug" in config.kafka.client else level)
    logging.captureWarnings(True)


class _Handler(logging.Handler):
    """Looks standard error up for each record, so that it follows a redirection."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except (OSError, TypeError, ValueError):
            self.handleError(record)


class _ClientNoise(logging.Filter):
    """A worker has dozens of librdkafka clients, and each reports the same outage many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name != "librdkafka" or record.levelno <= logging.DEBUG:
            return True
        message = record.getMessage()
        if _ROUTINE.match(message):
            return False
        gist = re.sub(r"\[[^]]*]|\(after .*", "", message)
        self._shown = {shown: time for shown, time in self._shown.items() if record.created - time < _REPEAT_SECONDS}
        if gist in self._shown:
            return False
        self._shown[gist] = record.created
        return True


class _Hiding(logging.Formatter):
    def __init__(self, secrets: list[str]) -> None:
        super().__init__()
        self._secrets = secrets


class _Text(_Hiding):
    def format(self, record: logging.LogRecord) -> str:
        lines = [f"{self.formatTime(record, '%H:%M:%S')} {record.levelname.lower():<7} {record.getMessage()}"]
        if record.exc_info:
            trace = hide(self.formatException(record.exc_info), self._secrets)
            lines += [f"    {line}" for line in trace.splitlines()]
        return "\n".join(one_line(line, self._secrets) for line in lines)


class _Json(_Hiding):
    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        fields |= {name: value for name, value in vars(record).items() if name not in {*_STANDARD_FIELDS, *fields}}
        return json.dumps({name: self._plain(value) for name, value in fields.items()})

    def _plain(self, value: object) -> object:
        if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        return hide(str(value), self._secrets)
