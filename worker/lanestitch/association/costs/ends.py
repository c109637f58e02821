"""What it costs for a chain to start at a node, to end at it, and to hold it at all."""

import math

from lanestitch.association.costs.errors import bulk, misfit
from lanestitch.association.costs.model import NAT
from lanestitch.association.costs.site import ENTRY, EXIT, usual_place
from lanestitch.association.costs.tracks import duration_of, is_stub
from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Integers, Record, Records, at

_RECENT = 20.0  # Seconds.
_CRAWL = 20.0  # Feet a second: the mean speed of a vehicle that is now slower.
_ROLLING = 5.0  # Feet a second.
_PRIOR_VEHICLES = 0.3
_LONGEST_FROZEN = 6.0  # Seconds.
_BESIDE, _HALF_LANE = 300.0, 5.0  # Feet.
_FROZEN_SHARE = 0.6  # Of the speed by which the traffic exceeds a crawl.
_MOVED = 10.0  # Feet.
_SEVERAL = 3
_USUAL_HEADING = 0.025  # Feet across the road for each foot along it.


@inner
def set_end_costs(
    node: Record, track: Record, plausibility: float, frozen: bool, speck: bool, site: Record, model: Record
) -> None:
    head = track["head"]
    hidden = (head["t"] - site["began"]) * max(head["speed"], _CRAWL)
    enter = model["enter"] - model["enter_relief"] * usual_place(site, ENTRY, head, model)
    enter = min(enter, model["enter_hidden"] + hidden / model["hidden_length"])
    leaving = min(max(track["tail"]["speed"], 0.0) / _ROLLING, 1.0)  # One that stands is not leaving the road.
    exit_ = model["exit"] - model["exit_relief"] * leaving * usual_place(site, EXIT, track["tail"], model)
    stillness = max(0.0, 1 - abs(track["tail"]["x"] - head["x"]) / _MOVED)
    growth = min(max(duration_of(track) - model["ghost_duration"] - stillness * model["clutter_duration"], 0.0), 8.0)
    reward = model["include"] + model["include_growth"] * growth
    if is_stub(track):
        reward += _stub_evidence(track, plausibility, model)
        exit_ = max(exit_, model["lone_stub"] - enter)
    if frozen:
        reward = min(reward, model["include"] - model["plausibility"])
    if speck:
        reward = model["speck_include"]
    if track["doubted"]:
        reward = min(reward, enter + exit_ - 0.01)
    node["enter"], node["exit"], node["include"] = round(NAT * enter), round(NAT * exit_), -round(NAT * reward)


@inner
def plausibility(tracks: Records, number: int, near: Integers, model: Record) -> tuple[float, bool]:
    """In nats, how much more a brief track's lane and speed are like the recent traffic's than a ghost's would be.

    Also whether it is a frozen box: one that the traffic of its own lane would have run over.
    """
    track = at(tracks, number)
    if duration_of(track) > _LONGEST_FROZEN:
        return 0.0, False
    head, speed = track["head"], max(track["head"]["speed"], track["tail"]["speed"])
    lane_spread, speed_spread = (
        model["lane_spread"] * (1 + bulk(track)) + misfit(track),
        6.0 + 0.15 * abs(head["speed"]),
    )
    alike = by_chance = _PRIOR_VEHICLES
    passing = 0
    for other in near:
        tail = at(tracks, other)["tail"]
        if other != number and tail["t"] > head["t"] - _RECENT and tail["span"] > 1.0:
            by_chance += model["chance_likeness"]
            # One that changes lanes is in a lane at only one of its ends.
            unlike = (min(abs(tail["y"] - head["y"]), abs(tail["y"] - track["tail"]["y"])) / lane_spread) ** 2
            unlike += ((tail["speed"] - head["speed"]) / speed_spread) ** 2
            alike += math.exp(-unlike / 2) if unlike < 12.0 else 0.0
            if abs(tail["y"] - head["y"]) < _HALF_LANE and abs(tail["x"] - head["x"]) < _BESIDE:
                passing += 1 if speed < _FROZEN_SHARE * (tail["speed"] - _CRAWL) else -_SEVERAL
    return max(math.log(alike / by_chance), -model["implausible"]), passing >= _SEVERAL


@inner
def _stub_evidence(track: Record, plausibility: float, model: Record) -> float:
    """In nats, for a stub being a vehicle. Trucks are often seen only in stubs, whose boxes wander."""
    journey = min((track["tail"]["x"] - track["head"]["x"]) / model["journey"], 8.0)
    usual_drift = max(1.5, _USUAL_HEADING * track["head"]["speed"])
    swerve = math.log1p((track["head"]["drift"] * min(duration_of(track), 1.0) / usual_drift) ** 2)
    evidence = (
        model["plausibility"] * plausibility + min(max(model["journey_trust"] + plausibility, 0.0), 1.0) * journey
    )
    return evidence + bulk(track) * model["truck_include"] - (1 - bulk(track)) * model["swerving"] * swerve  # type: ignore[no-any-return]
