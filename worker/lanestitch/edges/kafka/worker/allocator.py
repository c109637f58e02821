"""Keeps the C library from hoarding memory."""

import ctypes
import os
import platform

_M_ARENA_MAX = -8
_ARENAS = 2


def share_arenas() -> None:
    """glibc gives each thread a heap, which stays as large as it ever was. A worker has dozens of threads."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _ARENAS)
