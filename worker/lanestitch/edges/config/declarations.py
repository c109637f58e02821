"""What each setting is declared to be, and how a TOML value or a piece of text becomes one."""

import tomllib
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from lanestitch.errors import SettingsError
from lanestitch.stream.records.public import DEFAULT_NAME, DIRECTIONS
from lanestitch.stream.records.settings import setting

ROSTER = "stitching.roster"
CLIENT = "kafka.client"

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_SPELLINGS = {"meters": "metres", "m": "metres", "ft": "feet", "warn": "warning"}
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def secret(doc: str) -> Any:
    """Declare a setting that is never shown, and that `NAME_file` reads from a file."""
    return field(default=None, repr=False, metadata={**setting(None, doc).metadata, "secret": True})


@dataclass(frozen=True)
class Declared:
    """One setting of one section."""

    section: str
    name: str
    annotation: Any
    default: Any
    doc: str
    least: float | None
    most: float | None
    secret: bool = False

    @property
    def key(self) -> str:
        return f"{self.section}.{self.name}"

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.annotation) if get_origin(self.annotation) is Literal else ()

    def value_in(self, config: object) -> Any:
        return getattr(getattr(config, self.section), self.name)

    def convert(self, value: object) -> Any:
        """Text is read as the declared type. Empty text unsets a setting that has no default."""
        if self.key == ROSTER:
            return _roster(value)
        if self.default is None and value in ("", None):
            return None
        if self.choices:
            return self._choose(value)
        kind = next(kind for kind in get_args(self.annotation) or [self.annotation] if kind is not NoneType)
        if self.key == "kafka.servers" and isinstance(value, list):
            value = ",".join(map(str, value))
        converted = _scalar(value, kind)
        if converted is None:
            raise SettingsError(f"{self.key} must be {_WANTED[kind]}" + ("" if self.secret else f", not {value!r}"))
        if converted == "":
            raise SettingsError(f"{self.key} must not be empty")
        return value if self.secret else converted  # The spaces around a password are part of it.

    def _choose(self, value: object) -> str:
        spelled = str(value).strip().lower()
        for choice in self.choices:
            if choice.lower() == _SPELLINGS.get(spelled, spelled):
                return choice
        raise SettingsError(f"{self.key} must be {' or '.join(map(repr, self.choices))}, not {value!r}")


def declarations(config: type) -> dict[str, Declared]:
    """The settings of a dataclass of sections, by `section.key`."""
    found = [
        Declared(section, one.name, one.type, {} if one.default is MISSING else one.default, **one.metadata)
        for section, kind in config.__annotations__.items()
        for one in fields(kind)
    ]
    return {declared.key: declared for declared in found}


def _scalar(value: object, kind: type) -> object | None:
    text = str(value).strip()
    if kind is str:
        return text if isinstance(value, str) and "\0" not in text else None
    if kind is bool:
        return _TRUTHS.get(text.lower())
    try:
        number = float(text)
    except ValueError:
        return None
    return kind(number) if kind is float or number.is_integer() else None


def _roster(value: object) -> dict[str, dict[int, tuple[str, ...]]]:
    """A list of segments stands for both directions, and a bare one for the default corridor."""
    if isinstance(value, str):
        value = _roster_text(value.strip())
    corridors = value if isinstance(value, Mapping) else {DEFAULT_NAME: value}
    roster: dict[str, dict[int, tuple[str, ...]]] = {}
    for corridor, roads in corridors.items():
        directions = roads if isinstance(roads, Mapping) else dict.fromkeys(DIRECTIONS, roads)
        for direction, segments in directions.items():
            if str(direction) not in ("1", "+1", "-1"):
                raise SettingsError(f"{ROSTER} of {corridor!r} has direction {direction!r}, which must be 1 or -1")
            roster.setdefault(corridor, {})[int(direction)] = _segments(corridor, segments)
    return roster


def _segments(corridor: str, segments: object) -> tuple[str, ...]:
    if not isinstance(segments, list | tuple) or any(type(name) not in (str, int) or name == "" for name in segments):
        raise SettingsError(f"{ROSTER} of {corridor!r} must be a list of segment names, not {segments!r}")
    names = tuple(map(str, segments))
    if len(set(names)) < len(names):
        raise SettingsError(f"{ROSTER} of {corridor!r} names a segment twice")
    return names


def _roster_text(text: str) -> object:
    """Read `i24=a,b; i65:-1=c,d`, or a TOML value for names that hold those marks."""
    if text.startswith(("{", "[")):
        try:
            return tomllib.loads(f"roster = {text}")["roster"]
        except tomllib.TOMLDecodeError:
            raise SettingsError(f"{ROSTER} must be like 'i24=a,b; i65:-1=c,d' or a TOML table, not {text!r}") from None
    corridors: dict[str, dict[str, list[str]]] = {}
    for entry in filter(str.strip, text.split(";")):
        road, _, segments = entry.rpartition("=")
        corridor, _, direction = map(str.strip, road.partition(":"))
        for one in [direction] if direction else map(str, DIRECTIONS):
            corridors.setdefault(corridor or DEFAULT_NAME, {})[one] = [name.strip() for name in segments.split(",")]
    return corridors
