"""Does it look like traffic on one road? Each check gives the likely cause if it does not."""

import re
import statistics
from collections.abc import Iterator

import numpy as np

from lanestitch.edges.roads.axis import Chords, slant
from lanestitch.edges.roads.centreline import Centreline, Points
from lanestitch.edges.roads.given import Floats
from lanestitch.edges.roads.survey import Sketches

# Feet and seconds.
_SLOWEST_RATE, _FASTEST_RATE = 10.0, 1e-4
_TOO_FAST = 190.0
"""No road's median speed is 130 mph."""
_CRAWL, _NO_ROAD = 0.6, 30.0
_METRIC_WIDTH, _METRIC_LENGTH = 3.5, 8.0
"""The usual vehicle is smaller than this in metres, and larger in feet."""
_TOO_WIDE, _TOO_LONG = 13.0, 110.0
_WIDEST_LANE, _FOUR_LANES = 19.0, 36.0
_TIGHTEST_BEND = 150.0
_ACROSS = np.radians(30)
_CROSSING = 0.1
_VEER, _VEER_SLOPE, _VEERING = 30.0, 0.1, 0.3
"""A track that moves sideways by so many feet, and so steeply, leaves the road. A ramp takes a smaller share."""
_FEW = 3

_PIXELS = "pixels (project them onto the ground first)"
_SMALL_UNITS = "centimetres or millimetres (end the column's name in _cm or _mm)"


def time_fault(sketches: Sketches, unit: str | None) -> str | None:
    """`unit` is what the user said."""
    t, step = sketches.t, float(np.median(sketches.step))
    if unit is None and re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\d{3})*", f"{t[0, 0]:.0f}"):
        return f"times such as {t[0, 0]:.0f} look like a date and time of day written as digits: write them as ISO 8601"
    if unit in (None, "ms") and _is_clock(t / 1000 if step >= _SLOWEST_RATE else t):
        layout = "hhmmssfff" if unit or step >= _SLOWEST_RATE else "hhmmss"
        return f"the times skip from 59 to 100 seconds, as a time of day written as digits: give --time-unit {layout}"
    if unit is not None or np.median(sketches.samples) < _FEW:
        return None
    apart = f"samples are {step:g} apart, which no camera gives in seconds. Are the times in"
    if step >= _SLOWEST_RATE:
        return f"{apart} milliseconds, or the time of day as digits? Give --time-unit ms, us, ns or hhmmssfff"
    return f"{apart} days or hours? Convert them to seconds" if step <= _FASTEST_RATE else None


def scale_fault(sketches: Sketches, tracks: Points, feet: float) -> str | None:
    """`tracks` are in feet, if the run's unit, which has so many `feet`, is the right one."""
    if sketches.given.degrees and np.median(np.abs(sketches.y)) > 90:
        return "the latitudes are beyond 90: are latitude and longitude swapped, or not in degrees?"
    length, width = _usual(sketches.length), _usual(sketches.width)
    if width * feet < _METRIC_WIDTH and length * feet < _METRIC_LENGTH:
        return f"the usual vehicle is {length:.3g} by {width:.3g}, small for feet: for metres, give --units metres"
    larger = _larger(feet)
    judged = (sketches.samples >= 5) & (np.ptp(sketches.t, axis=1) > 0)
    if judged.any():
        tracks, durations = tracks[judged], np.ptp(sketches.t[judged], axis=1)
        velocity = (tracks[:, -1] - tracks[:, 0]) / durations
        if (speed := float(np.median(np.abs(velocity)))) > _TOO_FAST:
            mph = f"{speed * 15 / 22:,.0f} mph"
            return f"the usual speed is {mph}. Are the positions in {larger}? Or is the frame rate or time unit wrong?"
        if not sketches.given.degrees and (fault := _too_slow(tracks, velocity, feet)):
            return fault
    if width * feet > _TOO_WIDE or length * feet > _TOO_LONG:
        size = f"{width:g} wide" if width * feet > _TOO_WIDE else f"{length:g} long"
        return f"the usual vehicle is {size}. Are the sizes in {larger}? Or are length and width swapped?"
    return None


