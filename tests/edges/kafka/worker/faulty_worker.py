"""A real worker that signals itself at a chosen moment: `faulty_worker.py MOMENT COUNT SIGNAL worker ...`."""

import itertools
import signal
import sys

from lanestitch.cli.main import main
from lanestitch.edges.kafka.deployment import checkpoint_log
from lanestitch.edges.kafka.worker import transactions

MOMENTS = ("before-offsets", "before-commit", "after-commit", "in-restore")
"""The first two are inside a transaction whose results and checkpoint changes the broker already holds."""


def program(moment, count=1, number=signal.SIGKILL):
    """For `Deployment.start_worker`. It strikes the `count`th time that the moment comes."""
    return sys.executable, __file__, moment, str(count), str(int(number))


def _install(moment, count, number):
    times, send_offsets = itertools.count(1), transactions.Transactions._send_offsets
    commit, done, restore = transactions.Transactions.commit, transactions._done, checkpoint_log.CheckpointLog.restore

    def reach(here):
        if here == moment and next(times) == count:
            print(f"struck {moment}", flush=True)
            signal.raise_signal(number)  # At this thread, which would run on while another took the signal.

    def faulty_offsets(self, *arguments):
        reach("before-offsets")
        send_offsets(self, *arguments)

    def faulty_commit(self, *arguments):
        commit(self, *arguments)
        reach("after-commit")

    def faulty_done(step):
        if step.__name__ == "commit_transaction":
            reach("before-commit")
        return done(step)

    def faulty_restore(self, head, records):
        def interrupted():
            reach("in-restore")
            yield from records

        return restore(self, head, interrupted())

    transactions.Transactions._send_offsets = faulty_offsets
    transactions.Transactions.commit, transactions._done = faulty_commit, faulty_done
    checkpoint_log.CheckpointLog.restore = faulty_restore


if __name__ == "__main__":
    _install(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
    sys.exit(main(sys.argv[4:]))
