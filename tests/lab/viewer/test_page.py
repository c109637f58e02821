"""The page in real Chromium, served by the command."""

import re

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from benchmarks.viewing import Page, viewing
from lanestitch.edges.files import open_writer
from lanestitch.lab.viewer.server import serve
from lanestitch.stream.records.findings import Finding
from lanestitch.stream.stitcher import Stitcher
from tests.lab.viewer.tracks import START, seen

MARKUP = '<img src=x onerror="document.title=1">&amp;'
FAST, SLOW = {"speed": 90.0}, {"speed": 15.0, "y": 18.0}
GAP, GHOST = (7.0, 630.0), (30.2, 718.0)
"""Seconds and feet."""


@pytest.fixture(scope="module")
def viewer(tmp_path_factory):
    fragments = [
        seen("fast-a", 0, 5, camera=MARKUP, **FAST),
        seen(MARKUP, 9, 12, vehicle_class=MARKUP, **FAST),
        *(seen(f"slow-{at}", 20 * at, 20 * at + 19.5, **SLOW) for at in range(3)),
        seen("ghost", 7.8, 8.2, enters=22.2, **FAST),
        seen("back", 0, 10, direction=-1, speed=-60.0, y=-6.0, corridor="z" + MARKUP),
    ]
    file = tmp_path_factory.mktemp("page") / "<b>.jsonl"
    with open_writer(file, "fragments") as writer:
        for fragment in fragments:
            writer.write(fragment)
    with viewing("view", file) as viewer:
        yield viewer


@pytest.fixture
def page(browser, viewer):
    page = Page(browser, viewer.address)
    page.settle()
    yield page
    assert browser.get_log("browser") == []


def ink(page, seconds, feet):
    page.settle()
    return page.ink(START + seconds, feet)


def point(page, seconds, feet):
    return page.point(START + seconds, feet)


def at(page, seconds, feet):
    actions = ActionChains(page.session, duration=0)
    actions.w3c_actions.pointer_action.move_to_location(*point(page, seconds, feet))
    return actions


def press(page, keys):
    ActionChains(page.session).send_keys(keys).perform()
    page.settle()


def says(page, selector, text):
    page.wait_until(lambda: text in "\n".join(page.texts(selector)))


def test_speed_has_a_colour_and_a_legend_and_a_lane_stands_alone(page):
    assert page["#counts"].text == "6 fragments · 2 trajectories · 1 reject"
    assert "70 mph" in page["#legend"].text
    (fast_red, _, fast_blue), (slow_red, _, slow_blue) = ink(page, 3, 270), ink(page, 45, 675)
    assert fast_blue > fast_red + 50
    assert slow_red > slow_blue + 50
    assert ink(page, 20, 900) is None

    page["#colour [value=vehicle]"].click()
    assert ink(page, 45, 675) == pytest.approx(ink(page, 10, 150), abs=8)
    assert ink(page, 45, 675) != pytest.approx((slow_red, _, slow_blue), abs=8)
    page["#lane [value='1']"].click()
    assert (bool(ink(page, 3, 270)), ink(page, 45, 675)) == (True, None)


def test_before_and_after_and_rejects(page):
    assert (bool(ink(page, *GAP)), ink(page, *GHOST)) == (True, None)
    page["#stage [value=before]"].click()
    assert (ink(page, *GAP), bool(ink(page, *GHOST))) == (None, True)
    press(page, "br")
    assert ink(page, *GHOST) == pytest.approx((0xF0, 0x6F, 0xE0), abs=8)
    at(page, *GHOST).click().perform()
    says(page, "#vehicle", "false positive: it lasts 0.4 s")


def test_it_zooms_around_the_pointer_down_to_one_gap_and_pans(page):
    whole, (u, v) = page.run("return state.view"), point(page, *GAP)
    for _ in range(4):
        ActionChains(page.session).scroll_from_origin(ScrollOrigin.from_viewport(u, v), 0, -200).perform()
    page.settle()
    view = page.run("return state.view")
    assert view["t1"] - view["t0"] < 10
    assert point(page, *GAP) == pytest.approx([u, v], abs=5)
    assert ink(page, *GAP)
    u, v = point(page, *GAP)
    at(page, *GAP).click_and_hold().move_by_offset(90, 40).release().perform()
    assert point(page, *GAP) == pytest.approx([u + 90, v + 40], abs=1)
    assert page.run("return state.vehicle") is None
    page["#fit"].click()
    assert page.run("return state.view") == whole


