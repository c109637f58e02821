"""TLS, SCRAM and ACLs on a real broker. The settings and the ACLs are those of docs/security.md."""

import json
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from itertools import islice

import pytest
from confluent_kafka import admin

from lanestitch import Consumer
from lanestitch.cli.main import main
from lanestitch.edges.config.sections import load_config
from lanestitch.edges.kafka.clients.cluster import connected
from lanestitch.edges.kafka.deployment.survey import survey
from lanestitch.lab.broker.throwaway import local_kafka
from lanestitch.lab.viewer.following import following
from lanestitch.lab.viewer.store import Store
from tests.docs.tables import blocks, rows_under
from tests.edges.kafka.traffic import assert_same, finish, recording, stitched
from tests.support.forked import Forked
from tests.support.kafka import started, unavailable
from tests.support.workers import PATIENCE, Deployment

pytestmark = pytest.mark.kafka

PASSWORD = "correct-horse"


def documented_acls():
    """For each job, its (resource, name, operation)."""
    acls = {}
    for jobs, resource, names, operations in rows_under("security.md", "ACLs"):
        granted = [(resource, name, operation) for name in names.split(", ") for operation in operations.split(", ")]
        for job in jobs.split(", "):
            acls.setdefault(re.sub(r"\W+", "-", job), []).extend(granted)
    return acls


ACLS = documented_acls()
WORKERS_LACKING = {"without-{2}-on-{1}".format(*acl).replace("*", "ids"): acl for acl in ACLS["worker"]}
"""Users who have all of the worker's ACLs but this one."""
ONE_OF_EACH_KIND = [
    f"without-{operation}-on-lanestitch.{name}"
    for operation, names in {"Read": "legs assembly-checkpoints workers", "Write": "trajectories ids"}.items()
    for name in names.split()
]
ACLS |= {user: [acl for acl in ACLS["worker"] if acl != lacked] for user, lacked in WORKERS_LACKING.items()}
ACLS["first-releases-producer"] = [acl for acl in ACLS["Producer"] if acl[1] == "lanestitch.fragments"]


@pytest.fixture(scope="module")
def kafka():
    with ExitStack() as stack:
        yield started(stack, local_kafka(users=dict.fromkeys([*ACLS, "stitcher"], PASSWORD), authorizer=True))


@pytest.fixture
def deployment(kafka, prefix, tmp_path):
    """It connects as a super user, in plain text. The users have their ACLs on its prefix, which has no topics yet."""
    with Deployment(kafka.servers, prefix, tmp_path, {"kafka.partitions": 1}) as deployment:
        client = deployment.cluster.admin
        bindings = [binding(user, prefix, *acl) for user, acls in ACLS.items() for acl in acls]
        for answer in client.create_acls(bindings).values():
            answer.result()
        everything = admin.AclBindingFilter("any", None, "any", None, None, "any", "any")
        deployment.wait_until(lambda: set(bindings) <= set(client.describe_acls(everything).result()))
        yield deployment


def binding(user, prefix, resource, name, operation):
    resource, operation = (re.sub(r"\B([A-Z])", r"_\1", word) for word in (resource, operation))
    pattern = "prefixed" if name.endswith("*") else "literal"
    name = name.replace("lanestitch", prefix).rstrip("*")
    return admin.AclBinding(resource, name, pattern, f"User:{user}", "*", operation, "allow")


@pytest.fixture
def user(kafka, tmp_path):
    """The settings that sign a user in, with the password in a file."""
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    return lambda name: {
        "kafka.servers": kafka.secure_servers,
        "kafka.tls_ca_file": kafka.ca_file,
        "kafka.username": name,
        "kafka.password_file": tmp_path / "password",
    }


