"""The links and the navigation of the manual. `make docs` checks the built site."""

import re

import pytest

from manual.links import anchor
from tests.conftest import ROOT

DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = sorted(DOCS.rglob("*.md"))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    return {anchor(title) for title in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)}


def links(page):
    found = re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose(page))
    return [((page.parent / path).resolve() if path else page, place) for path, place in found]


def navigation():
    return (ROOT / "mkdocs.yml").read_text("utf-8").partition("\nnav:\n")[2]


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_somewhere(page):
    broken = [
        (target.name, place)
        for target, place in links(page)
        if not target.exists() or (place and place not in anchors(target))
    ]
    assert broken == []


def test_the_navigation_has_four_parts_and_every_page_once():
    parts = re.findall(r"^  - (.+):$", navigation(), re.MULTILINE)
    assert parts == ["Tutorials", "How-to guides", "Explanation", "Reference"]
    assert sorted(DOCS / name for name in re.findall(r"\S+\.md", navigation())) == PAGES


def test_the_index_lists_every_page():
    index = DOCS / "index.md"
    assert set(PAGES) - {target for target, _ in links(index)} == {index}


def test_the_readme_lists_every_page_but_the_tutorials_and_the_reference():
    assert set(DOCS.glob("*.md")) - {target for target, _ in links(README)} == set()
