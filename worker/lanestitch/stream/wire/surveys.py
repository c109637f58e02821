"""What a segment has found of its cameras, as bytes for a piece or a checkpoint."""

from typing import NamedTuple

from lanestitch.association.calibration.cameras import Camera
from lanestitch.association.darkness.stretches import DarkStretch
from lanestitch.stream.wire.internal import read, write


class Survey(NamedTuple):
    cameras: list[Camera]
    dark: list[DarkStretch]


def encode_survey(survey: Survey) -> bytes:
    cameras = [camera._asdict() | {"spells": [*map(list, camera.spells)]} for camera in survey.cameras]
    return write("survey", {"cameras": cameras, "dark": [*map(list, survey.dark)]})


def decode_survey(payload: bytes) -> Survey:
    datum = read("survey", payload)
    cameras = [Camera(**camera | {"spells": [*map(tuple, camera["spells"])]}) for camera in datum["cameras"]]
    return Survey(cameras, [DarkStretch(*stretch) for stretch in datum["dark"]])
