"""What `forked` has in memory before it forks. Nothing here may start a thread."""

import gc
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import lanestitch.cli.main
import lanestitch.edges.kafka.worker.loop  # noqa: F401
from tests.stream.cluster import Cluster
from tests.stream.traffic import END, TWO, two_segments

cluster = Cluster(partitions=1)
for records in [TWO, *two_segments(0, 3, 200)], [END]:
    cluster.send(records)
    cluster.drain()
    cluster.segments[0].crash()
del cluster
gc.freeze()
