"""Machine code is kept between runs, and never outlives a change to what was compiled into it."""

import importlib
import sys
from pathlib import Path

import grimp
import pytest

import lanestitch
from lanestitch.association import jit


def test_each_module_of_the_package_is_hashed_with_all_that_a_parser_says_it_imports():
    def file_of(module):
        path = Path(lanestitch.__file__).parents[1].joinpath(*module.split("."))
        return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

    graph = grimp.build_graph("lanestitch", cache_dir=None)
    assert "lanestitch.association.solver.graph" in graph.find_upstream_modules("lanestitch.stream.records.packing")
    for module in graph.modules:
        missed = set(map(file_of, graph.find_upstream_modules(module))) - set(jit._sources(file_of(module)))
        assert not missed, module


class Probe:
    """A kernel in stream/ that calls one in association/, which uses a constant of a third module."""

    def __init__(self, root):
        self.root = root / "lanestitch"
        self.write("probe_stream/__init__.py", "")
        self.write("probe/__init__.py", "from lanestitch.probe.middle import value")
        self.write("probe/constants.py", "VALUE = 1")
        header = "from lanestitch.association.jit import inner\nfrom lanestitch.probe.constants import VALUE"
        self.write("probe/middle.py", f"{header}\n@inner\ndef value(): return VALUE")

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def call_by(self, statement, name):
        kernel = f"from lanestitch.association.jit import kernel\n@kernel\ndef call(): return {name}()"
        self.write("probe_stream/outer.py", f"{statement}\n{kernel}")

    def run(self):
        """As a new process would. Gives the result, and whether its code came from the cache."""
        self.forget()
        call = importlib.import_module("lanestitch.probe_stream.outer").call
        return call(), bool(call.stats.cache_hits)

    def forget(self):
        jit._tally.clear()
        for cached in jit._fingerprint, jit._imported, jit._file_of, jit._cache_folder, jit._announce:
            cached.cache_clear()
        for name in [name for name in sys.modules if name.startswith("lanestitch.probe")]:
            del sys.modules[name]
        sys.path_importer_cache.clear()


@pytest.fixture
def probe(tmp_path, monkeypatch):
    probe = Probe(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "_ROOT", tmp_path)
    monkeypatch.setattr(lanestitch, "__path__", [*lanestitch.__path__, str(probe.root)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield probe
    probe.forget()


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("from lanestitch.probe.middle import value", "value"),
        ("from lanestitch.probe import middle as renamed", "renamed.value"),
        ("from lanestitch.probe import (  # (a remark)\n    middle,\n)", "middle.value"),
        ("from lanestitch.probe import value", "value"),
        ("import lanestitch.probe.middle as middle", "middle.value"),
        ("if True:\n    from lanestitch.probe.middle import value", "value"),
    ],
    ids=["name", "module", "brackets", "through-a-package", "whole-path", "indented"],
)
def test_a_change_two_imports_away_is_compiled_in(probe, statement, name):
    probe.call_by(statement, name)
    assert [probe.run(), probe.run()] == [(1, False), (1, True)]
    probe.write("probe/constants.py", "VALUE = 2")
    assert probe.run() == (2, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5], ids=["empty", "torn"])
def test_a_damaged_file_in_the_cache_costs_one_compilation(probe, tmp_path, suffix, kept):
    probe.call_by("from lanestitch.probe import value", "value")
    probe.run()
    (file,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    content = file.read_bytes()
    file.write_bytes(content[: int(kept * len(content))])
    assert [probe.run(), probe.run()] == [(1, False), (1, True)]


def test_a_first_run_says_once_that_it_compiles_and_a_later_run_says_nothing(probe, caplog):
    probe.call_by("from lanestitch.probe import value", "value")
    probe.run()
    assert [record.levelname for record in caplog.records if "later runs start at once" in record.message] == [
        "WARNING"
    ]
    caplog.clear()
    probe.run()
    assert not caplog.records


def test_with_nowhere_to_keep_the_machine_code_it_says_what_to_set(probe, caplog, monkeypatch):
    probe.call_by("from lanestitch.probe import value", "value")
    monkeypatch.setattr(jit.os, "access", lambda *_: False)
    probe.run()
    assert "at every start: set NUMBA_CACHE_DIR" in caplog.text


def test_a_function_is_compiled_once_for_all_constants_and_is_stored_only_within_its_kernel(probe, tmp_path):
    header = "from lanestitch.association.jit import inner, kernel"
    callees = "@inner\ndef twice(n): return 2 * n\n@kernel\ndef value(): return twice(1) + twice(20)"
    probe.write("probe/middle.py", f"{header}\n{callees}")
    probe.call_by("from lanestitch.probe import value", "value")
    assert probe.run() == (42, False)
    assert len(sys.modules["lanestitch.probe.middle"].twice.signatures) == 1
    assert [file.name.split("-")[0] for file in (tmp_path / "cache").rglob("*.nbc")] == ["outer.call"]
