"""The viewer as a process, and its page in real Chromium. The tests use them too."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from selenium.webdriver import Chrome, ChromeOptions, ChromeService
from selenium.webdriver.remote.webelement import WebElement

from lanestitch.errors import LanestitchError

PATIENCE = 120.0

_FLAGS = (
    "--headless",
    "--disable-gpu",  # Or a machine with none would emulate one, which is slower.
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)

_PLACE = """
    const { t0, t1, x0, x1 } = state.view, { plotArea } = await import("./diagram.js");
    const { left, top, width, height } = plotArea(), canvas = document.getElementById("diagram");
    const u = Math.round(left + (width * (arguments[0] - t0)) / (t1 - t0));
    const v = Math.round(top + (height * (x1 - arguments[1])) / (x1 - x0));
"""


class NoBrowser(LanestitchError):
    pass


class Viewer(NamedTuple):
    process: subprocess.Popen[str]
    address: str

    def ask(self, question: str) -> Any:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.address + question) as answer:
            return json.load(answer)


@contextmanager
def viewing(*arguments: object) -> Iterator[Viewer]:
    """Run a command that serves the page, until the block ends."""
    command = [sys.executable, "-m", "lanestitch", *map(str, arguments), "--port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            if not (found := next(filter(None, (re.search(r"http://\S+", line) for line in process.stdout)), None)):
                raise LanestitchError(f"the viewer ended with status {process.wait()}")
            yield Viewer(process, found[0])
        finally:
            process.terminate()


@contextmanager
def chromium(width: int = 1400, height: int = 850, scale: float = 1) -> Iterator[Chrome]:
    """Both programs are named, so that Selenium downloads neither."""
    browser, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (browser and driver):
        raise NoBrowser("the page is tested in a browser: install chromium and chromium-driver")
    options = ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in *_FLAGS, *["--no-sandbox"] * (os.geteuid() == 0):  # Its sandbox refuses to run as root.
        options.add_argument(flag)
    with Chrome(options, ChromeService(driver)) as session:
        session.set_script_timeout(PATIENCE)
        screen = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        session.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        yield session


class Page:
    def __init__(self, session: Chrome, address: str) -> None:
        self.session = session
        session.get(address)

    def __getitem__(self, selector: str) -> WebElement:
        return self.session.find_element("css selector", selector)

    def run(self, script: str, *arguments: object) -> Any:
        """The body of an async function, which sees the page's `state` and can `change` it."""
        body = f"const {{ state, change }} = await import('./state.js'); {script}"
        return self.session.execute_script(f"return (async () => {{ {body} }})()", *arguments)

    def texts(self, selector: str) -> list[str]:
        script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.innerText)"
        return list(self.session.execute_script(script, selector))

    def point(self, time: float, x: float) -> list[int]:
        """Where in the window the diagram has this time and place."""
        script = "const { x, y } = canvas.getBoundingClientRect(); return [x + u, y + v].map(Math.round)"
        return self.run(_PLACE + script, time, x)

    def ink(self, time: float, x: float) -> tuple[int, ...] | None:
        """The strongest red, green and blue of the diagram around there, or None if nothing is drawn."""
        data = self.run(_PLACE + 'return [...canvas.getContext("2d").getImageData(u - 3, v - 3, 7, 7).data]', time, x)
        *colour, opacity = max((data[at : at + 4] for at in range(0, len(data), 4)), key=lambda pixel: pixel[3])
        return tuple(colour) if opacity > 80 else None

    def wait_until(self, condition: Callable[[], Any]) -> Any:
        deadline = time.monotonic() + PATIENCE
        while not (outcome := condition()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"the page says: {self.texts('header, main')}")
            time.sleep(0.1)
        return outcome

    def settle(self) -> None:
        """Return once all is loaded, and the diagram shows what the controls say."""
        script = """
            for (const _ of "12") await new Promise(requestAnimationFrame);
            const isLoaded = state.outline?.notices.every(({ level }) => level !== "busy");
            return isLoaded && !document.querySelector("[aria-busy=true]")
        """
        self.wait_until(lambda: self.run(script))
