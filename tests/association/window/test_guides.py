import random

import numpy as np
import pytest

from lanestitch.association.window import window
from lanestitch.lab.evaluation.evaluation import evaluate
from lanestitch.lab.simulation import Fault
from lanestitch.stream.records.public import Fragment
from lanestitch.stream.records.settings import Settings
from tests.stream.cluster import Cluster
from tests.stream.traffic import END, exactly, simulated, stitch, trajectories

JAM = {"traffic": "stop-and-go", "cut": "clean", "length": 1400, "lanes": 1, "duration": 200, "seed": 2}


@pytest.mark.parametrize(
    "road", [{}, {"segments": 2, "directions": (-1,), "units": "metres"}], ids=["in a segment", "between two"]
)
def test_a_stop_in_the_dark_is_placed_by_the_traffic_around_it(road, monkeypatch):
    simulation = simulated(**JAM | road, faults=(Fault(dark=True, begin=550, end=850),))
    units = road.get("units", "feet")

    def judged():
        found = trajectories(stitch([simulation.roster, *simulation.fragments], Settings(units=units)))
        return evaluate(found, units, simulation.truth, simulation.motion)

    guided = judged()
    monkeypatch.setattr(window, "guides", lambda *_: {})
    alone = judged()
    assert guided.score.whole > 0.8
    assert guided.position_error.along_imputed < alone.position_error.along_imputed / 3
    assert guided.plausibility.collide < 0.05 < alone.plausibility.collide


def test_guides_survive_restores():
    simulation = simulated(**JAM | {"segments": 2, "rate": 2}, faults=(Fault(dark=True, begin=550, end=850),))
    records, cluster = [simulation.roster, *simulation.fragments], Cluster()
    cluster.send([*records, END])
    assert exactly(cluster.stumble(random.Random(0), batch=20, crashes=0.5)) == exactly(stitch(records))


def test_with_no_traffic_around_it_a_vehicle_keeps_its_own_motion():
    times = np.arange(0, 5, 0.1), np.arange(20, 25, 0.1)
    views = [Fragment(str(t[0]), t, 10 * t + 0.4 * t**2, 0 * t, 1) for t in times]
    (found,) = trajectories(stitch(views, Settings()))
    assert found.x_position == pytest.approx(10 * found.timestamp + 0.4 * found.timestamp**2, abs=6)
