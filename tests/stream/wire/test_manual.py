import re

from lanestitch.stream.records.public import Reason
from lanestitch.stream.wire import encoding
from lanestitch.stream.wire.avro import schema
from tests.conftest import ROOT

PAGE = (ROOT / "docs/records.md").read_text(encoding="utf-8")


def test_the_headers_are_those_of_the_schemas():
    listed = dict(re.findall(r"^\| `(\w+)` \| `(c301\w+)` \|", PAGE, re.MULTILINE))
    assert listed == {name: schema(name).header.hex() for name in encoding.NAMES.values()}


def test_every_reason_and_every_field_of_a_fragment_or_a_result_is_named():
    fields = [field for name in ("fragment", "trajectory", "reject") for field in schema(name).definition["fields"]]
    assert [word for word in (*Reason, *(field["name"] for field in fields)) if f"`{word}`" not in PAGE] == []


def test_the_example_makes_a_fragment(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    fragment = encoding.decode_input(names["value"])
    assert (fragment.id, list(fragment.x_position), fragment.segment) == ("a1", [0, 45], "default")
