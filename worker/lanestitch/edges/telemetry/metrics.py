"""Every Prometheus metric, declared once, and the calls by which a worker reports to them.

For each partition that it owns, a worker calls `restored` with every new task, `committed` or `aborted` after every
transaction, `observe` after each commit and about once a second when there is none, and `revoked` at the end.
"""

import hashlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Literal

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from lanestitch.edges.text import one_line
from lanestitch.stream.records.findings import Finding
from lanestitch.stream.records.public import Reason, Reject, Trajectory
from lanestitch.stream.stage.status import Status

STAGES = ("segment", "corridor", "assembly")
MAX_SERIES = 200
"""Of one metric on one partition. Further corridors and segments are added up under the name `OTHER`."""
OTHER = "(other)"

_LONGEST_NAME = 64
_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, float("inf"))

Labels = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Family:
    """One metric. Those that are labelled with a partition go when it is revoked."""

    name: str
    kind: Literal["counter", "gauge", "histogram"]
    labels: Labels
    doc: str


FAMILIES: list[Family] = []


def _declare(name: str, kind: Literal["counter", "gauge", "histogram"], labels: str, doc: str) -> Family:
    FAMILIES.append(Family(f"lanestitch_{name}", kind, tuple(labels.split()), doc))
    return FAMILIES[-1]


_PARTITION = "stage partition"
_SEGMENT = "stage partition corridor direction segment"
_CAMERA = f"{_SEGMENT} camera"

_FRAGMENTS = _declare("fragments_total", "counter", _SEGMENT, "Fragments taken in.")
_LATE = _declare(
    "late_fragments_total", "counter", _SEGMENT, "Fragments that came behind the watermark, or their road."
)
_TRAJECTORIES = _declare("trajectories_total", "counter", "", "Trajectories committed.")
_REJECTS = _declare("rejects_total", "counter", "reason", "Rejects committed.")
_SEGMENT_REJECTS = _declare(
    "segment_rejects_total", "counter", f"{_PARTITION} corridor segment reason", "Rejects that name a segment."
)
_LINKS = _declare("links_total", "counter", _SEGMENT, "Links settled.")
_DOUBTFUL = _declare("doubtful_links_total", "counter", _SEGMENT, "Links settled with a confidence under 0.99.")
_CHAINS = _declare("chains_total", "counter", _SEGMENT, "Chains settled: one for each vehicle, and one for each break.")
_LAG = _declare("consumer_lag_records", "gauge", _PARTITION, "Offsets between the worker and the end of the log.")
_DELAY = _declare("watermark_delay_seconds", "gauge", _SEGMENT, "How far the watermark is behind the wall clock.")
_SILENCE = _declare(
    "segment_silence_seconds", "gauge", _SEGMENT, "Time since the segment's last new record or a restore."
)
_IDLE = _declare("segment_idle", "gauge", _SEGMENT, "1 while the segment is declared idle.")
_UNHEARD = _declare("segment_unheard", "gauge", _SEGMENT, "1 for a segment of the roster that has never sent.")
_BEHIND = _declare("segment_behind_seconds", "gauge", _SEGMENT, "How far the segment trails the others of its road.")
_SPLIT = _declare("segment_split", "gauge", _SEGMENT, "1 while the segment's records go to several partitions.")
_WAITING = _declare("road_waiting_seconds", "gauge", _SEGMENT, "How long a road has had input and not advanced.")
_FAULT = _declare("fault_since_seconds", "gauge", f"{_CAMERA} kind", "The Unix time at which a lasting fault began.")
_DARK = _declare("dark_length", "gauge", _CAMERA, "Of a stretch where nothing is seen, in `stitching.units`.")
_CLOCK = _declare("camera_clock_error_seconds", "gauge", _CAMERA, "How far a camera's clock is ahead of most.")
_ALONG = _declare("camera_error_along", "gauge", _CAMERA, "Its x less that of most cameras, in `stitching.units`.")
_ACROSS = _declare("camera_error_across", "gauge", _CAMERA, "The same of its y.")
_OPEN = _declare("open_fragments", "gauge", _SEGMENT, "Fragments held, in memory or in scratch files.")
_NODES = _declare("graph_nodes", "gauge", _SEGMENT, "Nodes of the live graph.")
_EDGES = _declare("graph_edges", "gauge", _SEGMENT, "Edges of the live graph.")
_STEPS = _declare("step_seconds_total", "counter", f"{_PARTITION} step", "Time spent in each step of the algorithm.")
_COMMITS = _declare("commit_seconds", "histogram", "stage", "Time to commit a transaction.")
_ABORTS = _declare("aborts_total", "counter", "stage", "Transactions that failed, each followed by a restore.")
_RESTORES = _declare("restore_seconds", "histogram", "stage", "Time to restore a partition from its checkpoint.")
_CHECKPOINT = _declare("checkpoint_bytes_total", "counter", _PARTITION, "Checkpoint bytes committed.")
_OWNED = _declare("partitions", "gauge", "stage", "Partitions that this worker has restored and still owns.")
_READY = _declare("ready", "gauge", "", "1 while `/readyz` passes.")
_SETTINGS = _declare("settings_info", "gauge", "digest", "Always 1. Workers with the same stitching settings agree.")
_BUILD = _declare("build_info", "gauge", "version", "Always 1.")

