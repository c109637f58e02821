"""The image's dependencies are pinned. To pin those that are installed:

python -m tests.deploy.test_constraints > deploy/constraints.txt
"""

import tomllib
from importlib.metadata import requires, version

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.deploy.files import DEPLOY

PROJECT = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
DIRECT = [Requirement(line) for line in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["registry"]]
IMAGE = {"python_version": "3.11", "python_full_version": "3.11.0", "sys_platform": "linux", "platform_system": "Linux"}


def needed(requirements):
    """Their names, and those of all that they need in the image, by what is installed here."""
    for requirement in requirements:
        yield canonicalize_name(requirement.name)
        places = [IMAGE | {"extra": extra} for extra in ("", *requirement.extras)]
        inner = map(Requirement, requires(requirement.name) or ())
        yield from needed(each for each in inner if not each.marker or any(map(each.marker.evaluate, places)))


def test_every_dependency_is_pinned_within_its_range():
    lines = [line for line in (DEPLOY / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pins = dict(line.split("==") for line in lines)
    assert [each.name for each in DIRECT if not each.specifier.contains(pins.get(each.name, "0"))] == []
    if all(version(each.name) == pins[each.name] for each in DIRECT):  # Newer releases may need other packages.
        assert {canonicalize_name(each.name) for each in DIRECT} < set(needed(DIRECT)) <= pins.keys()


def test_the_image_is_built_with_the_pins():
    assert "--constraint /source/deploy/constraints.txt" in (DEPLOY / "Dockerfile").read_text()
    assert "!deploy/constraints.txt" in (DEPLOY.parent / ".dockerignore").read_text().splitlines()


def test_numba_is_bounded_while_its_private_names_are_used():
    (numba,) = [each for each in DIRECT if each.name == "numba"]
    assert not numba.specifier.contains("999")


if __name__ == "__main__":
    print("# What the image installs. Written by `python -m tests.deploy.test_constraints`, from a tested environment.")
    print("\n".join(f"{name}=={version(name)}" for name in sorted(set(needed(DIRECT)))))
