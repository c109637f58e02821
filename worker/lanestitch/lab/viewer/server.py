"""Serves the page, and its questions about the store. Nothing here changes anything."""

import contextlib
import ipaddress
import math
import socket
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from email.message import Message
from http import HTTPStatus
from importlib.resources import files
from urllib.parse import parse_qsl, urlsplit

import orjson

from lanestitch.edges.serving import Answer, address_of, listen
from lanestitch.lab.viewer import vehicles
from lanestitch.lab.viewer.store import LAYERS, Box, Store

DEFAULT_PORT = 8464

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_ALWAYS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_STRANGER = Answer(b"this is not the viewer's host name: see --allow-host\n", status=HTTPStatus.FORBIDDEN)


@contextlib.contextmanager
def serve(store: Store, host: str = "127.0.0.1", port: int | None = None, names: Collection[str] = ()) -> Iterator[str]:
    """Answers from other threads until the block ends, and gives the page's address. The host has these `names` too."""
    server = listen(host, port, DEFAULT_PORT, "--host or --port")
    is_private = ipaddress.ip_address(str(server.server_address[0])).is_loopback
    with server.serving(_Site(store, {host, *names}, is_private).answer) as port:
        yield address_of({"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(host, host), port)


def _json(value: object) -> Answer:
    return Answer(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY), "application/json")


def _number(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _strokes(store: Store, query: Mapping[str, str]) -> Answer:
    layers = [LAYERS[LAYERS.index(name)] for name in set(query["layers"].split(","))]
    box = Box(*(_number(query[name]) for name in Box._fields))
    data, stride = store.strokes_in(int(query["road"]), layers, box, _number(query["step"]))
    return Answer(data, "application/octet-stream", headers={"Stride": str(stride)})


_QUESTIONS: Mapping[str, Callable[[Store, Mapping[str, str]], Answer]] = {
    "/outline": lambda store, _: _json({**store.outline(), "clock": time.time()}),
    "/strokes": _strokes,
    "/vehicle": lambda store, query: _json(vehicles.vehicle(store, int(query["track"]))),
    "/find": lambda store, query: _json(vehicles.find(store, query["text"])),
    "/links": lambda store, query: _json(vehicles.least_sure(store, int(query["road"]))),
}


class _Site:
    def __init__(self, store: Store, names: Collection[str], is_private: bool) -> None:
        self._store, self._is_private = store, is_private
        self._names = {"localhost", *names, *(() if is_private else [socket.gethostname()])}
        self._page = {
            f"/{file.name}": Answer(file.read_bytes(), kind)
            for file in (files(__package__) / "page").iterdir()
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }
        self._page["/"] = self._page.pop("/index.html")

    def answer(self, path: str, query: str, headers: Message) -> Answer:
        answer = self._look_up(path, query) if self._is_called(headers.get("Host", "")) else _STRANGER
        return answer._replace(headers={**_ALWAYS, **answer.headers})

    def _is_called(self, header: str) -> bool:
        """A web site can point a name of its own at this machine, and so read the page. It cannot own an address."""
        with contextlib.suppress(ValueError):
            if (name := urlsplit(f"//{header}").hostname) and "@" not in header:
                known = name in map(str.lower, self._names)
                return known or ipaddress.ip_address(name).is_loopback or not self._is_private
        return False

    def _look_up(self, path: str, query: str) -> Answer:
        if path not in _QUESTIONS:
            return self._page.get(path, Answer(b"there is no such page\n", status=HTTPStatus.NOT_FOUND))
        try:
            return _QUESTIONS[path](self._store, dict(parse_qsl(query)))
        except (KeyError, ValueError, OverflowError):
            return Answer(b"a parameter is missing or wrong\n", status=HTTPStatus.BAD_REQUEST)