def lane_fault(sketches: Sketches, along: Floats, across: Floats, feet: float) -> str | None:
    """`along` and `across` are in feet, like the tracks."""
    numbers = np.unique(sketches.y)
    if len(numbers) > 1 and not (numbers % 1).any() and np.median(np.diff(numbers)) == 1:
        stays = np.mean(sketches.y[:, 1:] == sketches.y[:, :-1])
        if len(numbers) <= 12 and stays > 0.95 and np.abs(numbers).max() <= 20:
            seen = ", ".join(f"{number:g}" for number in numbers)
            return f"y is only ever {seen}: if it is a lane number, name its column with --columns lane=NAME"
    gaps = _lane_gaps(along, across)
    spacing, speeds = statistics.median_low(gaps or [np.nan]), np.ptp(along, axis=1) / np.ptp(sketches.t, axis=1)
    in_feet = _usual(sketches.width) > _METRIC_WIDTH or np.quantile(speeds, 0.9) > _TOO_FAST * 0.3048
    if feet == 1 and 2.6 < spacing < 4.4 and not in_feet:
        return f"the lanes are {spacing:.1f} apart, which is narrow in feet: are they in metres? Give --units metres"
    return None


def shape_fault(chords: Chords, line: Centreline | None) -> str | None:
    """With no line, the road is the x axis."""
    if not len(chords.track):
        return None
    heading = 1.0 if line is None else line.heading(line.to_road((chords.start + chords.end) / 2)[0])
    moves = chords.steps / heading
    crosswise = np.bincount(chords.track, slant(moves) > _ACROSS) > np.bincount(chords.track) / 4
    onwards, sideways = (np.abs(np.bincount(chords.track, each)) for each in (moves.real, moves.imag))
    veering = np.count_nonzero(sideways > np.maximum(_VEER, _VEER_SLOPE * onwards)) / chords.tracks
    crossing = np.count_nonzero(crosswise) / chords.tracks
    steps, same = chords.steps, chords.track[1:] == chords.track[:-1]
    turns = np.angle(steps[1:] / steps[:-1])
    tight = same & (np.abs(turns) * _TIGHTEST_BEND > np.abs(steps[1:])) & (np.abs(turns) < 2.5)
    turning = len(np.unique(chords.track[1:][tight])) / chords.tracks
    if crossing * chords.tracks > 1 and crossing >= _CROSSING:
        sign = f"{crossing:.0%} of the moving tracks cross the main direction of motion"
    elif line is not None and turning > 0.25:
        sign = f"{turning:.0%} of the moving tracks turn sharply"
    elif veering > _VEERING and chords.tracks > 2 * _FEW:
        sign = f"{veering:.0%} of the moving tracks veer off the main direction of motion"
    else:
        return None
    return (
        f"{sign}: this looks like a junction or a roundabout, and lanestitch follows one road. Keep the tracks of one "
        "road, or give each road a corridor; for a hairpin or a loop, give --centreline"
    )


def doubts(sketches: Sketches, along: Floats, across: Floats, feet: float) -> Iterator[str]:
    """What is odd, but may be true."""
    if (width := _usual(sketches.width)) * feet < _METRIC_WIDTH:
        yield f"the usual vehicle is {width:g} wide, narrow for feet; if it is metres, add --units metres"
    speeds = np.ptp(along, axis=1) / np.ptp(sketches.t, axis=1)
    if not (sketches.t % 1).any() and np.median(sketches.samples) > 10 and np.quantile(speeds, 0.9) < 15:
        yield "all is slow, and the times are whole: if they are frames, give --columns frame=NAME and --frame-rate"
    travel = along[:, -1] - along[:, 0]
    one_way = travel * (np.sign(travel).sum() or 1) >= 0
    along, across = along[one_way], across[one_way]
    zoom = max(1.0, float(np.ptp(np.quantile(np.median(across, axis=1), [0.05, 0.95]))) / _FOUR_LANES)
    gaps = _lane_gaps(along, across / zoom)
    # Two lanes may have an empty one between them.
    if gaps and (spacing := zoom * min(gaps)) > _WIDEST_LANE and (len(gaps) > 1 or np.median(speeds) > 110):
        yield f"the lanes are {spacing / feet:.0f} apart, too far for a road. Are the positions in {_larger(feet)}?"


