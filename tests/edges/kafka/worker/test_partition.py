"""A partition's work, with commits between its steps."""

import math
from types import SimpleNamespace
from unittest import mock

from lanestitch.edges.config.sections import load_config
from lanestitch.edges.kafka.clients.names import Names
from lanestitch.edges.kafka.deployment.checkpoint_log import CheckpointLog
from lanestitch.edges.kafka.worker.partition import Partition
from lanestitch.edges.kafka.worker.stages import AssemblyStage


def test_a_message_that_ends_after_a_commit_with_no_more_output_is_committed_too():
    """Or the group's offset would stay before the last message, and roads would wait for it for ever."""
    names = Names("road")
    job = SimpleNamespace(config=load_config(None, {}, {}), topics={names.legs: SimpleNamespace(id="")})
    stage = AssemblyStage(job, 0, {}, 0)
    stage.accept = lambda *_: iter([None])
    partition = Partition(job, names.stages[-1], 0, stage, CheckpointLog(1000, 0), 7)
    partition.inbox.append(mock.MagicMock(offset=lambda: 7, error=lambda: None))
    partition.work(1, math.inf)
    assert partition.seal().offset.offset == 7
    partition.work(math.inf, math.inf)
    assert partition.dirty
    assert partition.seal().offset.offset == 8
