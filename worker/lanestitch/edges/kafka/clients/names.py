"""The names that one prefix stands for."""

from typing import NamedTuple


class StageNames(NamedTuple):
    stage: str
    source: str
    """The topic that the stage reads."""
    checkpoints: str


class Names:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.fragments = f"{prefix}.fragments"
        self.pieces = f"{prefix}.pieces"
        self.trajectories = f"{prefix}.trajectories"
        self.rejects = f"{prefix}.rejects"
        self.group = f"{prefix}.workers"
        self.segment = StageNames("segment", self.fragments, f"{prefix}.segment-checkpoints")
        self.corridor = StageNames("corridor", self.pieces, f"{prefix}.corridor-checkpoints")
        self.stages = (self.segment, self.corridor)
        self.aligned = (self.fragments, self.pieces, self.segment.checkpoints, self.corridor.checkpoints)
        """The topics that must have the same number of partitions."""
        self.topics = (*self.aligned, self.trajectories, self.rejects)

    def transactional_id(self, stage: str, partition: int) -> str:
        return f"{self.prefix}.{stage}.{partition}"

    @property
    def how_to_start_over(self) -> str:
        return (
            f"to start over from the oldest fragment kept, stop the workers, delete the topics {self.pieces}, "
            f"{self.segment.checkpoints} and {self.corridor.checkpoints} and the group {self.group}, "
            "and run `lanestitch topics create`"
        )
