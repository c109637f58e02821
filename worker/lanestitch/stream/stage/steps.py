"""Work that is done as its outputs are read, so that no transaction need hold all that one message releases."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

Output = TypeVar("Output")

Steps = Iterator[Output | None]
"""Outputs, and None wherever the task may be checkpointed with the outputs so far.

A task that is restored from such a checkpoint is given the same message again, and goes on where it was.
"""


def with_pauses(outputs: Iterable[Output]) -> Steps[Output]:
    for output in outputs:
        yield output
        yield None
