"""The live page in real Chromium, on real Kafka with a real worker."""

import time

import pytest

from benchmarks.viewing import PATIENCE, Page, viewing
from lanestitch.lab.viewer import following
from lanestitch.stream.records.public import Finish
from tests.lab.viewer.tracks import seen
from tests.support.workers import Deployment


def test_it_follows_the_road_through_a_silence_and_an_outage(browser, private_kafka, prefix, tmp_path):
    kafka = private_kafka(1)

    def counts(expected):
        page.wait_until(lambda: page["#counts"].text == expected)

    def notices():
        return page["#notices"].text

    with Deployment(kafka.servers, prefix, tmp_path, {"kafka.partitions": 2}).create_topics() as deployment:
        start = time.time() - 30
        deployment.publish([seen("a", 0, 4, start=start), b"no record"])
        with viewing("view", "--live", *deployment.flags({"stitching.idle_timeout": 2})) as viewer:
            page = Page(browser, viewer.address)
            counts("1 fragment · 1 provisional")
            deployment.publish([seen("b", 5, 9, start=start), seen("c", 0, 4, enters=20, start=start)])
            counts("3 fragments · 2 provisional")
            shown = page.run("return state.view.t1")
            page.wait_until(lambda: time.time() - 5 < page.run("return state.view.t1") > shown)
            page.wait_until(lambda: "Segment default in direction 1 of corridor default is silent" in notices())
            assert "Silent segment" in page["#findings"].text
            page["#text"].send_keys("b\n")
            page.wait_until(lambda: page.texts("#parts .id") == ["a", "b"])
            assert page["#vehicle h2"].text.startswith("Provisional vehicle")

            kafka.kill(0)
            page.wait_until(lambda: "The broker is away" in notices() and "silent" not in notices())
            kafka.start(0)
            page.wait_until(lambda: "broker" not in notices())

            deployment.restart_producer()
            deployment.publish([seen("d", 0, 4, start=time.time() - 4), Finish("end", ("default",))])
            counts("4 fragments · 3 provisional")
            deployment.start_worker()
            counts("4 fragments · 3 trajectories")
            page.wait_until(lambda: page.texts("#vehicle h2")[0].startswith("Trajectory"))
            page.wait_until(lambda: "1 rejected as undecodable" in page["#findings"].text)
            assert "silent" not in notices()
            assert browser.get_log("browser") == []


def test_missing_topics_are_told_before_the_page_opens(lanestitch, broker, prefix):
    printed = lanestitch("view", "--live", "--kafka", broker.servers, "--prefix", prefix, "--port", 0, status=1)
    assert (printed.out, "lanestitch topics create" in printed.err) == ("", True)


def test_it_says_when_no_worker_takes_the_fragments_and_finds_new_topics(broker, prefix, tmp_path, store, monkeypatch):
    monkeypatch.setattr(following, "_SURVEY_EVERY", 0.1)
    monkeypatch.setattr(following, "_ASK_EVERY", 0.2)

    def run_until(condition):
        deadline = time.monotonic() + PATIENCE

        def go_on():
            assert time.monotonic() < deadline, store.outline()
            if condition():
                raise InterruptedError

        with pytest.raises(InterruptedError):
            topics.run(go_on)

    def says(text):
        return any(text in notice["text"] for notice in store.outline()["notices"])

    with Deployment(broker.servers, prefix, tmp_path, {"kafka.partitions": 1}).create_topics() as deployment:
        deployment.publish([seen(name, 0, 4, start=time.time() - 4) for name in "ab"])
        with following.following(store, deployment.config) as topics:
            run_until(lambda: says("No worker is taking the fragments"))
            name = deployment.names.fragments
            deployment.cluster.admin.delete_topics([name])[name].result()
            run_until(lambda: says("Cannot read from Kafka"))
            deployment.create_topics().restart_producer()
            deployment.publish([seen("c", 0, 4, start=time.time() - 4)])
            run_until(lambda: store.ask("SELECT 1 FROM tracks WHERE id = 'c'") and not says("Kafka"))
