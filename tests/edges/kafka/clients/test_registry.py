import contextlib
import io
import json
import socket
import subprocess
import sys

import fastavro
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, topic_record_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from lanestitch.edges.config.sections import RegistrySettings
from lanestitch.edges.kafka.clients import registry as module
from lanestitch.edges.kafka.clients.registry import Registry, RegistryUnavailable
from lanestitch.errors import LanestitchError, SettingsError
from lanestitch.stream.records.public import Reason
from lanestitch.stream.wire import encoding
from lanestitch.stream.wire.avro import schema
from tests.stream.wire import examples
from tests.stream.wire.examples import FRAGMENT, TRAJECTORY, codec, long_trajectory, plain, refusal, version_of
from tests.support.registry import LocalRegistry

BODY = encoding.encode(FRAGMENT)[10:]
OUTAGES = {
    "dropped connection": "drop",
    "no answer": "hang",
    "store error": (500, {"error_code": 50001, "message": "Error in the backend datastore"}),
    "rate limit": (429, {"error_code": 42901, "message": "Too many requests"}),
    "expired password": (401, {"error_code": 401, "message": "Unauthorized"}),
    "no rights": (403, {"error_code": 40301, "message": "User is denied operation"}),
    "a proxy's 503": (503, b"<html>Service Unavailable</html>"),
    "a proxy's 404": (404, b"<html>Not Found</html>"),
    "a proxy's 409": (409, b"<html>Conflict</html>"),
    "a wrong path": (404, {"error_code": 404, "message": "HTTP 404 Not Found"}),
    "a sign-in page": (200, b"<html>Sign in</html>"),
    "an empty answer": (200, b""),
    "another service": (200, {"status": "ok"}),
}


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def with_clock(registry):
    clock = Clock()
    return Registry(RegistrySettings(url=registry.url), clock), clock


def test_golden_framing_and_subjects(registry):
    writer = codec(url=registry.url)
    assert writer.encode_input("in", FRAGMENT) == bytes.fromhex("000000012d") + BODY
    assert writer.encode_result("out", TRAJECTORY) == [bytes.fromhex("000000012e") + encoding.encode(TRAJECTORY)[10:]]
    assert registry.subjects == {"in-lanestitch.Fragment": [301], "out-value": [302]}


def test_every_record_comes_back_and_each_schema_is_asked_for_once(registry):
    writer, reader = codec(1_000, url=registry.url), codec(url=registry.url)
    results = reader.result_reader()
    for _ in range(3):
        for record in examples.INPUTS:
            assert plain(reader.decode_input(writer.encode_input("in", record))) == plain(record)
        for topic, record in ("out", long_trajectory(100)), ("rejects", examples.REJECT):
            assert plain([results.add(part) for part in writer.encode_result(topic, record)][-1]) == plain(record)
    assert len(registry.requests) == 6 * len(["look up", "register", "fetch"])


def test_confluents_own_serializers_write_what_we_read_and_read_what_we_write(registry):
    client, ours = SchemaRegistryClient({"url": registry.url}), codec(url=registry.url)
    newer = json.dumps(version_of("fragment", ["camera"], {"lane": "int"}))
    serialize = AvroSerializer(client, newer, conf={"subject.name.strategy": topic_record_subject_name_strategy})
    payload = serialize(plain(FRAGMENT) | {"lane": 2}, SerializationContext("in", MessageField.VALUE))
    assert plain(ours.decode_input(payload)) == plain(FRAGMENT) | {"camera": None}
    (payload,) = ours.encode_result("out", TRAJECTORY)
    datum = AvroDeserializer(client)(payload, SerializationContext("out", MessageField.VALUE))
    assert datum == plain(TRAJECTORY) | {"version": 1, "part": 0, "parts": 1}


def test_references_are_followed(registry):
    lane = {"type": "enum", "name": "org.example.Lane", "symbols": ["LEFT", "RIGHT"]}
    registry.add("lane", lane)
    fragment = version_of("fragment", add={"lane": "org.example.Lane"})
    registry.add("fragment", fragment, references=[{"name": "org.example.Lane", "subject": "lane", "version": 1}])
    references = [{"name": "lanestitch.Fragment", "subject": "fragment", "version": 1}]
    frame = registry.add("in-value", ["null", "lanestitch.Fragment"], references=references)
    assert plain(codec(url=registry.url).decode_input(frame + b"\x02\x02" + BODY)) == plain(FRAGMENT)


