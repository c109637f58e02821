"""Which samples are believed."""

import numpy as np
import pytest

from lanestitch.association.sightings.sifting import sightings

START = 1_700_000_000.0


def track(seconds=6.0, rate=25, speed=30.0, noise=0.5, seed=0):
    t = np.arange(round(seconds * rate)) / rate
    x, y = np.random.default_rng(seed).normal(0, noise, (2, len(t)))
    return np.array([START + t, speed * t + x, 6 + y / 2])


def coast(samples, first, last, speed=34.0, drift=1.5):
    """Replace the samples after `first`, up to `last`, by a filter's guesses."""
    ahead = samples[0, first:last] - samples[0, first]
    samples[1:, first:last] = samples[1:, first, None] + np.outer([speed, drift], ahead)
    return samples


def believed(samples, decimals=2):
    samples = np.vstack((samples[0].round(3), samples[1:].round(decimals)))
    kept, (count,) = sightings(samples, np.array([samples.shape[1]]))
    assert count == kept.shape[1]
    return np.flatnonzero(np.isin(samples[0], kept[0])).tolist()


@pytest.mark.parametrize(("rate", "noise", "decimals"), [(30, 0.3, 2), (25, 1.0, 1), (10, 0.8, 2), (5, 1.0, 3)])
def test_a_coasted_tail_is_struck(rate, noise, decimals):
    kept = believed(coast(track(rate=rate, noise=noise), 3 * rate, None), decimals)
    assert kept == list(range(len(kept)))
    assert len(kept) == pytest.approx(3 * rate + 1, abs=2)


def test_a_coast_within_a_track_leaves_a_hole():
    assert believed(coast(track(), 50, 75)) == [*range(51), *range(75, 150)]


def test_a_stub_that_is_mostly_coast_is_cut_to_its_sightings():
    assert believed(coast(track(2.5, rate=10), 4, None)) == list(range(5))


def test_a_glimpse_between_two_coasts_is_struck():
    assert believed(coast(coast(track(), 50, 110), 114, None)) == list(range(51))


@pytest.mark.parametrize("seed", range(20))
def test_noise_alone_is_never_taken_for_a_coast(seed):
    assert len(believed(track(40, noise=0.2 + seed / 10, seed=seed))) == 1000


@pytest.mark.parametrize("spike", [0.0, 3.0])
def test_smoothed_input_is_believed_however_straight(spike):
    samples = track(noise=0.0)
    samples[1, 40] += spike
    assert len(believed(samples)) == 150


def test_a_tracker_that_repeats_the_place_of_a_standing_vehicle_is_believed():
    assert len(believed(coast(track(speed=0.0), 75, None, speed=0.0, drift=0.0))) == 150


def test_a_straight_stretch_that_is_longer_than_any_coast_is_believed():
    assert len(believed(coast(track(20), 50, None))) == 500


@pytest.mark.parametrize("end", [0, -1])
def test_a_first_or_last_sample_on_another_vehicle_is_struck(end):
    samples = track(speed=90.0)
    samples[0, end] += 1.0 if end else -1.0
    assert believed(samples) == np.delete(np.arange(150), end).tolist()


@pytest.mark.parametrize(("along", "across", "speed"), [(0, 12, 30), (-24, 0, 0)])
def test_a_track_that_goes_on_with_a_neighbour_keeps_its_longer_part(along, across, speed):
    samples = np.delete(track(12, speed=speed), slice(75, 100), axis=1)
    samples[1:, 75:] += [[along], [across]]
    assert believed(samples) == list(range(75, 275))


@pytest.mark.parametrize(("speed", "drift"), [(-60, 0), (-8, 0), (60, 4)])
def test_a_hole_is_no_jump_for_a_vehicle_that_reverses_or_changes_lane(speed, drift):
    samples = track(12, speed=speed)
    samples[2] += drift * (samples[0] - START)
    assert len(believed(np.delete(samples, slice(75, 125), axis=1))) == 250
