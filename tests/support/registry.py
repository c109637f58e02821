"""The part of Confluent Schema Registry's REST API that clients use, on loopback."""

import base64
import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest


class LocalRegistry:
    """Set `outage` to "drop", "hang", or a status and a body that every request then gets."""

    def __init__(self, user=None, certificate=None):
        self.schemas, self.subjects, self.requests = {}, {}, []
        self.outage = self.refusal = None
        self.hides_unknown_ids = False
        """As Redpanda does with ACLs."""
        self._authorization = user and f"Basic {base64.b64encode(user.encode()).decode()}"
        self.closing, self._lock = threading.Event(), threading.Lock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()

    def add(self, subject, schema, **more):
        """Register a schema, and give the bytes that frame a datum of it."""
        entry = {"schema": schema if isinstance(schema, str) else json.dumps(schema), **more}
        return b"\0" + self._register(subject, entry).to_bytes(4, "big")

    def answer(self, method, path, body, authorization):
        if self._authorization and authorization != self._authorization:
            return _error(401, "Unauthorized")
        match method, *path:
            case "GET", "schemas", "ids", number:
                found = self.schemas.get(int(number))
                return (200, found) if found else _error(403 if self.hides_unknown_ids else 40403, "No such schema")
            case "POST", "subjects", subject, "versions":
                return _error(*self.refusal) if self.refusal else (200, {"id": self._register(subject, body)})
            case _, "subjects", subject, *_ if subject not in self.subjects:
                return _error(40401, f"Subject '{subject}' not found.")
            case "POST", "subjects", subject:
                found = [one for one in self._versions(subject) if _same(one, body)]
                return (200, found[0]) if found else _error(40403, "Schema not found")
            case "GET", "subjects", subject, "versions", version:
                found = [one for one in self._versions(subject) if one["version"] == int(version)]
                return (200, found[0]) if found else _error(40402, f"Version {version} not found.")
        return _error(404, "HTTP 404 Not Found")

    def _versions(self, subject):
        for version, number in enumerate(self.subjects[subject], 1):
            yield self.schemas[number] | {"subject": subject, "version": version, "id": number}

    def _register(self, subject, entry):
        with self._lock:
            number = next((n for n, known in self.schemas.items() if _same(known, entry)), 301 + len(self.schemas))
            # The API leaves the type out where it is Avro.
            self.schemas[number] = {key: value for key, value in entry.items() if value not in ("AVRO", [])}
            if number not in self.subjects.setdefault(subject, []):
                self.subjects[subject].append(number)
            return number


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server.registry, urlsplit(self.path).path
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        outage = registry.outage
        registry.requests.append((self.command, path))
        if outage == "hang":
            registry.closing.wait()
        if outage in ("hang", "drop"):
            return
        steps = map(unquote, path.strip("/").split("/"))
        status, answer = outage or registry.answer(self.command, steps, body, self.headers.get("Authorization"))
        content = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *_):
        pass


def _same(one, other):
    return "".join(one["schema"].split()) == "".join(other["schema"].split())


def _error(code, message):
    return int(str(code)[:3]), {"error_code": code, "message": message}


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with LocalRegistry() as server:
        yield server
