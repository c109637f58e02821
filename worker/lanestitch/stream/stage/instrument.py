"""A road's cameras, put together from the segments' surveys and from what the corridor stage finds between them."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from lanestitch.association.calibration.cameras import Camera, shared_frame
from lanestitch.association.calibration.evidence import Offset, is_fault
from lanestitch.association.darkness.stretches import DarkStretch
from lanestitch.stream.records.findings import Finding
from lanestitch.stream.wire.surveys import Survey, decode_survey

_SEPARABLE = 0.06  # Seconds of uncertainty in a clock.
_COMPARED = 10.0  # Beyond this, nothing is known of a seam.
_ONE_CHANGE = 20.0  # Seconds within which both stages may date one change.


class Instrument:
    def __init__(self, corridor: str, direction: int, feet: float) -> None:
        self.surveys: dict[str, bytes] = {}
        """The latest of each segment."""
        self.frame: Offset = (0.0, 0.0, 0.0)
        """The offset that most cameras share."""
        self._opened: dict[str, Survey] = {}
        self._road, self._feet = (corridor, direction), feet

    def take(self, segment: str, survey: bytes) -> None:
        self.surveys[segment], self._opened[segment] = survey, decode_survey(survey)

    def find_frame(self, segments: Sequence[Camera]) -> None:
        self.frame = shared_frame([camera for _, camera in self._cameras(segments)])

    def findings(self, segments: Sequence[Camera], dark: Sequence[DarkStretch]) -> tuple[Finding, ...]:
        """Of every camera, and of every dark stretch, given what the corridor stage itself has found."""
        cameras = self._cameras(segments)
        frame, found = shared_frame([camera for _, camera in cameras]), list[Finding]()
        seams = pairwise([math.inf, *(camera.uncertainty for _, camera in cameras[1:]), math.inf])
        for (segment, camera), separable in zip(cameras, _separable([each for _, each in cameras], frame), strict=True):
            found += self._of_camera(segment, camera, frame, separable, min(next(seams)) < math.inf)
        for begin, end, since, until in _merged([*dark, *(each for one in self._opened.values() for each in one.dark)]):
            found.append(
                Finding(*self._road, "dark", *self._span(begin, end), since, until if until < math.inf else None)
            )
        return tuple(sorted(found, key=lambda finding: (finding.begin, finding.since, finding.kind)))

    def _cameras(self, segments: Sequence[Camera]) -> list[tuple[str, Camera]]:
        wholes, cameras = {segment.name: segment for segment in segments}, []
        for name, survey in self._opened.items():
            for place, camera in enumerate(survey.cameras):
                cameras.append((name, camera.within(wholes[name], place == 0) if name in wholes else camera))
        return sorted(cameras, key=lambda each: (each[1].begin, each[0]))

    def _of_camera(
        self, segment: str, camera: Camera, frame: Offset, separable: bool, compared: bool
    ) -> Iterator[Finding]:
        feet, (_, direction) = self._feet, self._road
        untils = [*(spell[0] for spell in camera.spells[1:]), None]
        for spell, until in zip(camera.spells, untils, strict=True):
            clock, along, across = offset = _less(spell, frame)
            if until is None or (is_fault(offset) and until > spell[0] + _ONE_CHANGE):
                shift = camera.spells[-1][2] - frame[1]
                where = (
                    *self._span(camera.begin - shift, camera.end - shift),
                    round(spell[0], 1),
                    until and round(until, 1),
                )
                amounts = round(clock, 3) + 0.0, round(along * direction / feet, 2) + 0.0, round(across / feet, 2) + 0.0
                kind = "offset" if is_fault(offset) else "healthy" if compared else "unchecked"
                yield Finding(*self._road, kind, *where, segment, camera.name, *amounts, separable)  # type: ignore[arg-type]
        if camera.lost is not None:
            span = self._span(camera.begin, camera.end)
            yield Finding(
                *self._road, "mismatch", *span, round(camera.lost, 1), None, segment, camera.name, separable=False
            )

    def _span(self, begin: float, end: float) -> tuple[float, float]:
        low, high = sorted(round(x * self._road[1] / self._feet, 1) for x in (begin, end))
        return low, high


def _less(spell: Sequence[float], frame: Sequence[float]) -> Offset:
    return spell[1] - frame[0], spell[2] - frame[1], spell[3] - frame[2]


def _separable(cameras: Sequence[Camera], frame: Offset) -> list[bool]:
    """Which are joined to the healthy cameras by seams at which a clock can be told from a shift."""
    cuts = [
        after.uncertainty > (_SEPARABLE if is_fault(_less(after.spells[-1], before.spells[-1][1:])) else _COMPARED)
        for before, after in pairwise(cameras)
    ]
    groups = list(accumulate(cuts, initial=0))[: len(cameras)]
    healthy = [
        group for group, each in zip(groups, cameras, strict=True) if not is_fault(_less(each.spells[-1], frame))
    ]
    return [not any(cuts) or (2 * len(healthy) >= len(cameras) and group in healthy) for group in groups]


def _merged(stretches: Sequence[DarkStretch]) -> list[tuple[float, float, float, float]]:
    """Both stages may see one stretch."""
    merged: list[tuple[float, float, float, float]] = []
    for begin, end, since, until, _ in sorted(stretches):
        for other in [each for each in merged if each[1] > begin and each[2] < until and since < each[3]]:
            merged.remove(other)
            begin, end, since, until = (
                min(begin, other[0]),
                max(end, other[1]),
                min(since, other[2]),
                max(until, other[3]),
            )
        merged.append((begin, end, since, until))
    return merged