Series = dict[Family, dict[Labels, float]]


@dataclass
class _Partition:
    """The series of one partition, labelled by what follows the stage and the partition."""

    counters: Series = field(default_factory=dict)
    gauges: Series = field(default_factory=dict)
    counted: dict[tuple[Family, Labels], float] = field(default_factory=dict)
    """How far the present task's own counters have been added in."""
    idle: dict[str, Series] = field(default_factory=dict)
    """Of a road's segments, by the partition that each is on. Only its road knows when one has moved or retired."""


class Metrics:
    """The worker's thread reports, the HTTP server's threads collect from `registry`."""

    def __init__(self, clock: Callable[[], float] = time.time, settings: str = "") -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._partitions: dict[tuple[str, str], _Partition] = {}
        # Counters start at zero: Prometheus sees no increase in a series that first appears with a count.
        self._totals: Series = {
            _TRAJECTORIES: {(): 0},
            _REJECTS: {(reason.value,): 0 for reason in Reason},
            _ABORTS: {(stage,): 0 for stage in STAGES},
            _SETTINGS: {(settings,): 1},
            _BUILD: {(version("lanestitch"),): 1},
        }
        self._times = {(family, stage): _Histogram() for family in (_COMMITS, _RESTORES) for stage in STAGES}
        self.is_ready: Callable[[], bool] = lambda: False
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def restored(self, stage: str, partition: int, seconds: float) -> None:
        """A new task has taken the partition over, with its counters at zero."""
        with self._lock:
            self._times[_RESTORES, stage].add(seconds)
            self._partition(stage, partition).counted = {}

    def committed(
        self, stage: str, partition: int, seconds: float, results: Iterable[object], checkpoint_bytes: int
    ) -> None:
        """Count the trajectories and rejects among a transaction's `results`."""
        with self._lock:
            counters = self._partition(stage, partition).counters
            self._times[_COMMITS, stage].add(seconds)
            _add(counters, _CHECKPOINT, (), checkpoint_bytes)
            for result in results:
                if isinstance(result, Trajectory):
                    self._totals[_TRAJECTORIES][()] += 1
                elif isinstance(result, Reject):
                    self._totals[_REJECTS][result.reason.value,] += 1
                    if result.segment is not None:
                        labels = _label(result.corridor), _label(result.segment), result.reason.value
                        _add(counters, _SEGMENT_REJECTS, labels, 1)

    def aborted(self, stage: str) -> None:
        with self._lock:
            self._totals[_ABORTS][stage,] += 1

    def observe(
        self, stage: str, partition: int, statuses: Iterable[Status], timings: Mapping[str, float], lag: int | None
    ) -> None:
        """Take in a task's `status()` and `timings`. `lag` is None while the end of the log is unknown."""
        gauges: Series = {} if lag is None else {_LAG: {(): lag}}
        counts: dict[tuple[Family, Labels], float] = {(_STEPS, (step,)): spent for step, spent in timings.items()}
        idle: dict[str, Series] = {}
        for status in statuses:
            labels = _label(status.corridor), str(status.direction), _label(status.segment)
            levels: dict[Family, float] = {_OPEN: status.open_fragments, _NODES: status.nodes, _EDGES: status.edges}
            totals = {_LINKS: status.links, _DOUBTFUL: status.doubtful_links, _CHAINS: status.chains}
            if status.segment is not None:
                levels[_SILENCE] = status.silent_for
                totals |= {_FRAGMENTS: status.fragments, _LATE: status.late}
            if status.watermark is not None and not status.idle:
                levels[_DELAY] = -status.watermark  # The time of the scrape is added, so a stuck worker shows it.
            if status.advanced is not None:
                levels[_WAITING] = max(self._clock() - status.advanced, 0) if status.waits_for else 0
            for family, level in levels.items():
                _add(gauges, family, labels, level)
            for feed in status.feeds:
                named = *labels[:-1], _label(feed.segment)
                if feed.partition is None:
                    _add(gauges, _UNHEARD, named, 1)
                    continue
                _add(idle.setdefault(str(feed.partition), {}), _IDLE, named, feed.state == "idle")
                _add(gauges, _BEHIND, named, feed.behind)
                _add(gauges, _SPLIT, named, feed.split)
                counts[_LATE, named] = counts.get((_LATE, named), 0) + feed.late
            _add_findings(gauges, status.findings)
            counts |= {(family, labels): total for family, total in totals.items()}
        with self._lock:
            own = self._partition(stage, partition)
            for key, count in counts.items():
                earlier = own.counted.get(key, 0)
                _add(own.counters, *key, count - earlier if count >= earlier else count)
            own.gauges, own.counted, own.idle = gauges, counts, idle

    def revoked(self, stage: str, partition: int) -> None:
        with self._lock:
            self._partitions.pop((stage, str(partition)), None)

    def collect(self) -> Iterator[Metric]:
        """What prometheus_client calls for a scrape."""
        with self._lock:
            return iter([self._collect(family) for family in FAMILIES])

    def _collect(self, family: Family) -> Metric:
        if family.kind == "histogram":
            histogram = HistogramMetricFamily(family.name, family.doc, labels=family.labels)
            for stage in STAGES:
                times = self._times[family, stage]
                histogram.add_metric([stage], times.buckets(), times.seconds)
            return histogram
        series = dict(self._totals.get(family, {}))
        if family is _OWNED:
            series = {(stage,): sum(owned == stage for owned, _ in self._partitions) for stage in STAGES}
        elif family is _READY:
            series = {(): self.is_ready()}
        for place, own in self._partitions.items():
            values = own.counters.get(family) or own.gauges.get(family, {})
            series |= {place + labels: value for labels, value in values.items()}
            for partition, gauges in own.idle.items():
                series |= {("segment", partition, *labels): value for labels, value in gauges.get(family, {}).items()}
        if family is _DELAY:
            series = {labels: self._clock() + value for labels, value in series.items()}
        kind = CounterMetricFamily if family.kind == "counter" else GaugeMetricFamily
        metric = kind(family.name, family.doc, labels=family.labels)
        for labels, value in series.items():
            metric.add_metric(labels, value)
        return metric

    def _partition(self, stage: str, partition: int) -> _Partition:
        return self._partitions.setdefault((stage, str(partition)), _Partition())


