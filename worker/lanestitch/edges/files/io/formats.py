"""Tell a file's format from its name."""

import os
from pathlib import Path
from typing import Literal

from lanestitch.errors import SettingsError

StrPath = str | os.PathLike[str]
Format = Literal["jsonl", "json", "avro", "csv", "parquet"]
Kind = Literal["fragments", "trajectories", "rejects"]

_WRITTEN: dict[str, Format] = {".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "json", ".avro": "avro", ".csv": "csv"}
_WRITTEN |= {".parquet": "parquet", ".pq": "parquet"}
READ: dict[str, Format] = {**_WRITTEN, ".tsv": "csv", ".txt": "csv", ".dat": "csv"}
_PACKED = (".gz", ".zip", ".bz2", ".xz", ".zst")


def suffix_of(path: StrPath, packed: tuple[str, ...] = _PACKED) -> str:
    name = Path(Path(path).name.lower())
    return (name.with_suffix("") if name.suffix in packed else name).suffix


def format_of(path: StrPath, *, writing: bool = False) -> Format | None:
    """None for a pipe, a device or an archive whose name does not tell."""
    if Path(path).is_dir() and not is_pipe(path):
        raise SettingsError(f"{path} is a folder, and a file is needed{'' if writing else ': name the files in it'}")
    known, suffix = (_WRITTEN, suffix_of(path, (".gz",))) if writing else (READ, suffix_of(path))
    if suffix in known:
        return known[suffix]
    if is_pipe(path) or is_device(path) or (not writing and Path(path).suffix.lower() == ".zip"):
        return None
    advice = "; save the sheet as CSV" if suffix in {".xls", ".xlsx", ".ods"} and not writing else ""
    raise SettingsError(f"{path}: the name must end in .jsonl, .json, .avro, .csv or .parquet{advice}")


def is_pipe(path: StrPath) -> bool:
    return os.fspath(path) == "-"


def is_device(path: StrPath) -> bool:
    """True for /dev/null, a named pipe and the like, which cannot be replaced."""
    return Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir()


def label(path: StrPath) -> str:
    """What messages and rejects call an input. A path need not be valid Unicode, but they must."""
    return "stdin" if is_pipe(path) else os.fspath(path).encode(errors="backslashreplace").decode()
