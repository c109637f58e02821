"""Finds the settings that a file, the environment and the flags give."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lanestitch.edges.config.client import canonical_property
from lanestitch.edges.config.declarations import CLIENT, ROSTER, Declared
from lanestitch.edges.config.suggestions import nearest
from lanestitch.errors import SettingsError

FILE_VARIABLE = "LANESTITCH_CONFIG"

_START = "LANESTITCH_"
_LARGEST_FILE = 1 << 20
_DEEPEST = 50
_DEEP = re.compile(rf"(?m)^[ \t\[]*(?:[\w\"'-]++ *\. *){{{_DEEPEST}}}|(?:[\[{{]\s*+(?:\w+\s*=\s*)?){{{_DEEPEST}}}")
_LOOK_ALIKES = ("Zs", "Cf", "Pi", "Pf", "Pd")  # Unicode's spaces, invisible marks, quotes and dashes.
# Kubernetes makes these for any Service whose name starts with ours; the test suite has its own.
_NOT_OURS = re.compile(r"\w*_SERVICE_(HOST|PORT\w*)=|\w*_PORT_\d+_(TCP|UDP|SCTP)|\w*_PORT=\w+://|LANESTITCH_TEST_")

Entry = tuple[str, object, str]
"""A key, its value as written, and where it was written."""


class Given(NamedTuple):
    """A setting that someone has set, and where."""

    value: Any
    origin: str


def variable(key: str) -> str:
    """The environment variable of `section.key`."""
    return _START + key.upper().replace(".", "_")


def gather(
    declared: Mapping[str, Declared],
    path: str | Path | None,
    overrides: Mapping[str, object],
    environ: Mapping[str, str],
) -> dict[str, Given]:
    """Every setting that is set, converted to its type, from the source that ranks highest."""
    keys = [*declared, *(f"{key}_file" for key, one in declared.items() if one.secret)]
    path = path or environ.get(FILE_VARIABLE)
    sources = (
        _flatten(_read_toml(Path(path)), "", str(path)) if path else (),
        _from_environment(environ, keys),
        _flatten(overrides, "", "the command line"),
    )
    given: dict[str, Given] = {}
    for source in sources:
        entries = {key: (value, origin) for key, value, origin in source}
        for key, (value, origin) in entries.items():
            try:
                if key not in keys and not key.startswith(f"{CLIENT}."):
                    raise SettingsError(f"unknown setting {key!r}{_hint(key, keys)}")
                if key in declared and f"{key}_file" in entries:
                    raise SettingsError(f"set {key} or {key}_file, not both")
                _record(given, declared, key, value, origin)
            except SettingsError as error:
                raise SettingsError(f"{error} (from {origin})") from None
    return given


def _record(given: dict[str, Given], declared: Mapping[str, Declared], key: str, value: object, origin: str) -> None:
    if key == CLIENT:
        raise SettingsError(f"{CLIENT} is a table: set each property as {CLIENT}.NAME, or with -X NAME=VALUE")
    if key.startswith(f"{CLIENT}."):
        name = canonical_property(key.removeprefix(f"{CLIENT}."))
        if name != "bootstrap.servers":
            earlier = given.get(CLIENT, Given({}, origin))
            origins = earlier.origin if origin in earlier.origin.split(", ") else f"{earlier.origin}, {origin}"
            text = str(value).lower() if isinstance(value, bool) else str(value)
            given[CLIENT] = Given({**earlier.value, name: text}, origins)
            return
        key = "kafka.servers"
    elif key not in declared:
        key, value = key.removesuffix("_file"), value and _read_text(Path(str(value))).rstrip("\r\n")
    given[key] = Given(declared[key].convert(value), origin)


def _hint(wrong: str, keys: list[str], spell: Callable[[str], str] = str) -> str:
    """Each key is also known by its name alone, so that one in the wrong section, or in none, is found."""
    known = {key.partition(".")[2]: key for key in reversed(keys)} | {key: key for key in keys}
    wrong = wrong.lower().replace("-", "_")
    bare = wrong.rpartition(".")[2]
    same_name = [key for key in keys if key.endswith(f".{bare}")]
    near = nearest(wrong, same_name) or next(iter(same_name), None) or nearest(wrong, known)
    return f"; did you mean {spell(known[near])}?" if near else "; `lanestitch settings` lists them all"


def _flatten(table: Mapping[str, object], start: str, origin: str) -> Iterator[Entry]:
    for name, value in table.items():
        if isinstance(value, Mapping) and start + name != ROSTER:
            yield from _flatten(value, f"{start}{name}.", origin)
        else:
            yield start + name, value, origin


def _from_environment(environ: Mapping[str, str], keys: list[str]) -> Iterator[Entry]:
    by_variable = {variable(key): key for key in keys}
    client = f"{variable(CLIENT)}_"
    for name, value in sorted(environ.items()):
        if not name.startswith(_START) or name == FILE_VARIABLE or _NOT_OURS.match(f"{name}={value}"):
            continue
        if name in by_variable:
            yield by_variable[name], value, name
        elif name.startswith(client):
            yield f"{CLIENT}.{name.removeprefix(client).lower().replace('_', '.')}", value, name
        else:
            raise SettingsError(f"unknown variable {name}{_hint(name.removeprefix(_START), keys, variable)}")


def _read_toml(path: Path) -> dict[str, Any]:
    text = _read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        if _DEEP.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise SettingsError(f"{path} nests too deeply to hold settings: the limit is {_DEEPEST} levels") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}{_pasting_hint(text, str(error))}") from None
    except ValueError:
        raise SettingsError(f"{path} holds a number of thousands of digits") from None


def _pasting_hint(text: str, complaint: str) -> str:
    """Name what a web page or a word processor left at the fault. The line is not shown: it may hold a secret."""
    place = re.search(r"at line (\d+), column (\d+)", complaint)
    rest = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :] if place else ""
    if rest.startswith("```"):
        return "; remove the code fence"
    if rest and not rest[0].isascii() and unicodedata.category(rest[0]) in _LOOK_ALIKES:
        return f"; that is a {unicodedata.name(rest[0]).lower()}: type the line again in plain characters"
    return ""


def _read_text(path: Path) -> str:
    """TOML is UTF-8, but Windows editors add a byte-order mark and its shells write UTF-16."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _LARGEST_FILE:
        raise SettingsError(f"{path} is too large to hold settings")
    try:
        return content.decode("utf-16" if content.startswith((codecs.BOM_LE, codecs.BOM_BE)) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path} is not UTF-8 at line {line}: save it as UTF-8") from None