class _Histogram:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._counts = dict.fromkeys(_BUCKETS, 0)

    def add(self, seconds: float) -> None:
        self.seconds += seconds
        for bound in self._counts:
            self._counts[bound] += seconds <= bound

    def buckets(self) -> list[tuple[str, float]]:
        return [(str(bound).replace("inf", "+Inf"), count) for bound, count in self._counts.items()]


def _add_findings(gauges: Series, findings: Iterable[Finding]) -> None:
    """Faults go first, so that they keep their names when a metric is full."""
    for finding in sorted((each for each in findings if each.until is None), key=lambda each: not each.is_fault):
        camera = _label(finding.camera) or f"near {round((finding.begin + finding.end) / 200) * 100}"
        labels = _label(finding.corridor), str(finding.direction), _label(finding.segment), camera
        if finding.is_fault:
            _add(gauges, _FAULT, (*labels, finding.kind), finding.since)
        if finding.kind == "dark":
            _add(gauges, _DARK, labels, finding.end - finding.begin)
        elif finding.kind in ("offset", "healthy"):
            for family, amount in (_CLOCK, finding.clock), (_ALONG, finding.along), (_ACROSS, finding.across):
                _add(gauges, family, labels, amount)


def _add(series: Series, family: Family, labels: Labels, amount: float) -> None:
    """Add to one series or, when the metric is full, to the one that stands for all the others."""
    values = series.setdefault(family, {})
    if labels not in values and len(values) >= MAX_SERIES:
        named = zip(family.labels[-len(labels) :], labels, strict=True)
        labels = tuple(OTHER if name in ("corridor", "segment", "camera") else label for name, label in named)
    if family in (_DELAY, _SILENCE, _IDLE, _BEHIND, _SPLIT, _WAITING):
        values[labels] = max(values.get(labels, amount), amount)
    elif family in (_FAULT, _CLOCK, _ALONG, _ACROSS):
        values[labels] = max(values.get(labels, amount), amount, key=abs)
    else:
        values[labels] = values.get(labels, 0) + amount


def _label(name: str | None) -> str:
    """A producer's name for something, cut to a bounded length but still apart from every other name."""
    if name is None or (len(name) <= _LONGEST_NAME and name.isprintable()):
        return name or ""
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:8]
    return f"{one_line(name[:_LONGEST_NAME])[: _LONGEST_NAME - 9]}~{digest}"
