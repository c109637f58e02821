"""Open an input, and undo its compression and its text encoding. No read waits for more than a pipe has."""

import bz2
import codecs
import contextlib
import gzip
import io
import logging
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from lanestitch.edges.files.io.extras import arrow
from lanestitch.edges.files.io.formats import READ, Format, StrPath, format_of, is_pipe, label, suffix_of
from lanestitch.edges.files.io.progress import progress_bar
from lanestitch.errors import LanestitchError

LONGEST_RECORD, MOST_COLUMNS = 64 << 20, 1 << 14
CHUNK = 1 << 18
AVRO_MAGIC = b"Obj\x01"

_log = logging.getLogger(__name__)

_NOT_DATA = re.compile(r"(^|/)(\.|__|readme|licen)|meta\.csv$", re.IGNORECASE)
_WIDE = {rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32", rb"\xff\xfe|\xfe\xff": "utf-16"}
_WIDE |= {rb"([^\0]\0){2}": "utf-16-le", rb"(\0[^\0]){2}": "utf-16-be"}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive: unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook: save the sheet as CSV",
    b"PAR1": "a Parquet file: save it as CSV",
    b"ARROW1": "an Arrow file: save it as Parquet",
    b"\x89HDF": "an HDF5 file: save its table as Parquet",
    b"<?xml": "XML: convert it to CSV, as SUMO's xml2csv.py does",
}
_PACKINGS: dict[bytes, tuple[str, Callable[[io.BufferedReader, str], Any]]] = {
    b"\x1f\x8b": ("gzip", lambda stream, _: gzip.GzipFile(fileobj=stream)),
    b"BZh": ("bzip2", lambda stream, _: bz2.BZ2File(stream)),
    b"\xfd7zXZ": ("xz", lambda stream, _: lzma.LZMAFile(stream)),  # noqa: SIM115
    b"\x28\xb5\x2f\xfd": ("zstd", lambda stream, name: arrow(name).CompressedInputStream(stream, "zstd")),
}


def open_members(path: StrPath) -> Iterator[tuple[str, Format | None, io.BufferedReader, int]]:
    """A file's name, format and content, or those of each file of data in a zip archive; and how many there are."""
    form = format_of(path)
    with open_bytes(path) as stream:
        if not stream.peek().startswith(b"PK\x03\x04"):
            yield label(path), form, stream, 1
            return
        try:
            with seekable(stream) as file, zipfile.ZipFile(file) as archive:
                names = sorted(name for name in archive.namelist() if not _NOT_DATA.search(name))
                if "[Content_Types].xml" in names or not (names := [each for each in names if suffix_of(each) in READ]):
                    raise LanestitchError(f"{label(path)} is a workbook, or has no file of data: save the sheet as CSV")
                for member in names:
                    name = f"{label(path)}/{label(member)}"
                    content = _stream(_unpacked(archive.open(member), "zip", name))
                    yield name, READ[suffix_of(member)], _unwrapped(content, name), len(names)
        except (zipfile.BadZipFile, RuntimeError) as fault:  # The latter for a password, or an unknown compression.
            raise LanestitchError(f"{label(path)} is a zip archive that cannot be read: {fault}") from None


@contextlib.contextmanager
def seekable(stream: io.BufferedReader) -> Iterator[BinaryIO]:
    """For the formats that are read from their end."""
    with tempfile.TemporaryFile(prefix="lanestitch-") as file:
        shutil.copyfileobj(stream, file)
        yield file


@contextlib.contextmanager
def open_bytes(path: StrPath) -> Iterator[io.BufferedReader]:
    """The content of a file or of `-`, unpacked if it is compressed, whatever its name."""
    if is_pipe(path):
        yield _unwrapped(_stream(_chunks(cast(io.BufferedReader, sys.stdin.buffer), lambda _: None)), label(path))
        return
    with Path(path).open("rb") as file, progress_bar("reading", Path(path).stat().st_size or None, "B") as advance:
        yield _unwrapped(_stream(_chunks(file, advance)), label(path))


def as_text(stream: io.BufferedReader, name: str, encoding: str | None) -> io.BufferedReader:
    """The content as UTF-8 with no byte-order mark. An unmarked code page is left as it is, for `Legacy`."""
    head = stream.peek()
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise LanestitchError(f"{name} is {what}")
    encoding = next((wide for start, wide in _WIDE.items() if re.match(start, head)), encoding)
    text = stream if not encoding or head.startswith(codecs.BOM_UTF8) else _stream(_transcoded(stream, encoding, name))
    while text.peek().startswith(codecs.BOM_UTF8):
        text.read(len(codecs.BOM_UTF8))
    return text


class Legacy:
    """Reads what is not UTF-8 as Windows-1252, and says so once. No byte tells one code page from another."""

    _warned = False

    def decode(self, text: bytes, source: str) -> str:
        try:
            return text.decode()
        except UnicodeDecodeError:
            if not self._warned:
                _log.warning("%s is not UTF-8, and is read as Windows-1252; --encoding names another", source)
            self._warned = True
            return re.sub("[\udc80-\udcff]+", _as_windows_1252, text.decode(errors="surrogateescape"))


def _as_windows_1252(escaped: re.Match[str]) -> str:
    """Only the bytes at fault: one stray byte must not change the names in the rest of its line."""
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


def _chunks(file: io.BufferedReader, advance: Callable[[int], object]) -> Iterator[bytes]:
    """The first is long enough to tell the format by, however a pipe trickles."""
    if 0 < len(chunk := file.read1(CHUNK)) < len(AVRO_MAGIC):
        chunk += file.read(len(AVRO_MAGIC) - len(chunk))
    while chunk:
        advance(len(chunk))
        yield chunk
        chunk = file.read1(CHUNK)


def _unwrapped(stream: io.BufferedReader, name: str) -> io.BufferedReader:
    for magic, (packing, opener) in _PACKINGS.items():
        if stream.peek().startswith(magic):
            return _stream(_unpacked(opener(stream, name), packing, name))
    return stream


def _unpacked(packed: Any, packing: str, name: str) -> Iterator[bytes]:
    try:
        with packed:
            yield from iter(lambda: packed.read1(CHUNK), b"")
    except EOFError:
        raise LanestitchError(f"{name} is truncated: its {packing} data stop before their end") from None
    except (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise LanestitchError(f"{name} is damaged: its {packing} data cannot be unpacked ({error})") from None


def _transcoded(stream: io.BufferedReader, encoding: str, name: str) -> Iterator[bytes]:
    line = 1
    try:
        for text in codecs.iterdecode(iter(stream.read1, b""), encoding):
            line += text.count("\n")
            yield text.encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(error.encoding, "replace").count("\n")
        raise LanestitchError(f"{name}:{line}: this is truncated, or is not {encoding} text (see --encoding)") from None


def _stream(chunks: Iterator[bytes]) -> io.BufferedReader:
    return io.BufferedReader(_Chunks(chunks), CHUNK)


class _Chunks(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