def test_a_click_shows_the_vehicle_and_names_stay_text(page):
    at(page, 3, 270).click().perform()
    says(page, "#vehicle h2", "Trajectory")
    assert page.texts("#parts .id") == ["fast-a", MARKUP]
    assert page.texts("#parts small") == [f"{MARKUP}, 5.0 s", "3.0 s"]
    assert re.fullmatch(r"4\.0 s gap\s+[\d.]+%", *page.texts("#parts .link"))
    assert {"61 mph", "1,080 ft", f"15 ft {MARKUP}"} <= set(page.texts("#vehicle dd"))
    assert page.texts("#road option") == ["Direction +1", f"z{MARKUP}, direction −1"]  # noqa: RUF001
    assert (page.session.title, len(page.texts("img, #title b"))) == ("<b>.jsonl · lanestitch", 1)
    assert page.run("return performance.getEntriesByType('resource').every(({ name }) => name.startsWith(origin))")


def test_search_finds_fragments_and_trajectories_on_any_road(page):
    page["#text"].send_keys("slow")
    page.wait_until(lambda: page.texts("#matches .id") == ["slow-0", "slow-1", "slow-2"])
    page["#text"].send_keys("-1", Keys.ENTER)
    says(page, "#parts [aria-pressed=true]", "slow-1")
    (trajectory,) = page.texts("#vehicle > .id")
    press(page, "/back" + Keys.ENTER)
    says(page, "#parts", "back")
    assert page.run("return state.road.direction") == -1
    press(page, f"/{trajectory}{Keys.ENTER}")
    says(page, "#parts", "slow-2")
    press(page, "/nothing")
    says(page, "#matches", "No id begins so")


def test_it_steps_through_the_least_sure_links(page):
    confidences = []
    page.wait_until(lambda: len(page.texts("#links .link")) == 3)
    for number in 1, 2, 3:
        page["#next"].click()
        says(page, "#doubt", f"{number} of 3")
        script = "const link = state.vehicle?.links[state.link]; return link?.confidence >= arguments[0] && link"
        link = page.wait_until(lambda script=script: page.run(script, max(confidences, default=0)))
        view = page.run("return state.view")
        assert view["t0"] < link["time"] < view["t1"] < view["t0"] + 20
        confidences.append(link["confidence"])
    assert not page["#next"].is_enabled()


def test_the_road_from_above_plays_pauses_and_follows_the_slider(page):
    def cars():
        """The x of each, by the columns that have a strong colour."""
        page.settle()
        script = """
            const canvas = document.getElementById("plan"), { width, height } = canvas, { x0, x1 } = state.view;
            const { left, width: span } = (await import("./diagram.js")).plotArea(), found = [];
            const { data } = canvas.getContext("2d").getImageData(0, 0, width, height - 22);
            for (let at = 0; at < data.length; at += 4) {
              const x = x0 + ((((at / 4) % width) - left) * (x1 - x0)) / span;
              if (Math.abs(data[at] - data[at + 2]) > 70) found.push(x);
            }
            return found
        """
        return page.run(script)

    page.run(
        "const slider = document.getElementById('slider'); slider.value = 0.75; slider.oninput({ target: slider })"
    )
    time = page.run("return state.time") - START
    assert time == pytest.approx(0.75 * 59.5)
    car = page.wait_until(cars)
    assert (min(car), max(car)) == pytest.approx((15 * time, 15 * time + 15), abs=4)
    page["#play"].click()
    page.wait_until(lambda: page.run("return state.time") > START + time + 0.5)
    press(page, " ")
    assert page["#play"].text == "Play"
    assert min(cars()) == pytest.approx(15 * (page.run("return state.time") - START), abs=4)


def test_faults_are_marked_and_a_lost_server_is_told(browser, store):
    stitcher = Stitcher()
    stitcher.add(seen("a", 0, 20))
    store.add(*stitcher.finish(), "trajectory")
    store.show_findings([Finding("default", 1, "offset", 600, 900, START + 2, camera=MARKUP, clock=1.25)])
    with serve(store, port=0) as address:
        page = Page(browser, address)
        assert ink(page, 6, 600) == pytest.approx((0xF0, 0xB4, 0x49), abs=12)
        assert ink(page, 1, 600) is None
        assert page["#findings"].text == f"Camera is off by +1.25 s\n{MARKUP}, 600 to 900 ft, since 22:13:22"
        assert not page["#stage [value=before]"].is_enabled()
    says(page, "#notices", "does not answer")
    with serve(store, port=int(address.split(":")[2][:-1])):
        page.wait_until(lambda: not page["#notices"].text)
    page.session.get("about:blank")
    browser.get_log("browser")
