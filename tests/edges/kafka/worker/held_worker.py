"""`python held_worker.py FOLDER worker ...`: a real worker that stands still while a file is in FOLDER.

The file `restore` holds up every restore, and the file `loop` the poll loop.
"""

import sys
import time
from pathlib import Path

from lanestitch.cli.main import main
from lanestitch.stream.segment.task import SegmentTask


def held(method, file):
    def wait_and_call(*args, **options):
        while file.exists():
            time.sleep(0.05)
        return method(*args, **options)

    return wait_and_call


if __name__ == "__main__":
    SegmentTask.__init__ = held(SegmentTask.__init__, Path(sys.argv[1], "restore"))
    SegmentTask.status = held(SegmentTask.status, Path(sys.argv[1], "loop"))
    sys.exit(main(sys.argv[2:]))
