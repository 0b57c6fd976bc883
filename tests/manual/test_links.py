"""What the manual points to exists."""

import re

import pytest

from manual.pages import PAGES, prose_of, text_of
from support import ROOT

_FOLDERS = "core|schemas|replay|agents|analysis|cli|tests|scripts|deploy|examples|benchmarks"


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page)):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("page", PAGES)
def test_source_paths_exist(page):
    for path in re.findall(rf"`((?:{_FOLDERS})/[\w./-]*)`", prose_of(page)):
        is_pattern = re.search(r"[A-Z]", path)  # such as frozen/N
        assert is_pattern or (ROOT / path).exists(), path


def test_the_classes_on_the_architecture_page_exist():
    source = "".join(each.read_text("utf-8") for each in ROOT.glob("*/knm*/**/*.py"))
    named = set(re.findall(r"`([A-Z][a-z]\w+)`", prose_of("docs/architecture.md")))
    assert named
    assert named <= set(re.findall(r"(?m)^class (\w+)", source))


def test_the_readme_links_every_page():
    assert [page for page in PAGES[1:] if f"({page})" not in text_of("README.md")] == []
