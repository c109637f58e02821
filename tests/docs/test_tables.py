import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import fastavro
import pytest

from lanestitch.edges.config.client import _RESERVED
from lanestitch.edges.config.sections import DECLARED, load_config
from lanestitch.edges.telemetry.metrics import FAMILIES, MAX_SERIES
from tests.deploy.files import RULES
from tests.docs.tables import DOCS, PAGES, blocks, generated, rows_under, table_under
from tests.support.workers import PATIENCE


@pytest.mark.parametrize(("page", "heading"), generated())
def test_a_table_is_as_declared(page, heading):
    assert table_under(page, heading)["table"] == generated()[page, heading], "run `python -m tests.docs.tables`"


def test_every_refused_property_is_named():
    assert [name for name in _RESERVED if f"`{name}`" not in (DOCS / "settings.md").read_text()] == []


def test_every_alert_has_its_advice():
    assert [f"Lanestitch{row[0]}" for row in rows_under("operations.md", "Alerts")] == [one["alert"] for one in RULES]


def test_the_settings_and_metrics_that_the_pages_name_exist():
    text = "".join((DOCS / page).read_text() for page in PAGES)
    sections = "|".join({one.section for one in DECLARED.values()})
    assert set(re.findall(rf"`((?:{sections})\.\w+)`", text)) <= DECLARED.keys()
    assert set(re.findall(r"`(lanestitch_\w+)`", text)) <= {family.name for family in FAMILIES}
    assert f"Past {MAX_SERIES} series" in text


def test_the_example_of_a_settings_file(tmp_path):
    (example,) = blocks("settings.md", "toml")
    (tmp_path / "site.toml").write_text(example)
    config = load_config(tmp_path / "site.toml", {}, {})
    assert (config.stitching.lateness, config.kafka.client) == (10, {"linger.ms": "20"})


def test_both_ways_to_reprocess_a_day_give_the_same(broker, prefix, tmp_path):
    on_file, on_kafka = (block for block in blocks("operations.md", "sh") if "day.jsonl.gz" in block)
    script = f"""
        export LANESTITCH_KAFKA_PREFIX={prefix}-live
        lanestitch simulate --duration 30 --segments 2 -o live.avro
        lanestitch topics create
        lanestitch replay live.avro
        {on_file.replace("--from 2024-05-06 --to 2024-05-07", "")}
        mv redone.avro stitched.avro
        {on_kafka.replace("lanestitch-redo", prefix)}
        wait $!
    """
    environ = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "LANESTITCH_KAFKA_SERVERS": broker.servers,
        "LANESTITCH_KAFKA_CONNECT_TIMEOUT": "30",
    }
    with subprocess.Popen(["bash", "-ec", script], cwd=tmp_path, env=environ, start_new_session=True) as shell:
        try:
            assert shell.wait(PATIENCE) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    stitched, redone = (trajectories_in(tmp_path / name) for name in ("stitched.avro", "redone.avro"))
    assert stitched == redone != {}


def trajectories_in(path):
    with path.open("rb") as file:
        return {trajectory["id"]: trajectory for trajectory in fastavro.reader(file)}
