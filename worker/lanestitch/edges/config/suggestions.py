"""Finds the right name that is nearest to a wrong one."""

import difflib
from collections.abc import Iterable


def nearest(wrong: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(wrong, list(known), n=1)), None)


def did_you_mean(wrong: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name; empty when none is near."""
    near = nearest(wrong, known)
    return f"; did you mean {near}?" if near else ""
