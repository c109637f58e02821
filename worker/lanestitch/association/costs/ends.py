"""What it costs for a chain to start at a node, to end at it, and to hold it at all."""

import math

from lanestitch.association.costs.model import NAT
from lanestitch.association.costs.site import ENTRY, EXIT, usual_place
from lanestitch.association.jit import inner
from lanestitch.association.solver.graph import Integers, Record, Records, at

_STUB, _RECENT = 2.5, 20.0  # Seconds.
_CRAWL = 20.0  # Feet a second: the mean speed of a vehicle that is now slower.
_PRIOR_VEHICLES = 0.3


@inner
def is_stub(track: Record) -> bool:
    """Whether a track is so short that it may be a ghost."""
    return track["tail"]["t"] - track["head"]["t"] < _STUB  # type: ignore[no-any-return]


@inner
def set_end_costs(node: Record, track: Record, plausibility: float, speck: bool, site: Record, model: Record) -> None:
    enter = model["enter"] - model["enter_relief"] * usual_place(site, ENTRY, track["head"], model)
    hidden = (track["head"]["t"] - site["began"]) * max(track["head"]["speed"], _CRAWL)
    enter = min(enter, model["enter_hidden"] + hidden / model["hidden_length"])
    exit_ = model["exit"] - model["exit_relief"] * usual_place(site, EXIT, track["tail"], model)
    duration = track["tail"]["t"] - track["head"]["t"]
    reward = model["include"] + model["include_growth"] * min(max(duration - model["ghost_duration"], 0.0), 8.0)
    if is_stub(track):
        reward += model["plausibility"] * plausibility
        reward -= model["swerving"] * math.log1p((track["head"]["drift"] * min(duration, 1.0) / 1.5) ** 2)
    if speck:
        reward = model["speck_include"]
    if track["doubted"]:
        reward = min(reward, enter + exit_ - 0.01)
    node["enter"], node["exit"], node["include"] = round(NAT * enter), round(NAT * exit_), -round(NAT * reward)


@inner
def plausibility(tracks: Records, number: int, near: Integers, model: Record) -> float:
    """In nats: how much more this track's lane and speed are like the recent traffic's than a ghost's would be."""
    head = at(tracks, number)["head"]
    speed_spread = 6.0 + 0.15 * abs(head["speed"])
    alike = by_chance = _PRIOR_VEHICLES
    for other in near:
        tail = at(tracks, other)["tail"]
        if other != number and tail["t"] > head["t"] - _RECENT and tail["span"] > 1.0:
            by_chance += model["chance_likeness"]
            misfit = ((tail["y"] - head["y"]) / model["lane_spread"]) ** 2
            misfit += ((tail["speed"] - head["speed"]) / speed_spread) ** 2
            alike += math.exp(-misfit / 2) if misfit < 12.0 else 0.0
    return max(math.log(alike / by_chance), -model["implausible"])
