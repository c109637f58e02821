"""Keeps the C library from hoarding memory."""

import ctypes
import os
import platform

_M_ARENA_MAX = -8
_ARENAS = 2
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_arenas() -> None:
    """glibc gives each thread a heap, which stays as large as it ever was. A worker has dozens of threads."""
    if _GLIBC and "MALLOC_ARENA_MAX" not in os.environ:
        _GLIBC.mallopt(_M_ARENA_MAX, _ARENAS)


def give_back_free_pages() -> None:
    """By itself, glibc returns only those at the top of a heap."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)
