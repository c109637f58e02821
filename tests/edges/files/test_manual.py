"""docs/files.md says what is so."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from lanestitch.edges.files import read_trajectories
from lanestitch.edges.files.documents.names import ALIASES

PAGE = (Path(__file__).parents[3] / "docs/files.md").read_text(encoding="utf-8")


def test_the_examples_run(tmp_path):
    script = 'lanestitch() { "$PYTHON" -m lanestitch "$@"; }\n' + "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S))
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PYTHON": sys.executable}, check=True)
    [vehicle] = json.loads((tmp_path / "stitched.json").read_bytes())
    assert (vehicle["fragment_ids"], vehicle["first_timestamp"]) == (["a", "b"], 12 * 3600)
    assert list(read_trajectories(tmp_path / "none.jsonl")) == []
    assert [each.fragment_ids for each in read_trajectories(tmp_path / "again.csv.gz")] == [(vehicle["_id"]["$oid"],)]


def test_the_listed_names_are_known():
    listed = re.findall(r"^\| `(\w+)` \| ([^.|]*)", PAGE.partition("## Names")[2].partition("\n## ")[0], re.M)
    assert len(listed) == 14
    for field, others in listed:
        assert set(re.findall(r"`(\w+)`", others)) <= set(ALIASES[field])
