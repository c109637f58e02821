import re
import shlex
from dataclasses import fields
from pathlib import Path

from lanestitch.cli.main import build_parser
from lanestitch.lab.evaluation.evaluation import PositionError
from lanestitch.lab.evaluation.plausibility import Plausibility
from lanestitch.lab.evaluation.scoring import Score

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "tools.md").read_text("utf-8")


def test_the_examples_run_in_order(lanestitch):
    examples = [shlex.split(line) for line in re.findall(r"^lanestitch (.*)", PAGE, re.MULTILINE)]
    assert {example[0] for example in examples} >= {"demo", "simulate", "evaluate", "plot"}
    for example in examples:
        printed = lanestitch(*example)
        assert Path(example[example.index("-o") + 1]).stat().st_size if "-o" in example else printed.out
    assert Path("demo-output/demo.png").exists()


def test_the_viewers_examples_are_commands():
    examples = re.findall(r"^lanestitch (.*)", (DOCS / "viewer.md").read_text("utf-8"), re.MULTILINE)
    assert {build_parser().parse_args(shlex.split(line)).live for line in examples} == {True, False}


def test_every_figure_is_explained():
    names = [field.name for part in (Score, PositionError, Plausibility) for field in fields(part)]
    assert [name for name in names if f"`{name}`" not in PAGE] == []