@pytest.mark.parametrize("outage", OUTAGES)
def test_an_outage_is_never_a_reject_and_passes(registry, outage, monkeypatch):
    payload = registry.add("in", schema("fragment").text) + BODY
    with monkeypatch.context() as patch:
        patch.setattr(module, "_TIMEOUT", 0.2 if outage == "no answer" else 60)
        client, clock = with_clock(registry)
    registry.outage = OUTAGES[outage]
    for _ in range(2):
        for ask in (lambda: client.decode(payload), lambda: client.frame("out", "trajectory")):
            clock.now += 1_000
            with pytest.raises(RegistryUnavailable, match=registry.url):
                ask()
    registry.outage = None
    assert eventually(clock, lambda: client.decode(payload))[1]["id"] == "f1"
    assert eventually(clock, lambda: client.frame("out", "trajectory")) == bytes.fromhex("000000012e")


def eventually(clock, ask):
    """On a loaded machine, a short timeout may also cut off a good answer."""
    for _ in range(100):
        clock.now += 2
        try:
            return ask()
        except RegistryUnavailable as fault:
            last = fault
    raise last


def test_the_codec_passes_an_outage_on_from_every_call():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        down = codec(url=f"http://127.0.0.1:{unused.getsockname()[1]}")
        for call in (
            lambda: down.decode_input(b"\0\0\0\0\x01" + BODY),
            lambda: down.encode_input("in", FRAGMENT),
            lambda: down.encode_result("out", TRAJECTORY),
            lambda: down.result_reader().add(b"\0\0\0\0\x01" + BODY),
        ):
            with pytest.raises(RegistryUnavailable, match="is unavailable"):
                call()
        assert down.decode_input(encoding.encode(FRAGMENT)).id == "f1"


def test_known_schemas_outlast_an_outage_and_a_failing_registry_is_given_a_rest(registry):
    client, clock = with_clock(registry)
    payload = client.frame("in", "fragment") + BODY
    client.decode(payload)
    registry.outage, registry.requests[:] = "drop", []
    for _ in range(50):
        clock.now += 0.01
        with pytest.raises(RegistryUnavailable):
            client.frame("out", "trajectory")
        assert client.decode(client.frame("in", "fragment") + BODY)[0] == "fragment"
    assert len(registry.requests) == 1


def test_prepared_results_need_no_registry(registry):
    writer = codec(url=registry.url)
    writer.prepare_results("out", "rejects")
    registry.outage = "drop"
    (trajectory,), (reject,) = writer.encode_result("out", TRAJECTORY), writer.encode_result("rejects", examples.REJECT)
    assert (trajectory[:5].hex(), reject[:5].hex()) == ("000000012d", "000000012e")


def test_a_node_that_learns_of_a_schema_late_causes_no_reject(registry):
    client, clock = with_clock(registry)
    payload = bytes.fromhex("000000012d") + BODY
    for clock.now in (0, 9):
        with pytest.raises(RegistryUnavailable, match="does not know schema id 301 yet"):
            client.decode(payload)
    registry.add("in", schema("fragment").text)
    assert client.decode(payload)[1]["id"] == "f1"


def test_unknown_ids_are_waited_for_once_and_then_refused_until_they_are_registered(registry):
    client, clock = with_clock(registry)
    with pytest.raises(RegistryUnavailable):
        client.decode(bytes.fromhex("000000012d") + BODY)
    clock.now = 11
    for number in (301, 302, 303, 301):
        with pytest.raises(ValueError, match=rf"its schema \(id {number}\) is not in the registry"):
            client.decode(number.to_bytes(5, "big") + BODY)
    assert client.decode(registry.add("in", schema("fragment").text) + BODY)[1]["id"] == "f1"
    clock.now = 100
    with pytest.raises(RegistryUnavailable):
        client.decode(bytes.fromhex("000000012e") + BODY)


def test_a_message_that_is_itself_at_fault_is_a_reject(registry):
    reader = codec(url=registry.url)
    for payload, cause in (
        (b"\0\0", "no schema id follows"),
        (b"\0\xff\xff\xff\xff" + BODY, "no schema id follows"),
        (registry.add("a", schema("fragment").text) + BODY[:-1], "detection_confidence is cut short"),
        (registry.add("b", version_of("fragment", ["id"])) + BODY, "its schema lacks id"),
        (registry.add("c", '"string"') + b"\0", "its schema is not a record named"),
        (registry.add("d", "message Fragment {}", schemaType="PROTOBUF") + b"\0", "is PROTOBUF, and must be Avro"),
    ):
        fault = refusal(reader, payload)
        assert fault.reason == Reason.UNDECODABLE
        assert cause in str(fault)


