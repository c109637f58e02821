"""The page in Chromium: how fluid a long recording is, and how soon a live fragment shows."""

import math
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.bench import MILE, Bench
from benchmarks.deployment import LANESTITCH, Deployment
from benchmarks.figures import Figure
from benchmarks.viewing import Page, Viewer, chromium, viewing
from lanestitch.edges.files import open_writer
from lanestitch.lab.simulation import Scene, sightings
from lanestitch.stream.records.public import Fragment
from lanestitch.stream.records.settings import Settings
from lanestitch.stream.stitcher import Stitcher

_TILE = Scene(traffic="stop-and-go", length=MILE, lanes=4, rate=2, duration=300)
_MILES, _TILES = 4, 12
_LIVE = ("--traffic=stop-and-go", f"--length={MILE}", "--lanes=4", "--segments=2")
_PROBES, _PROBE_EVERY = 20, 3.0
_FRAMES = 240

_TOUR = """
    const { pan, zoom } = await import("./diagram.js"), stamps = [], third = arguments[0] / 3;
    for (let frame = 0; frame < 3 * third; frame++) {
      const factor = 0.94 ** (frame < third ? 1 : -1);
      frame < third || frame >= 2 * third ? zoom(factor, factor) : pan(0.02, 0.01);
      stamps.push(await new Promise(requestAnimationFrame));
    }
    return stamps
"""


def long_recording(bench: Bench) -> Iterator[Figure]:
    """`view` on an hour of four jammed miles: copies of five minutes of one mile, as trajectories at 2 Hz."""
    stitcher, peaks = Stitcher(Settings()), []
    tile = [one for each in sightings(bench.scaled(_TILE)) for one in stitcher.add(each.fragment)] + stitcher.finish()
    with chromium() as browser:
        for tiles in _TILES // 4, _TILES:
            with open_writer(file := bench.folder / "tiled.avro", "trajectories") as writer:
                for later, further, one in product(range(tiles), range(_MILES), tile):
                    times, places = (
                        one.timestamp + later * bench.scaled(_TILE).duration,
                        one.x_position + further * MILE,
                    )
                    writer.write(replace(one, id=f"{later}-{further}-{one.id}", timestamp=times, x_position=places))
            with viewing("view", file) as viewer:
                loaded, page = _cpu(viewer), Page(browser, viewer.address)
                page.settle()
                figures = list(_tour(page))
                peaks.append(_peak(viewer))
                browser.get("about:blank")
    yield from figures
    yield Figure("view_load", "View: CPU to open the hour", loaded, "s")
    yield Figure("view_memory_quarter", "View: the server's memory, a quarter of an hour", peaks[0], "MB")
    yield Figure("view_memory", "View: the server's memory, the hour", peaks[1], "MB")


def _tour(page: Page) -> Iterator[Figure]:
    """From the whole recording down to half a minute, along, and back."""

    def busy() -> float:
        metrics = page.session.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
        return next(each["value"] for each in metrics if each["name"] == "ThreadTime")

    page.session.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
    before, frames = busy(), np.diff(page.run(_TOUR, _FRAMES))
    yield Figure("view_frame_cpu", "View: the page's CPU for a frame", 1000 * (busy() - before) / _FRAMES, "ms")
    yield Figure("view_frame", "View: time between frames, median", float(np.median(frames)), "ms")
    yield Figure(
        "view_frame_slow", "View: time between frames, 95th percentile", float(np.quantile(frames, 0.95)), "ms"
    )
    page.settle()
    began = time.monotonic()
    page["#fit"].click()
    page.settle()
    yield Figure("view_sharp", "View: until the whole hour is sharp", time.monotonic() - began, "s")
    page.session.execute_cdp_cmd("Performance.disable", {})


def live_delay(bench: Bench) -> Iterator[Figure]:
    """`view --live` on a jammed mile at 10 Hz: from a fragment's end until its pixels are on the page."""
    with closing(Deployment(bench.servers, *bench.new_prefix()).create_topics()) as deployment, chromium() as browser:
        command = [*LANESTITCH, "simulate", "--live", *_LIVE, *deployment.flags()]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as cameras:
            try:
                with viewing("view", "--live", *deployment.flags()) as viewer:
                    page = Page(browser, viewer.address)
                    page.wait_until(lambda: page.run("return state.road?.counts.fragment > 1000"))
                    page.wait_until(lambda: not page.texts("#notices .busy"))
                    began, cpu = time.monotonic(), _cpu(viewer)
                    delays = [_probe(deployment, page, n) for n in range(math.ceil(_PROBES * min(bench.scale, 1)))]
                    share = (_cpu(viewer) - cpu) / (time.monotonic() - began)
            finally:
                cameras.kill()
    yield Figure("live_delay", "Live view: delay, median", statistics.median(delays), "s")
    yield Figure("live_delay_most", "Live view: delay, longest", max(delays), "s", at_most=10)
    yield Figure("live_cpu", "Live view: the server's share of a core", 100 * share, "%")


def _probe(deployment: Deployment, page: Page, number: int) -> float:
    """A vehicle stands short of the road, where nothing else is drawn."""
    end, x = time.time(), -200.0 * (1 + number % 4)
    times = end + np.linspace(-2, 0, 21)
    deployment.publish([Fragment(f"probe{number}", times, x + times - end, np.full(21, 6.0), 1, "simulated", "seg0")])
    page.wait_until(lambda: (ink := page.ink(end - 1, x)) and ink[0] > ink[2] + 80)
    delay = time.time() - end
    time.sleep(max(_PROBE_EVERY - delay, 0))
    return delay


def _cpu(viewer: Viewer) -> float:
    user, system = Path(f"/proc/{viewer.process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / 100


def _peak(viewer: Viewer) -> float:
    status = Path(f"/proc/{viewer.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
