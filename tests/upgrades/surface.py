"""Every public name of a release, as a set of facts. To keep those of a new release:

python -m tests.upgrades.surface > tests/upgrades/released/VERSION.txt
"""

import argparse
import dataclasses
import enum
import inspect

import lanestitch
from lanestitch.cli.main import build_parser
from lanestitch.edges.config.sections import DECLARED, HttpSettings
from lanestitch.edges.config.sources import FILE_VARIABLE, variable
from lanestitch.edges.telemetry.http import Health, serve
from lanestitch.edges.telemetry.metrics import FAMILIES, Metrics
from tests.edges.telemetry.scrape import request

NEEDS = " needs "

_PROTOCOLS = ("__init__", "__enter__", "__exit__")
_ROUTES = ("/metrics", "/healthz", "/readyz")


def facts():
    """What is offered may only grow. What a caller must give is a fact with NEEDS in it, and may only shrink."""
    return {*_library(), *_commands("lanestitch", build_parser()), *_settings(), *_metrics(), *_routes()}


def _library():
    for name in lanestitch.__all__:
        thing = getattr(lanestitch, name)
        yield f"library {name}"
        if inspect.isfunction(thing):
            yield from _signature(name, thing)
        elif isinstance(thing, enum.EnumType):
            yield from (f"library {name}.{member.name} is {member.value}" for member in thing)
        elif inspect.isclass(thing):
            yield from _class(name, thing)


def _class(name, kind):
    yield from (f"library {name} is a {base.__name__}" for base in kind.__mro__[1:-1])
    if dataclasses.is_dataclass(kind):
        yield from (f"library {name}.{field.name}" for field in dataclasses.fields(kind))
    for member, function in inspect.getmembers(kind, inspect.isfunction):
        if member in _PROTOCOLS or not member.startswith("_"):
            yield f"library {name}.{member}"
            if member not in _PROTOCOLS[1:]:
                yield from _signature(f"{name}.{member}", function)


def _signature(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    starred = [each for each in parameters if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    for place, each in enumerate(parameters):
        if each.default is each.empty and each not in starred:
            yield f"library {name}{NEEDS}{each.name}"
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD, each.VAR_POSITIONAL):
            yield f"library {name} takes {'*' * (each in starred)}{each.name} in place {place}"
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            yield f"library {name} takes {each.name}="


def _commands(command, parser):
    yield f"command {command}"
    places = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        name = action.option_strings[-1] if action.option_strings else f"argument {places.index(action) + 1}"
        if action.required and action.nargs != "*":
            yield f"command {command}{NEEDS}{name}"
        for spelling in action.option_strings or [name]:
            yield f"command {command} takes {spelling}{' with no value' * (action.nargs == 0)}"
        if action.nargs in ("*", "+"):
            yield f"command {command} takes several of {name}"
        yield from (f"command {command} takes {choice} as {name}" for choice in action.choices or ())
        if isinstance(action, argparse._SubParsersAction):
            for inner in action.choices.items():
                yield from _commands(f"{command} {inner[0]}", inner[1])


def _settings():
    yield f"setting variable {FILE_VARIABLE}"
    for key, declared in DECLARED.items():
        for name in [key, f"{key}_file"] if declared.secret else [key]:
            yield f"setting {name} variable {variable(name)}"
        yield from (f"setting {key} takes {choice}" for choice in declared.choices)


def _metrics():
    for family in FAMILIES:
        yield f"metric {family.name} is a {family.kind}"
        yield from (f"metric {family.name} has the label {label}" for label in family.labels)


def _routes():
    health = Health(3600)
    health.waiting_for = None
    with serve(HttpSettings(port=0), Metrics(), health) as port:
        yield from (f"route {path}" for path in _ROUTES if request(port, path)[0] == 200)


if __name__ == "__main__":
    print("\n".join(sorted(facts())))
