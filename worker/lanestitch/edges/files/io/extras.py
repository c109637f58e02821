"""pyarrow is an extra, and is loaded only for the files that gain by it."""

from importlib import import_module
from typing import Any

from lanestitch.errors import LanestitchError


def arrow(subject: str, part: str = "lib") -> Any:
    try:
        return import_module("pyarrow" if part == "lib" else f"pyarrow.{part}")
    except ImportError:
        remedy = "install lanestitch with its `tables` extra, or run `pip install pyarrow`"
        raise LanestitchError(f"{subject} needs pyarrow: {remedy}") from None