def _reference(subject, version=1):
    return [{"name": "Lane", "subject": subject, "version": version}]


@pytest.mark.parametrize(
    ("references", "cause"),
    [
        (None, "is not in the registry, or registry.username may not read it"),
        (_reference("gone"), "refers to one that is not in the registry"),
        (_reference("lane", 2), "refers to one that is not in the registry"),
        (_reference("in"), "is not an Avro schema"),
    ],
    ids=["forbidden", "no subject", "no version", "a circle"],
)
def test_a_lasting_answer_about_one_schema_is_a_reject_once_the_lag_has_passed(registry, references, cause):
    registry.hides_unknown_ids = True
    client, clock = with_clock(registry)
    client.frame("out", "trajectory")
    registry.add("lane", {"type": "enum", "name": "Lane", "symbols": ["LEFT"]})
    writer = version_of("fragment", add={"lane": "Lane"})
    frame = registry.add("in", writer, references=references) if references else (999).to_bytes(5, "big")

    def answers():
        for clock.now in range(0, 14, 2):
            with contextlib.suppress(RegistryUnavailable):
                client.decode(frame + b"\0" + BODY)

    with pytest.raises(ValueError, match=cause):
        answers()


def test_a_lock_out_is_no_answer_about_one_schema(registry):
    client, clock = with_clock(registry)
    client.decode(client.frame("in", "fragment") + BODY)
    registry.outage = OUTAGES["no rights"]
    for clock.now in range(0, 100, 5):
        with pytest.raises(RegistryUnavailable, match="HTTP 403"):
            client.decode((999).to_bytes(5, "big") + BODY)


def test_the_log_gives_the_schema_id_and_the_offset_once(registry, caplog):
    reader, frame = codec(url=registry.url), registry.add("in", '"string"')
    for offset in 7, 8:
        with pytest.raises(ValueError, match="not a record"):
            reader.decode_input(frame + b"\0", f"in/0@{offset}")
    with pytest.raises(RegistryUnavailable):
        reader.decode_input((999).to_bytes(5, "big"), "in/0@9")
    logged = [record.getMessage().partition(":")[0] for record in caplog.records if record.levelname == "WARNING"]
    assert logged == ["in/0@7, of schema id 301, is rejected", "in/0@9, of schema id 999, waits"]


@pytest.mark.parametrize("code", [409, 40901, 42201])
def test_a_refused_schema_stops_with_the_subject_and_the_remedy(registry, code):
    registry.refusal = code, "Schema being registered is incompatible with an earlier schema"
    with pytest.raises(LanestitchError, match=r"subject out-value.*incompatible.*kafka\.prefix") as caught:
        codec(url=registry.url).encode_result("out", TRAJECTORY)
    assert not isinstance(caught.value, RegistryUnavailable)


def test_a_user_who_may_only_read_works_with_registered_schemas(registry):
    frame = registry.add("out-value", schema("trajectory").text)
    registry.refusal = 40301, "User is denied operation Write"
    (payload,) = codec(url=registry.url).encode_result("out", TRAJECTORY)
    assert payload.startswith(frame)
    assert fastavro.schemaless_reader(io.BytesIO(payload[5:]), schema("trajectory").definition)["id"] == "t1"


def test_tls_and_a_password(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    key.write_text(key.read_text() + certificate.read_text())
    with LocalRegistry("reader:right:secret", key) as registry:
        right = {"url": registry.url, "username": "reader", "password": "right:secret", "tls_ca_file": str(certificate)}
        assert codec(**right).encode_input("in", FRAGMENT).endswith(BODY)
        for wrong, cause in ({"password": "wrong-secret"}, "HTTP 401"), ({"tls_ca_file": None}, "CERTIFICATE_VERIFY"):
            with pytest.raises(RegistryUnavailable, match=cause) as caught:
                codec(**right | wrong).encode_input("in", FRAGMENT)
            assert "secret" not in str(caught.value)


def test_a_missing_certificate_file_is_refused_at_the_start(registry, tmp_path):
    with pytest.raises(SettingsError, match=r"registry\.tls_ca_file"):
        codec(url=registry.url, tls_ca_file=str(tmp_path / "missing.pem"))


def test_without_the_extra_only_a_registry_is_refused(registry, monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka.schema_registry", None)
    assert codec().decode_input(encoding.encode(FRAGMENT)).id == "f1"
    with pytest.raises(SettingsError, match=r"pip install 'lanestitch\[registry\]'"):
        codec(url=registry.url)
