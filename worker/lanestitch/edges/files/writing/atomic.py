"""Output that is there whole or not at all, and that never takes the place of the input."""

import contextlib
import gzip
import io
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from lanestitch.edges.files.io.formats import StrPath, is_device, is_pipe
from lanestitch.errors import SettingsError

_QUICK_COMPRESSION = 4
_BUFFER = 1 << 18


def check_outputs(outputs: Iterable[StrPath | None], inputs: Iterable[StrPath | None] = ()) -> None:
    """Refuse an output that is an input or another output, under any name or link."""
    read = {_identity(path, 0) for path in inputs if path} - {None}
    written = set()
    for path in filter(None, outputs):
        if (identity := _identity(path, 1)) in read:
            raise SettingsError(f"{path} is the input, and would be overwritten: choose another output")
        identity = identity or ("-" if is_pipe(path) else None)
        if identity is not None and identity in written:
            raise SettingsError(f"{path} is named for two outputs")
        written.add(identity)


@contextlib.contextmanager
def atomic_file(
    path: StrPath, *, in_place: bool = False, named_by: contextlib.ExitStack | None = None
) -> Iterator[BinaryIO]:
    """A file that gets its name once the block ends well; gzipped if that ends in `.gz`. `-` is standard output.

    Files that belong together wait for the end of `named_by`, so that none is named while another may still fail.
    """
    with contextlib.ExitStack() as stack:
        file: BinaryIO
        if is_pipe(path):
            file = sys.stdout.buffer
            stack.callback(file.flush)
        elif in_place or is_device(path):
            file = stack.enter_context(io.BufferedWriter(_Output(Path(path), "w", path), _BUFFER))
        else:
            file = stack.enter_context(_durable((named_by or stack).enter_context(_draft_of(path)), path))
        if os.fspath(path).lower().endswith(".gz"):
            # With no name and no time in the header, the same results are the same bytes.
            file = cast(BinaryIO, stack.enter_context(gzip.GzipFile("", "wb", _QUICK_COMPRESSION, file, mtime=0)))
        yield file


@contextlib.contextmanager
def _draft_of(path: StrPath) -> Iterator[Path]:
    if (target := Path(os.path.realpath(path))).is_dir():
        raise SettingsError(f"{path} is a folder, and a file is needed")
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part")
    try:
        yield draft
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _durable(draft: Path, path: StrPath) -> Iterator[BinaryIO]:
    with io.BufferedWriter(_Output(draft, "x", path), _BUFFER) as file:
        with contextlib.suppress(OSError):  # There may be no earlier file, or no modes on this file system.
            draft.chmod(stat.S_IMODE(Path(path).stat().st_mode))
        yield file
        file.flush()
        with _naming(path):
            os.fsync(file.fileno())


class _Output(io.FileIO):
    """Its errors give the name that the user knows it by: a full disk would otherwise name no file."""

    def __init__(self, file: Path, mode: str, known_as: StrPath) -> None:
        self._known_as = known_as
        with _naming(known_as):
            super().__init__(file, mode)

    def write(self, content: Any) -> int:
        with _naming(self._known_as):
            return super().write(content)


@contextlib.contextmanager
def _naming(path: StrPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        error.filename = os.fspath(path)
        raise


def _identity(path: StrPath, descriptor: int) -> object:
    """What makes a file the same file; None for a pipe or a device. The shell may have put a file behind `-`."""
    try:
        status = os.fstat(descriptor) if is_pipe(path) else Path(path).stat()
    except OSError:
        return None if is_pipe(path) else os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