def flags(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


def test_every_job_runs_with_its_own_acls_and_no_log_holds_the_password(deployment, user, tmp_path, capfd):
    def run(job, *arguments):
        assert main([*map(str, arguments), *deployment.flags(user(job) | talkative)]) == 0, job

    talkative = {"log.level": "debug", "kafka.client.debug": "security,conf"}
    fragments, waited, exported = (tmp_path / f"{name}.jsonl" for name in ("fragments", "waited", "exported"))
    assert main(["simulate", "--duration", "30", "--segments", "2", "-o", str(fragments)]) == 0
    run("topics-create", "topics", "create")
    run("replay", "replay", fragments)
    first = deployment.start_worker(user("worker") | talkative)
    deployment.wait_until_drained()
    first.stop()
    with fragments.open("w") as file:
        file.write('{"id": "empty", "timestamp": [], "x_position": [], "y_position": [], "direction": 1}\n')
    run("replay", "replay", fragments, "--finish")
    second = deployment.start_worker(user("worker") | talkative)
    trajectories, rejects = deployment.results()
    run("export-wait", "export", "-o", waited, "--rejects", tmp_path / "rejects.jsonl", "--wait")
    run("export", "export", "-o", exported, "--rejects", tmp_path / "rejects.jsonl")
    run("status", "status")
    run("export-fragments", "export", "--fragments", fragments)
    assert main(["replay", str(fragments), *deployment.flags(user("Producer"))]) == 1
    said = "".join(capfd.readouterr())
    assert "cannot tell which roster is in force" in said
    run("Producer", "replay", fragments, "--set=stitching.roster=west,east")
    run("Producer", "finish", "--corridor=default")
    run("replay", "replay", fragments)
    run("topics-grow", "topics", "grow", "--partitions=2")
    run("finish", "finish")
    said += "".join(capfd.readouterr())
    assert not re.search("may move segments|will stay on", said)
    run("first-releases-producer", "finish", "--corridor=default")
    assert "a restart of this producer may move segments" in capfd.readouterr().err
    second.stop()

    assert len(waited.read_text().splitlines()) == len(exported.read_text().splitlines()) == len(trajectories) > 10
    assert len((tmp_path / "rejects.jsonl").read_text().splitlines()) == len(rejects) > 0
    assert {stage for stage, _, offset in second.resumed() if offset} >= {"segment", "corridor"}
    for log in first.log(), second.log(), said + "".join(capfd.readouterr()):
        assert "SCRAM-SHA-512" in log
        assert PASSWORD not in log


def test_a_consumer_and_the_live_view_run_with_their_own_acls(deployment, user, prefix):
    def config_of(job):
        return load_config(None, {key: str(value) for key, value in (deployment.settings | user(job)).items()}, {})

    def go_on():
        assert time.monotonic() < deadline, store.outline()
        if store.ask("SELECT 1 FROM tracks WHERE id = ?", expected[0].id):
            raise InterruptedError

    records = recording(duration=20)
    deployment.create_topics().publish([*records, finish()])
    deployment.start_worker()
    expected = deployment.results()[0]
    with Consumer(config=config_of("Consumer"), group=f"{prefix}.yours") as consumer:
        assert {each.id for each in islice(consumer, len(expected))} == {each.id for each in expected} != set()
    with connected(config_of("view-live").kafka) as cluster:
        assert survey(cluster, with_owners=False).roads
    deadline = time.monotonic() + PATIENCE
    with (
        closing(Store(prefix, "feet", live=True)) as store,
        following(store, config_of("view-live")) as topics,
        pytest.raises(InterruptedError),
    ):
        topics.run(go_on)


@pytest.mark.parametrize(
    "users", [ONE_OF_EACH_KIND, pytest.param(WORKERS_LACKING, marks=pytest.mark.chaos)], ids=["each kind", "all"]
)
def test_a_worker_that_lacks_any_one_acl_says_so_and_loses_nothing(deployment, user, users):
    deployment.create_topics()
    records = []

    def send_a_recording():
        more = [*recording(duration=10, segments=1, directions=(1,), seed=len(records)), finish()]
        deployment.publish([b"for the rejects topic", *more])
        records.extend(more)

    # An empty checkpoint is not read, so there must be one.
    send_a_recording()
    whole = deployment.start_worker(user("worker"))
    deployment.results()
    whole.stop()
    for name in users:
        send_a_recording()
        assert "ACLs" in deployment.start_worker(user(name)).last_words(), name
    deployment.start_worker(user("worker"))
    trajectories, _ = deployment.results()
    assert_same((trajectories, []), (stitched(records)[0], []))


def test_the_manuals_settings_file_and_a_password_in_the_environment(kafka, prefix, tmp_path, monkeypatch, capfd):
    def sign_in():
        main(["status", "--config", "site.toml", "--kafka", kafka.secure_servers, "--prefix", prefix])
        return capfd.readouterr().err

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LANESTITCH_KAFKA_CONNECT_TIMEOUT", "30")
    shutil.copy(kafka.ca_file, "ca.pem")
    (tmp_path / "site.toml").write_text(*blocks("security.md", "toml"))
    (tmp_path / "password").write_text("stale")
    assert "kafka.password" in sign_in()
    monkeypatch.setenv("LANESTITCH_KAFKA_PASSWORD", PASSWORD)
    assert "ACLs" in sign_in()  # It is let in, and this user may do nothing.


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"kafka.client.sasl.password": "wrong-horse"}, "refused to sign this client in"),
        ({"kafka.sasl_mechanism": "SCRAM-SHA-256"}, "refused to sign this client in"),
        ({"kafka.tls_ca_file": "", "kafka.tls": True}, "certificate verify failed"),
        ({"kafka.servers": "localhost:{port}", "kafka.client.broker.address.family": "v4"}, "verify failed"),
        ({"kafka.tls_ca_file": ""}, "TLS"),
    ],
    ids=["password", "mechanism", "untrusted", "other host name", "no TLS"],
)
def test_a_worker_that_cannot_sign_in_ends_with_one_line(kafka, user, wrong, cause, tmp_path):
    settings = user("worker") | wrong
    settings["kafka.servers"] = settings["kafka.servers"].format(port=kafka.secure_servers.partition(":")[2])
    command = [sys.executable, "-m", "lanestitch", "worker", *flags(settings)]
    for seconds in 1, 5, 30:  # A failed handshake is retried until the timeout, and a busy machine may not get to one.
        log = tmp_path / f"{seconds}.log"
        assert Forked([*command, f"--set=kafka.connect_timeout={seconds}"], log, {}).wait(PATIENCE) == 1
        if cause in log.read_text():
            break
    (line,) = log.read_text().splitlines()
    assert cause in json.loads(line)["message"]
    assert "horse" not in line


