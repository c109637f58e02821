"""The preview of every road of one process."""

import math
from collections import defaultdict

from lanestitch.stream.assembly.partition import Vehicles
from lanestitch.stream.corridor.partition import RoadKey, Roads
from lanestitch.stream.corridor.stitching import Road
from lanestitch.stream.preview.drawing import Drawing
from lanestitch.stream.preview.scout import Scout
from lanestitch.stream.preview.strands import Placer, Strands
from lanestitch.stream.records.legs import Vehicle
from lanestitch.stream.records.pieces import OFFSET, Piece
from lanestitch.stream.records.public import Trajectory
from lanestitch.stream.segment.partition import Segments
from lanestitch.stream.segment.stitching import Segment
from lanestitch.stream.stage.stage import Context
from lanestitch.stream.stage.status import new_timings


class Preview:
    """It remembers its last call, and holds nothing before the first."""

    def __init__(self, context: Context, segments: Segments, roads: Roads, vehicles: Vehicles) -> None:
        self._context = context._replace(timings=new_timings())
        self._segments, self._roads, self._vehicles = segments, roads, vehicles
        self._memory: dict[RoadKey, tuple[Scout, Drawing]] = {}

    def trajectories(self) -> list[Trajectory]:
        roads = defaultdict[RoadKey, dict[str, Segment]](dict)
        for (corridor, direction, name), segment in sorted(self._segments.segments.items()):
            roads[corridor, direction][name] = segment
        # A segment that has fallen silent moves no watermark, and its last fragments must show all the same.
        until = max((segment.watermark for segment in self._segments.segments.values()), default=-math.inf)
        return [trajectory for key, own in roads.items() for trajectory in self._of_road(key, own, until)]

    def forget(self) -> None:
        self._memory.clear()

    def _of_road(self, key: RoadKey, segments: dict[str, Segment], until: float) -> list[Trajectory]:
        if key not in self._memory:
            self._memory[key] = Scout(self._context, *key), Drawing(self._context, *key)
        (scout, drawing), road, strands = self._memory[key], self._roads.roads.get(key), Strands()
        if road:
            recording = self._roads.recordings[key].ended
            strands.add_road(road, lambda number: self._vehicles.held(Vehicle(*key, recording, number)))
        for name, segment in segments.items():
            strands.add_segment(segment, name, until)
        # The middle watermark, as one segment may be silent, and another's clock far ahead.
        now = sorted(segment.watermark for segment in segments.values())[len(segments) // 2]
        marked = min(now, *(segment.oldest_open for segment in segments.values()))
        horizon, placed = max(now - self._context.settings.max_fragment_duration, marked), _placer(road)
        return drawing.draw(scout.join(strands.all, horizon, placed), placed)


def _placer(road: Road | None) -> Placer:
    cameras = {camera.name: camera for camera in road.stage.calibration.cameras()} if road else {}
    frame = road.stage.instrument.frame if road else (0.0, 0.0, 0.0)

    def placed(piece: Piece) -> Piece:
        if piece.frame is not None:
            return piece
        camera = cameras.get(piece.segment)
        return piece.shifted(OFFSET.pack(*(camera.offset_at(piece.start) if camera else (0, 0, 0))), frame)

    return placed
