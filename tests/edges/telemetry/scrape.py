"""Reads a worker's HTTP port, and finds the tools of Prometheus."""

import shutil
import subprocess
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.support.kafka import unavailable


def request(port, path, method="GET"):
    """The status and the text of the answer."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        answer = direct.open(urllib.request.Request(f"http://127.0.0.1:{port}{path}", method=method), timeout=10)
    except urllib.error.HTTPError as refusal:
        answer = refusal
    with answer:
        return answer.status, answer.read().decode()


def samples(text, name, **labels):
    every = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
    return [sample for sample in every if sample.name == name and labels.items() <= sample.labels.items()]


def total(text, name, **labels):
    return sum(sample.value for sample in samples(text, name, **labels))


def tool(name):
    if not shutil.which(name):
        unavailable(f"{name} is missing: install the prometheus package")
    return name


def promtool(*arguments, text=None):
    done = subprocess.run([tool("promtool"), *arguments], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
