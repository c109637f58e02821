"""Writes settings as TOML that reads back the same, but for the secrets."""

import itertools
import re
from collections.abc import Mapping

from lanestitch.edges.config.client import is_secret_property
from lanestitch.edges.config.declarations import CLIENT, Declared
from lanestitch.edges.config.sections import DECLARED, Config
from lanestitch.edges.text import HIDDEN, one_line


def as_toml(config: Config, origins: Mapping[str, str]) -> str:
    """What is unset or secret is a comment. `origins` says, by `section.key`, where a setting was set."""
    sections = []
    for section, settings in itertools.groupby(DECLARED.values(), lambda declared: declared.section):
        lines = [f"[{section}]"]
        for declared in settings:
            note = f"  # from {one_line(origins[declared.key])}" if declared.key in origins else ""
            lines += [line + note for line in _lines(declared, declared.value_in(config))]
        sections.append("\n".join(lines))
    return "\n\n".join(sections)


def toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(str(name))} = {toml_value(item)}" for name, item in value.items()) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, str):
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in escaped) + '"'
    return str(value).lower()


def _lines(declared: Declared, value: object) -> list[str]:
    if value is None:
        return [f"# {declared.name} is not set"]
    if not isinstance(value, Mapping) or not value:
        return [_line(declared.name, value, declared.secret)]
    return [
        _line(f"{declared.name}.{_key(name)}", item, declared.key == CLIENT and is_secret_property(name))
        for name, item in value.items()
    ]


def _line(key: str, value: object, secret: bool) -> str:
    return f"# {key} = {HIDDEN}" if secret else f"{key} = {toml_value(value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)
