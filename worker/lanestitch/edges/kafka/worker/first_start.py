"""Where a partition with no checkpoint starts, once it is sure that there never was one."""

from collections.abc import Mapping

from lanestitch.edges.kafka.clients.cluster import Cluster, Place, places_of
from lanestitch.edges.kafka.clients.names import StageNames
from lanestitch.edges.kafka.deployment.commits import reading_checkpoint
from lanestitch.errors import CheckpointError


def first_positions(cluster: Cluster, checkpoint_starts: Mapping[Place, int]) -> dict[Place, int]:
    """Takes partitions of the stages' inputs, each with the first offset of its checkpoint partition."""
    offsets = cluster.group_offsets(checkpoint_starts)
    for names in cluster.names.stages:
        places = sorted(place for place in checkpoint_starts if place[0] == names.source)
        worked_on = [place for place in places if checkpoint_starts[place] > 0 or place in offsets]
        if places and (worked_on or _has_lost_its_past(cluster, names)):
            with reading_checkpoint(names.checkpoints, (worked_on or places)[0][1]):
                raise CheckpointError("it is gone, though the partition has been worked on")
    # Fragments may have expired before the first worker came. In another topic that is a loss, and the fetch says so.
    fragments = cluster.starts(place for place in checkpoint_starts if place[0] == cluster.names.fragments)
    return dict.fromkeys(checkpoint_starts, 0) | fragments


def _has_lost_its_past(cluster: Cluster, stage: StageNames) -> bool:
    """A transaction writes its checkpoints first, so a stage that has had any output has a checkpoint."""
    names = cluster.names
    output = {names.segment: names.pieces, names.corridor: names.legs}.get(stage, names.trajectories)
    topics = cluster.require(stage.source, stage.checkpoints, output)
    sources, checkpoints, outputs = (
        places_of({name: topics[name]}) for name in (stage.source, stage.checkpoints, output)
    )
    if output == names.trajectories:
        # Those from before starting over, or from the first release, are older than every leg.
        first = min(cluster.first_times(sources), default=None)
        has_output = first is not None and max(cluster.offsets_at(outputs, first).values()) >= 0
    else:
        has_output = any(cluster.ends(outputs).values())
    return has_output and not any(cluster.ends(checkpoints).values())
