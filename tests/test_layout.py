"""A reader finds a folder's job in its `__init__.py`, and its tests under the same path."""

import ast
from pathlib import Path

import lanestitch

PACKAGE, TESTS = Path(lanestitch.__file__).parent, Path(__file__).parent
FOLDERS = {file.parent.relative_to(PACKAGE) for file in PACKAGE.rglob("*.py")}


def test_each_folder_says_its_job():
    for folder in FOLDERS:
        assert ast.get_docstring(ast.parse((PACKAGE / folder / "__init__.py").read_text("utf-8"))), folder


def test_the_tests_of_a_layer_have_its_folders():
    used = {file.parent.relative_to(TESTS) for file in TESTS.glob("*/**/test_*.py")}
    assert {folder for folder in used if Path(folder.parts[0]) in FOLDERS} <= FOLDERS
