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
        self.legs = f"{prefix}.legs"
        self.trajectories = f"{prefix}.trajectories"
        self.rejects = f"{prefix}.rejects"
        self.placements = f"{prefix}.placements"
        """Only once the topics have grown. Workers do not use it."""
        self.group = f"{prefix}.workers"
        self.segment = StageNames("segment", self.fragments, f"{prefix}.segment-checkpoints")
        self.corridor = StageNames("corridor", self.pieces, f"{prefix}.corridor-checkpoints")
        self.assembly = StageNames("assembly", self.legs, f"{prefix}.assembly-checkpoints")
        self.stages = (self.segment, self.corridor, self.assembly)
        self.internal = (self.pieces, self.legs, *(stage.checkpoints for stage in self.stages))
        self.topics = (self.fragments, *self.internal, self.trajectories, self.rejects)

    def transactional_id(self, holder: str, which: int | str) -> str:
        """Each worker has one. In the first release, each partition of each stage had."""
        return f"{self.prefix}.{holder}.{which}"

    @property
    def how_to_start_over(self) -> str:
        return (
            "to start over from the oldest fragment kept, stop the workers, delete the topics "
            f"{', '.join(self.internal)} and the group {self.group}, and run `lanestitch topics create`"
        )
