import http.client
import json
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest

from lanestitch.lab.viewer import store as store_module
from lanestitch.lab.viewer import vehicles
from lanestitch.lab.viewer.server import serve
from lanestitch.lab.viewer.store import Box
from lanestitch.lab.viewer.strokes import unpacked
from lanestitch.stream.stitcher import Stitcher
from tests.lab.viewer.tracks import START, seen

ALL = Box(0, 2 * START, -1e9, 1e9)


@pytest.fixture
def ask(store):
    store.add(seen("a", 0, 4), "fragment")
    with serve(store, port=0, names=["Road.Example"]) as address:
        assert urlsplit(address).hostname == "127.0.0.1"

        def ask(path, method="GET", **headers):
            connection = http.client.HTTPConnection(urlsplit(address).netloc)
            connection.request(method, path, headers=headers)
            with connection.getresponse() as answer:
                answer.body = answer.read()
            connection.close()
            return answer

        yield ask


def test_it_answers_only_to_its_own_names(ask):
    for name in "localhost:1", "127.0.0.1", "[::1]:8464", "road.example:80":
        assert ask("/outline", Host=name).status == 200
    for name in "other.example", "localhost.other.example", "other.example@localhost", "192.0.2.1", "", "[":
        assert [ask(path, Host=name).status for path in ("/", "/outline")] == [403, 403]


def test_it_serves_its_page_and_no_other_file(ask):
    page = ask("/")
    assert b"<title>lanestitch" in page.body
    assert page.headers["Content-Security-Policy"].startswith("default-src 'self'")
    assert ask("/main.js").headers["Content-Type"] == "text/javascript"
    for path in "/server.py", "/../server.py", "/%2e%2e/server.py", "/page/main.js", f"/{__file__}":
        assert ask(path).status == 404


def test_it_changes_nothing_and_refuses_what_it_cannot_answer(ask):
    before = json.loads(ask("/outline").body)
    assert {ask("/outline", method).status for method in ("POST", "PUT", "DELETE")} == {501}
    box = "road=0&t0=0&t1=2e9&x0=0&x1=9"
    assert ask(f"/strokes?{box}&step=0&layers=fragment").body
    for path in f"/strokes?{box}&step=nan&layers=fragment", f"/strokes?{box}&step=0&layers=x", "/vehicle", "/find":
        assert ask(path).status == 400
    assert ask(f"/vehicle?track={10**30}").status == 400
    assert ask("/vehicle?track=7").body == b"null"
    assert ask("/find?text=%25").body == b"[]"
    assert json.loads(ask("/outline").body) | {"clock": 0} == before | {"clock": 0}


def test_wrong_usage_is_told_in_a_line(lanestitch, recording):
    assert "give files to view, or --live" in lanestitch("view", status=2).err
    assert "not both" in lanestitch("view", "--live", recording.fragments, status=2).err
    assert "missing.csv" in lanestitch("view", "missing.csv", status=1).err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        told = lanestitch("view", recording.trajectories, "--port", port, status=1).err
    assert f"cannot listen on 127.0.0.1 port {port}" in told


def test_an_answer_holds_what_is_in_view_and_is_bounded(store, monkeypatch):
    for number in range(40):
        store.add(seen(f"v{number}", 0, 60, enters=100 * number), "fragment")
    near = unpacked(store.strokes_in(0, ["fragment"], Box(START + 120, START + 121, 0, 1e4), 0)[0])
    assert START + 100 <= near[0, 0] <= START + 120 < START + 121 <= near[-1, 0] < START + 140
    assert near[:, 1] == pytest.approx(50 * (near[:, 0] - START - 100), abs=0.1)
    assert np.diff(near[:, 0]).max() < 0.11

    monkeypatch.setattr(store_module, "_ENOUGH_POINTS", 3000)
    data, stride = store.strokes_in(0, ["fragment"], ALL, 0)
    assert (len(unpacked(data)), stride) == (40 * 61, 1)
    monkeypatch.setattr(store_module, "_ENOUGH_POINTS", 100)
    monkeypatch.setattr(store_module, "_MOST_POINTS", 110)
    data, stride = store.strokes_in(0, ["fragment"], ALL, 0)
    assert stride == 4
    assert 0 < len(unpacked(data)) < 200


def test_one_wild_clock_does_not_shrink_the_first_view(store):
    for number in range(100):
        store.add(seen(f"v{number}", 0, 4, enters=number), "fragment")
    store.add(seen("wild", 0, 4, start=0), "fragment")
    extent = store.outline()["roads"][0]["extent"]
    assert (extent["t0"], extent["t1"]) == (START, START + 103)


def test_cameras_that_number_their_tracks_alike_are_told_apart(store):
    stitcher = Stitcher()
    fragments = [seen("1", 0, 4), seen("2", 0, 4, enters=3), seen("2", 5, 9), seen("1", 5, 9, enters=3)]
    tracks = [store.add(each, "fragment") for each in fragments]
    for trajectory in [one for each in fragments for one in stitcher.add(each)] + stitcher.finish():
        store.add(trajectory, "trajectory")
    found = [[each["track"] for each in vehicles.vehicle(store, track)["fragments"]] for track in tracks]
    assert found == [tracks[::2], tracks[1::2]] * 2