def test_mutual_tls_with_a_locked_key(private_kafka, tmp_path, monkeypatch, capfd):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = ["req", "-x509", "-newkey", "rsa:2048", "-subj", "/CN=client", "-passout", "pass:battery-staple"]
    openssl = shutil.which("openssl") or unavailable("openssl is not installed")
    subprocess.run([openssl, *make, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    properties = {
        "listener.name.sasl_ssl.ssl.client.auth": "required",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificate,
    }
    kafka = private_kafka(users={"u": PASSWORD}, properties=properties)
    monkeypatch.setenv("LANESTITCH_KAFKA_PASSWORD", PASSWORD)
    signed_in = {"kafka.servers": kafka.secure_servers, "kafka.tls_ca_file": kafka.ca_file, "kafka.username": "u"}
    own = {"kafka.tls_cert_file": certificate, "kafka.tls_key_file": key, "kafka.connect_timeout": 30}

    def create_topics(settings):
        return main(["topics", "create", "--partitions=1", *flags(signed_in | settings)])

    assert create_topics(own | {"kafka.tls_key_password": "battery-staple"}) == 0
    assert create_topics({"kafka.connect_timeout": 1}) == 1
    assert create_topics(own | {"kafka.tls_key_password": "wrong-staple"}) == 2
    no_certificate, locked = capfd.readouterr().err.splitlines()
    assert "TLS" in no_certificate
    assert "ssl.key.location" in locked
    assert "staple" not in locked
