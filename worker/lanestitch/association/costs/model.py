"""The constants of the cost model. Units are feet, seconds and nats; one set serves every road."""

from typing import NamedTuple

import numpy as np

from lanestitch.association.solver.graph import Records

NAT = 1000
"""Integer cost units in one nat."""


class Model(NamedTuple):
    # Chain ends and false positives.
    enter: float = 21.0  # To start a chain.
    exit: float = 5.0  # To end one.
    enter_relief: float = 5.0  # Taken off where vehicles usually enter.
    exit_relief: float = 2.5  # And where they usually leave.
    enter_hidden: float = 14.0  # To start one that was there, unseen, when the recording began,
    hidden_length: float = 200.0  # and a nat more for each such distance that it would have come since.
    edge_fade: float = 200.0  # The distance over which the relief at the road's ends fades.
    lone_stub: float = 21.0  # The least that a stub pays to do both.
    include: float = 18.0  # The reward for holding a fragment that is as short as a ghost.
    ghost_duration: float = 1.3  # How short that is.
    clutter_duration: float = 1.2  # How much longer a standing one lasts.
    include_growth: float = 5.0  # Added for each further second.
    plausibility: float = 2.0  # Weight of a stub's likeness, in lane and speed, to the traffic.
    chance_likeness: float = 0.05  # How like one passing vehicle a ghost is.
    lane_spread: float = 1.8  # Of y among the vehicles of a lane.
    implausible: float = 2.0  # The most that unlikeness counts for.
    journey: float = 9.0  # A stub that keeps with the traffic earns a nat for each such distance.
    journey_trust: float = 0.7  # The share of that which it earns where no traffic is known.
    truck_include: float = 5.0  # Added for a truck, which is often seen only in stubs.
    swerving: float = 1.6  # Weight of a stub's sideways speed as a sign of a ghost.
    # A vehicle's own motion.
    agility: float = 12.0  # The variance that speed gains in a second.
    persistence: float = 2.0  # How long an acceleration lasts.
    gap_cost: float = 1.4  # Of any gap.
    gap_scale: float = 2.0  # Gaps longer than this grow rare,
    gap_decay: float = 2.4  # with this power of their length.
    reversing: float = 1.6  # Weight of a head that lies behind its tail.
    freedom: float = 4.0  # Degrees of freedom of an error in motion.
    standing: float = 0.5  # The chance that a standing vehicle has not moved after a short gap.
    standstill: float = 30.0  # How long it stands.
    # How badly an end is known, beyond the site's usual noise.
    rough_blur: float = 1.5  # Feet for each foot of its samples' scatter above the usual.
    truck_blur: float = 3.5  # For a truck.
    stub_blur: float = 2.5  # For a track that lasts no time.
    side_blur: float = 3.0  # Across the road, for a truck's.
    width_blur: float = 0.4  # The share of two widths' difference that moves the centre.
    misfit_blur: float = 2.0  # For each foot by which a box is too wide.
    stub_size: float = 2.0  # What a stub adds to the variance of a size, as a share of it,
    truck_size: float = 1.0  # and what a truck adds.
    blur_speed: float = 1.0  # The error in a second's speed for each foot of those.
    length_blur: float = 0.25  # The share of two lengths' difference that moves the rear.
    # The traffic around it.
    field_trust: float = 0.984  # The chance that a hidden vehicle moves with its lane, where that was seen.
    wave_speed: float = 19.5  # Of a change of speed, upstream.
    field_error: float = 0.0375  # The spread of a carried vehicle's place, as a share of the distance.
    field_slip: float = 0.2  # The variance that it gains in a second.
    field_memory: float = 2.0  # How long a driver keeps a lead over the traffic.
    field_dissent: float = 1.0  # Weight of the witnesses' disagreement.
    field_unseen: float = 1.5  # The spread gained in a second that nobody saw.
    field_freedom: float = 10.0  # Degrees of freedom of that error.
    field_speed_share: float = 0.12  # The spread of speed about the traffic's, as a share of it,
    field_speed_error: float = 4.0  # and at a standstill.
    field_onset: float = 2.0  # The gap at which the traffic has half its say.
    witness_range: float = 60.0  # The distance at which a witness counts half.
    # Across the road.
    wander: float = 1.2  # The spread of y within a lane.
    least_wander: float = 0.3  # The share of its variance that a standing vehicle has.
    lane_change_rate: float = 0.015  # Changes a second.
    lane_change_cap: float = 0.156  # The most that their chance can be.
    lane_change_width: float = 5.25  # The spread of a change.
    drift_weight: float = 2.5  # How much sideways speed raises the chance.
    sidestep: float = 4.0  # For moving across the road further than its progress allows.
    swerve_speed: float = 3.5  # The fastest that a vehicle with no drift is taken to have crossed the road.
    # Size and class.
    size_weight: float = 0.5  # Below 1, as a box that is wrong is often wrong in both length and width.
    size_memory: float = 8.0  # How many fragments of a chain give its size.
    size_freedom: float = 5.0  # Degrees of freedom of a size's error.
    class_mismatch: float = 3.2  # For two different classes.
    # Duplicates.
    merge: float = 12.0  # The dearest match at which a contained fragment merges.
    merge_margin: float = 3.0  # How much likelier a stub must be as a duplicate than as a ghost.
    merge_lead: float = 1.0  # How much dearer a match may be than the link that the fragment would have instead.
    overlap_cost: float = 1.0  # Of any overlap.
    crowding: float = 5.12  # Weight of an offset that leaves room for a second vehicle.
    half_spacing: float = 10.0  # Where that room begins in a queue,
    half_headway: float = 0.3  # and how much further off for each ft/s faster.
    cab_doubt: float = 3.0  # How much likelier a box before a truck is a vehicle than its cab, all else being equal.
    speck_include: float = 8.0  # The reward for holding a box that is too small for a vehicle.
    # Learning.
    learning_rate: float = 0.002  # The least step of the site's noise; 0 learns nothing.
    # Pruning and settling.
    certain: float = 10.0  # A link this cheap ends the search across longer gaps.
    likely: float = 16.0  # One this cheap ends the search far upstream.
    hopeless: float = 32.0  # Motion this dear loses to an exit and an entry, however alike the two are.
    spread: float = 16.0  # A link this much dearer than a head's best is dropped.
    reach: float = 16.0  # A rerouting this dear is taken never to happen.
    rival: float = 6.0  # The cheapest link that the next segment is likely to hold, at the edge;
    rival_distance: float = 50.0  # a nat more for each such distance inside,
    far_rival: float = 16.0  # up to this.
    distrust: float = 11.0  # A link this much dearer than a certain one has half its margin.
    temperature: float = 1.0  # Divides a link's margin, for its confidence.

    def as_records(self) -> Records:
        return np.array([tuple(self)], _RECORD)


MODEL = Model()
# One for all windows: numba would compare an equal one, field by field, at every call.
_RECORD = np.dtype([(name, "f8") for name in Model._fields])
