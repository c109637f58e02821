"""The demo's scene, and the files that it leaves in its folder."""

from dataclasses import replace
from pathlib import Path

from lanestitch.edges.files import open_writer, read_trajectories
from lanestitch.errors import SettingsError
from lanestitch.lab.evaluation.scoring import Score, score
from lanestitch.lab.simulation import Scene
from lanestitch.lab.simulation.files import fragments_of
from lanestitch.lab.truth.files import read_truth
from lanestitch.stream.records.settings import Settings

_SCENE = Scene(traffic="stop-and-go", length=1500, segments=2, duration=240)
_PICTURED_SECONDS = (60, 160)
_PICTURED_LANE = 1


class Demo:
    def __init__(self, folder: Path, settings: Settings) -> None:
        if folder.exists() and not folder.is_dir():
            raise SettingsError(f"{folder} is a file, and a folder is needed")
        self.settings, self._scene = settings, replace(_SCENE, units=settings.units)
        self.fragments, self.trajectories = folder / "fragments.jsonl", folder / "trajectories.jsonl"
        self.truth, self.vehicles = folder / "truth.csv", folder / "vehicles.csv"
        self.rejects, self.picture, self.logs = folder / "rejects.jsonl", folder / "demo.png", folder / "demo-logs"
        if not self.logs.is_dir():  # Otherwise the files are an earlier demo's.
            for file in self.fragments, self.trajectories, self.truth, self.vehicles, self.rejects, self.picture:
                if file.exists():
                    raise SettingsError(f"the demo would overwrite {file}: choose another folder with -o")
        self.logs.mkdir(parents=True, exist_ok=True)

    def simulate(self) -> None:
        with (
            fragments_of(self._scene, self.truth, self.vehicles) as fragments,
            open_writer(self.fragments, "fragments") as file,
        ):
            for fragment in fragments:
                file.write(fragment)

    def score(self) -> Score:
        return score((each.fragment_ids for each in read_trajectories(self.trajectories)), read_truth(self.truth))

    def draw(self) -> None:
        """One lane for a part of the time, so that single vehicles can be followed."""
        from lanestitch.lab.pictures import time_space
        from lanestitch.lab.pictures.points import Extent, View, gather
        from lanestitch.lab.pictures.sources import Source

        start, end = (self._scene.start + seconds for seconds in _PICTURED_SECONDS)
        view, extent = View(times=(start, end)), Extent()
        sources = {"Before": Source(str(self.fragments)), "After": Source(str(self.trajectories))}
        columns = [time_space.Column(name, each.kind, gather(each, view, extent)) for name, each in sources.items()]
        time_space.draw(self.picture, columns, extent.origin, units=self.settings.units, lanes=[_PICTURED_LANE])
