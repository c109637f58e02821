import re
from pathlib import Path

import pytest

import lanestitch
from lanestitch.edges.files import open_writer
from lanestitch.lab.simulation import Scene, simulate

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/library.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open_writer(Path("fragments.csv"), "fragments") as writer:
        for fragment in simulate(Scene(length=1000, lanes=2, duration=30)).fragments:
            writer.write(fragment)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert examples
    exec("\n".join(examples), {})


def test_the_library_page_names_all_that_is_public():
    page = (ROOT / "docs/library.md").read_text("utf-8")
    for name in lanestitch.__all__:
        assert f"`{getattr(lanestitch, name).__name__}`" in page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert set(re.findall(r"\(docs/(\w+\.md)\)", PAGES[0].read_text("utf-8"))) == {page.name for page in PAGES[1:]}
