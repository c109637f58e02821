"""A real Prometheus, with our rules, scrapes a real worker. One segment of its road has gone silent."""

import itertools
import json
import re
import subprocess
import threading
import uuid
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from urllib.parse import urlencode

import pytest
import yaml

from lanestitch.edges.telemetry.metrics import FAMILIES
from lanestitch.lab.broker.common import free_ports
from lanestitch.lab.simulation import Fault
from lanestitch.stream.records.public import ProgressMark, Roster
from tests.deploy.files import DEPLOY, RULES, dashboard_queries
from tests.edges.kafka.traffic import end_of, fragments_in, recording
from tests.edges.telemetry.scrape import promtool, request, samples, tool, total
from tests.support.workers import STEADY, Deployment

FAULTS = Fault(dark=True, begin=250, end=650, since=100), Fault(clock=1, begin=1450)
FRAGMENTS = fragments_in(recording(duration=240, segments=2, directions=(1,), demand=900, faults=FAULTS))
TALKING, SILENT = sorted({fragment.segment for fragment in FRAGMENTS})


@pytest.fixture(scope="module")
def deployment(broker, tmp_path_factory):
    tool("prometheus")
    settings = STEADY | {"stitching.idle_timeout": 5}
    with ExitStack() as stack:
        deployment = Deployment(broker.servers, f"test-{uuid.uuid4().hex}", tmp_path_factory.mktemp("road"), settings)
        worker = stack.enter_context(deployment).create_topics().start_worker()
        roster = Roster("default", {1: (TALKING, SILENT, "never heard")})
        deployment.publish([roster, *FRAGMENTS, replace(FRAGMENTS[-1], id="bad", y_position=[])])
        stack.enter_context(marks_from(TALKING, deployment))
        deployment.wait_until(lambda: worker.metric("rejects_total", reason="invalid"))
        yield deployment


@contextmanager
def marks_from(segment, deployment):
    """An empty road whose node is alive, and whose clock runs fast enough to release the traffic."""
    stop = threading.Event()

    def send():
        for time in itertools.count(end_of(FRAGMENTS[-1]), 5):
            deployment.publish([ProgressMark(time, time, 1, segment=segment)])
            if stop.wait(0.1):
                return

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.fixture(scope="module")
def prometheus(deployment):
    """Asks its API. The settings are those of the stack, but quicker, and with the worker's address."""
    settings = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    settings["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    settings["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in settings["rule_files"]]
    (job,) = settings["scrape_configs"]
    del job["dns_sd_configs"]
    worker_port = next(line["port"] for line in deployment.workers[0].lines() if "port" in line)
    job["static_configs"] = [{"targets": [f"127.0.0.1:{worker_port}"]}]
    (deployment.folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    (port,) = free_ports(1)

    def ask(path, **parameters):
        status, text = request(port, f"/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, text
        return json.loads(text)["data"]

    def is_ready():
        assert server.poll() is None, "Prometheus has ended"
        with suppress(OSError):
            return request(port, "/-/ready")[0] == 200

    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with subprocess.Popen([*command, f"--web.listen-address=127.0.0.1:{port}"], cwd=deployment.folder) as server:
        try:
            deployment.wait_until(is_ready)
            yield ask
        finally:
            server.kill()


@pytest.fixture
def labels_of(deployment, prometheus):
    """The label names in the answer to a query, once it has one."""

    def labels_of(query):
        answer = deployment.wait_until(lambda: prometheus("query", query=query)["result"], patience=60)
        return {label for series in answer for label in series["metric"]}

    return labels_of


def test_the_silent_segment_alert_fires_for_that_segment_alone(deployment, prometheus):
    alerts = deployment.wait_until(lambda: [one for one in prometheus("alerts")["alerts"] if one["state"] == "firing"])
    (alert,) = alerts
    assert (alert["labels"]["alertname"], alert["labels"]["segment"]) == ("LanestitchSegmentSilent", SILENT)
    assert alert["annotations"]["summary"] == f"Segment {SILENT} of default sends nothing."


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_a_rule_reads_series_and_labels_that_the_worker_has(rule, prometheus, labels_of):
    selectors = re.findall(r"\b(?:lanestitch_\w+|process_\w+|up\b)(?:{.*?})?", rule["expr"])
    labels = set().union(*map(labels_of, selectors))
    grouped = re.findall(r"\w+", " ".join(re.findall(r"\b(?:by|on) \((.*?)\)", rule["expr"])))
    assert {*grouped, *re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"]), "__name__"} <= labels
    prometheus("query", query=rule["expr"])


def test_every_query_of_the_dashboard_has_data_with_the_labels_of_its_legend(labels_of):
    queries = dashboard_queries()
    assert len(queries) > 20
    for query, legend in queries:
        for selector in re.findall(r"\w+{.*?}", query):
            labels_of(selector)
        assert set(re.findall(r"{{(\w+)}}", legend)) <= labels_of(query), query


def test_what_the_dashboard_shows_by_stage_has_every_stage(deployment, prometheus):
    queries = [query for query, legend in dashboard_queries() if "{{stage}}" in legend]
    assert any("lanestitch_open_fragments" in query for query in queries)

    def stages_in(query):
        return {series["metric"]["stage"] for series in prometheus("query", query=query)["result"]}

    for query in queries:
        deployment.wait_until(lambda query=query: stages_in(query) == {"segment", "corridor", "assembly"}, patience=60)


def test_a_scrape_passes_promtool_and_has_every_declared_metric(deployment):
    (worker,) = deployment.workers
    deployment.wait_until(lambda: worker.metric("trajectories_total") and worker.metric("segment_unheard"))
    text = worker.get("/metrics")[1]
    promtool("check", "metrics", text=text)
    names = [family.name + "_count" * (family.kind == "histogram") for family in FAMILIES]
    assert [name for name in names if not samples(text, name)] == []
    assert total(text, "lanestitch_fragments_total") == len(FRAGMENTS)
    assert total(text, "lanestitch_segment_rejects_total", segment=FRAGMENTS[-1].segment, reason="invalid") == 1
    assert total(text, "lanestitch_segment_unheard", segment="never heard") == 1
