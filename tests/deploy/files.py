"""Reads the files in deploy/."""

import json
import re
import shlex

import yaml

from tests.docs.tables import ROOT

DEPLOY = ROOT / "deploy"
MANIFESTS = sorted((DEPLOY / "kubernetes").glob("*.yaml"))
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
RESOURCES = {one["kind"]: one for file in MANIFESTS for one in yaml.safe_load_all(file.read_text())}
RULES = [
    rule
    for group in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]
DASHBOARD = json.loads((DEPLOY / "grafana/dashboard.json").read_text())


def instructions(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)


def image_environment():
    return dict(pair.split("=", 1) for line in instructions("ENV") for pair in shlex.split(line))


def dashboard_queries():
    """Each query with its legend, and with Grafana's variables filled in."""
    targets = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
    queries = [(target["expr"], target.get("legendFormat", "")) for target in targets]
    for variable in DASHBOARD["templating"]["list"]:
        if asked := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
            queries.append((asked[1], "{{" + asked[2] + "}}"))
    values = {"job": "lanestitch", "corridor": ".*", "__rate_interval": "1m"}
    return [(re.sub(r"\$(\w+)", lambda name: values[name[1]], query), legend) for query, legend in queries]