def _larger(feet: float) -> str:
    return f"{'feet (leave out --units metres), ' * (feet > 1)}{_PIXELS}, or {_SMALL_UNITS}"


def _is_clock(seconds: Floats) -> bool:
    """Whether these are hhmmss: many lie on both sides of a hundred, and none in the forty before it."""
    within, minute = seconds % 100, seconds // 100
    if within.max() >= 60 or (minute % 100).max() >= 60 or not 0 <= minute.min() <= minute.max() < 2400:
        return False
    ending = minute[within > 59]
    return bool(np.isin(ending + np.where(ending % 100 == 59, 41, 1), minute[within < 1]).any())


def _too_slow(tracks: Points, velocity: Points, feet: float) -> str | None:
    """A jam is slow too, but it fills a long road; and a parked vehicle jitters, where these move steadily."""
    x, y = tracks.real / feet, tracks.imag / feet
    for values, speeds, others in (x, velocity.real, velocity.imag), (y, velocity.imag, velocity.real):
        steady = np.abs(values[:, -1] - values[:, 0]) > 0.8 * np.abs(np.diff(values)).sum(axis=1)
        fastest = np.quantile(np.abs(speeds), 0.9) / feet
        if steady.mean() > 0.6 and fastest < _CRAWL and np.median(np.abs(others)) < 2 * _CRAWL:
            moves = f"nothing moves faster than {fastest:.2g} a second"
            if max(np.ptp(x), np.ptp(y)) < 1 and fastest < 2e-3 and max(np.abs(x).max(), np.abs(y).max()) <= 360:
                return f"{moves}: if x and y are degrees, name them with --columns longitude=NAME,latitude=NAME"
            if np.ptp(values) < _NO_ROAD:
                units = "miles or kilometres (end the column's name in _mi or _km), degrees, or shares of an image"
                return f"{moves}. Are the positions in {units}?"
            if steady.mean() > 0.9 and np.quantile(np.abs(velocity), 0.9) < _CRAWL / 3:
                return f"{moves}. Are the times in milliseconds (--time-unit), or frames (--frame-rate)?"
    return None


def _lane_gaps(along: Floats, across: Floats) -> list[float]:
    """None unless the tracks keep to a few narrow bands that run side by side, as those of two cameras would not."""
    order = np.median(across, axis=1).argsort()[:: max(1, len(across) // 200)]
    places = np.median(across[order], axis=1)
    stretches = np.digitize(along[order], np.quantile(along, np.linspace(0, 1, 9)[1:-1]))
    # The gaps between bands hold hardly any track.
    skip = 1 + len(places) // 50
    sparse = np.append(places[skip:] - places[:-skip] > 1.2, np.zeros(skip, bool))[: len(places)]
    bands = np.split(np.arange(len(places)), np.flatnonzero(sparse) + 1)
    bands = [each for each in bands if len(each) >= max(2, len(places) / 20) and len(np.unique(stretches[each])) >= 7]
    gaps: list[float] = np.diff([np.median(places[band]) for band in bands]).tolist()
    return gaps if sum(map(len, bands)) >= 0.7 * len(places) else []


def _usual(sizes: Floats) -> float:
    known = sizes[np.isfinite(sizes)]
    return float(np.median(known)) if len(known) >= _FEW else np.nan
