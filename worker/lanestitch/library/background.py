"""Let a second process make what this one uses, so that two cores work at once."""

import contextlib
import multiprocessing
import os
import signal
import sys
import traceback
from collections.abc import Iterable, Iterator
from multiprocessing.connection import Connection
from typing import TypeVar

from lanestitch.errors import LanestitchError

Item = TypeVar("Item")

_SLACK = 1 << 20
"""Bytes by which the second process may run ahead."""


def has_second_core() -> bool:
    """Only on Linux may a process that has loaded numpy fork safely."""
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


@contextlib.contextmanager
def in_background(items: Iterable[Item]) -> Iterator[Iterator[Item]]:
    """The same items, or the same exception. What making them changes is not seen here, and no item may be None."""
    import fcntl

    context = multiprocessing.get_context("fork")
    receiving, sending = context.Pipe(duplex=False)
    with contextlib.suppress(OSError):
        fcntl.fcntl(sending, fcntl.F_SETPIPE_SZ, _SLACK)
    process = context.Process(target=_send, args=(items, sending, receiving), daemon=True)

    def received() -> Iterator[Item]:
        while True:
            try:
                item = receiving.recv()
            except (EOFError, OSError):
                process.join()
                cause = f"was ended with status {process.exitcode}, as when memory runs out"
                raise LanestitchError(f"the second process of this run {cause}") from None
            if isinstance(item, Exception):
                raise item
            if item is None:
                return
            yield item

    with receiving:
        with sending:
            process.start()
        try:
            yield received()
        finally:
            process.kill()
            process.join()


def _send(items: Iterable[Item], sending: Connection, receiving: Connection) -> None:
    """The first process answers signals, and ends this one. Should it be killed, the next send fails."""
    receiving.close()
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)
    with contextlib.suppress(BrokenPipeError):
        try:
            for item in items:
                sending.send(item)
        except Exception as fault:
            fault.add_note(f"In the second process:\n{traceback.format_exc()}")
            sending.send(fault)
        sending.send(None)
