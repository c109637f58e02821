"""`lanestitch settings`."""

import argparse
import os
from typing import TYPE_CHECKING

from lanestitch.cli.options import overrides

if TYPE_CHECKING:
    from lanestitch.edges.config.sections import Config

HELP = "check the settings and print those in force, as TOML, with secrets hidden"
EXAMPLES = """
    lanestitch settings > lanestitch.toml          a file to start from
    lanestitch settings --config lanestitch.toml   each value, and where it was set
"""
KAFKA = True


def configure(parser: argparse.ArgumentParser) -> None:
    """The shared flags are all that it takes."""


def run(args: argparse.Namespace, config: "Config") -> int:
    from lanestitch.edges.config.printing import as_toml
    from lanestitch.edges.config.sections import DECLARED
    from lanestitch.edges.config.sources import gather

    given = gather(DECLARED, args.config, overrides(args), os.environ)
    print(as_toml(config, {key: entry.origin for key, entry in given.items()}))
    return 0
