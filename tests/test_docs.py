"""The docs' Python examples run as shown, and their links lead somewhere."""

import csv
import doctest
import re
from pathlib import Path

import pytest

from benchmarks.constants import tuned

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("C*.md")), *sorted(ROOT.glob("docs/*.md"))]
# Where a page has shell sessions too, test_guides.py runs both kinds in their order.
WITH_EXAMPLES = [p for p in PAGES if ">>> " in p.read_text() and "```console" not in p.read_text()]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def names(page):
    return page.name


@pytest.mark.xdist_group("auto")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=names)
def test_examples_on_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text().replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    failed, tried = doctest.DocTestRunner(optionflags=FLAGS).run(examples)
    assert tried
    assert not failed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=names)
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_every_tuned_constant_has_been_measured_at_its_value():
    with open(ROOT / "docs" / "constants.csv", newline="") as file:
        measured = {(row["constant"], row["value"]) for row in csv.DictReader(file)}
    marked = {(f"{one.module}.{one.name}", repr(one.value)) for one in tuned.find()}
    assert measured == marked, "run python -m benchmarks.constants MODULE"
