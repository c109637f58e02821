"""The tables of the manual that come from declarations. `python -m tests.docs.tables` writes them again."""

import re
from pathlib import Path

from lanestitch.edges.config.printing import toml_value
from lanestitch.edges.config.sections import DECLARED
from lanestitch.edges.telemetry.metrics import FAMILIES

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = "settings.md", "operations.md", "security.md"

_LABELS = "stage", "partition", "corridor", "direction", "segment", "camera", "kind"
_KINDS = {"histogram": " A histogram."}


def table_under(page, heading):
    """The match of the first table after a heading; its group `table` is the table."""
    text = (DOCS / page).read_text()
    return re.search(rf"^#+ {re.escape(heading)}\n(?:(?![|#]).*\n)*(?P<table>(?:\|.*\n)+)", text, re.MULTILINE)


def rows_under(page, heading):
    lines = table_under(page, heading)["table"].splitlines()[2:]
    return [[cell.strip().replace("`", "") for cell in line.strip("|").split("|")] for line in lines]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.MULTILINE | re.DOTALL)


def generated():
    """Each table, by its page and heading."""
    tables = {}
    for section in dict.fromkeys(one.section for one in DECLARED.values()):
        rows = [_setting(one) for one in DECLARED.values() if one.section == section]
        tables["settings.md", f"`[{section}]`"] = _table(["Key", "Default", "Values", "Meaning"], rows)
    rows = [[f"`{one.name}`", _labels(one.labels), one.doc + _KINDS.get(one.kind, "")] for one in FAMILIES]
    tables["operations.md", "Metrics"] = _table(["Metric", "Labels", "Meaning"], rows)
    return tables


def _setting(one):
    values = "secret" if one.secret else _code(one.choices)
    if one.least is not None:
        values = f"{one.least:,} or more" if one.most is None else f"{one.least:,} to {one.most:,}"
    return [f"`{one.name}`", "" if one.default in (None, {}) else f"`{toml_value(one.default)}`", values, one.doc]


def _labels(labels):
    is_range = len(labels) > 2 and labels == _LABELS[: len(labels)]
    return f"{labels[0]}…{labels[-1]}" if is_range else ", ".join(labels)


def _code(words):
    return ", ".join(f"`{word}`" for word in words)


def _table(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


if __name__ == "__main__":
    for (page, heading), table in generated().items():
        found = table_under(page, heading)
        (DOCS / page).write_text(found.string[: found.start("table")] + table + found.string[found.end("table") :])
