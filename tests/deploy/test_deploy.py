"""What can be checked of deploy/ without starting anything."""

import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

from lanestitch.cli.main import build_parser
from lanestitch.cli.options import overrides
from lanestitch.edges.config.sections import load_config
from lanestitch.lab.broker.jars import KAFKA_VERSION
from tests.deploy.files import (
    COMPOSE,
    DEPLOY,
    MANIFESTS,
    RESOURCES,
    RULES,
    image_environment,
    instructions,
)
from tests.docs.tables import ROOT
from tests.edges.telemetry.scrape import promtool

PODS = {kind: RESOURCES[kind]["spec"]["template"] for kind in ("Deployment", "Job")}
OUR_SERVICES = [name for name, service in COMPOSE["services"].items() if "build" in service]


def validate(program, *arguments):
    done = subprocess.run([Path(sys.executable).with_name(program), *arguments], capture_output=True, text=True)
    return done.returncode == 0, done.stdout + done.stderr


def in_image(arguments, environ):
    """The command and its settings, as the program reads them in a container of the image."""
    args = build_parser().parse_args(arguments)
    return args, load_config(args.config, overrides(args), image_environment() | environ)


def mounted(pod, root, edit=str):
    """Lay a pod's volumes out under `root`, and give its container's arguments and environment."""
    (container,) = pod["containers"]
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    for mount in container["volumeMounts"]:
        folder, volume = root / mount["mountPath"].lstrip("/"), volumes[mount["name"]]
        folder.mkdir(parents=True)
        files = {"ca.pem": "", "password": "s3cret\n"}
        if "configMap" in volume:
            assert volume["configMap"]["name"] == RESOURCES["ConfigMap"]["metadata"]["name"]
            files = RESOURCES["ConfigMap"]["data"]
        for name, text in files.items():
            (folder / name).write_text(edit(text).replace('"/', f'"{root}/'))
    return container["args"], {one["name"]: re.sub("^/", f"{root}/", one["value"]) for one in container["env"]}


def test_promtool_accepts_the_rules_and_the_scrape_settings():
    promtool("check", "rules", DEPLOY / "prometheus/alerts.yml")
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")


def test_every_alert_fires_in_the_rule_tests_when_it_should():
    file = DEPLOY / "prometheus/alerts.test.yml"
    promtool("test", "rules", file)
    checks = [check for case in yaml.safe_load(file.read_text())["tests"] for check in case["alert_rule_test"]]
    assert {check["alertname"] for check in checks if check.get("exp_alerts")} == {rule["alert"] for rule in RULES}


def test_the_manifests_are_valid(tmp_path):
    valid, said = validate("kubernetes-validate", "--strict", *MANIFESTS)
    assert valid, said
    assert said.count(" passed ") == len(RESOURCES)
    (tmp_path / "wrong.yaml").write_text(yaml.safe_dump(RESOURCES["Service"] | {"spec": {"portz": []}}))
    assert not validate("kubernetes-validate", "--strict", tmp_path / "wrong.yaml")[0]


def test_the_compose_file_is_valid(tmp_path):
    check = "check-jsonschema", "--builtin-schema", "vendor.compose-spec"
    valid, said = validate(*check, DEPLOY / "compose.yaml")
    assert valid, said
    (tmp_path / "wrong.yaml").write_text("services: {worker: {comand: [worker]}}")
    assert not validate(*check, tmp_path / "wrong.yaml")[0]


@pytest.mark.parametrize("name", OUR_SERVICES)
def test_a_compose_service_runs_a_real_command_on_the_stacks_broker(name):
    service = COMPOSE["services"][name]
    args, config = in_image(service["command"], service["environment"])
    assert args.module.KAFKA
    assert f"://{config.kafka.servers}," in COMPOSE["services"]["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert (DEPLOY / service["build"]["context"] / service["build"]["dockerfile"]).is_file()


def test_the_stack_runs_the_tested_kafka_mounts_real_files_and_stays_on_loopback():
    services = COMPOSE["services"].values()
    assert COMPOSE["services"]["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"
    assert {port.split(":")[0] for service in services for port in service.get("ports", ())} == {"127.0.0.1"}
    sources = {volume.split(":")[0] for service in services for volume in service.get("volumes", ())}
    assert {source for source in sources if not (DEPLOY / source).exists()} == set(COMPOSE["volumes"])


@pytest.mark.parametrize("kind", PODS)
def test_a_pod_runs_a_real_command_with_the_settings_of_the_config_map(kind, tmp_path):
    _, config = in_image(*mounted(PODS[kind]["spec"], tmp_path))
    assert config.kafka.servers == "kafka:9092"


@pytest.mark.parametrize("kind", PODS)
def test_the_commented_settings_turn_on_scram_over_tls(kind, tmp_path):
    def uncomment(text):
        return re.sub(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE)

    _, config = in_image(*mounted(PODS[kind]["spec"], tmp_path, uncomment))
    client = config.kafka.client_config()
    assert (client["security.protocol"], client["sasl.password"]) == ("sasl_ssl", "s3cret")


@pytest.mark.parametrize("kind", PODS)
def test_a_pod_runs_this_release_unprivileged_on_a_read_only_root(kind):
    pod = PODS[kind]["spec"]
    (container,) = pod["containers"]
    assert container["image"] == f"lanestitch:{version('lanestitch')}"
    assert container["securityContext"]["readOnlyRootFilesystem"]
    assert instructions("USER") == ["{runAsUser}:{runAsGroup}".format(**pod["securityContext"])] != ["0:0"]


def test_probes_and_scrapes_aim_at_the_port_that_the_worker_opens():
    _, config = in_image(json.loads(*instructions("CMD")), {})
    assert config.http.host == "0.0.0.0"
    pod = PODS["Deployment"]
    (scrape,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    (found,) = scrape["dns_sd_configs"]
    aimed = [
        *instructions("EXPOSE"),
        pod["spec"]["containers"][0]["ports"][0]["containerPort"],
        pod["metadata"]["annotations"]["prometheus.io/port"],
        found["port"],
        re.search(r":(\d+)/healthz", COMPOSE["services"][found["names"][0]]["healthcheck"]["test"][-1])[1],
    ]
    assert set(map(int, aimed)) == {config.http.port}


def test_the_image_is_built_from_what_the_wheel_needs_and_without_plotting():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = re.search(r'"/source\[(.*)]"', " ".join(instructions("RUN")))[1].split(",")
    installed = project["dependencies"] + [name for extra in extras for name in project["optional-dependencies"][extra]]
    assert "matplotlib" not in " ".join(installed)
    sent = re.findall("^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {project["readme"], "pyproject.toml", "schemas", "worker"} <= set(sent)
