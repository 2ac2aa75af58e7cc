"""Every `sh` and `python` block of the manual runs against the demo, and prints what the page says it does."""

import re

import pytest

from tests.support.manual import demo_server, examples, mismatch, outputs
from tests.support.paths import ROOT
from volcast.settings import Settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ("README.md", "api.md")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with demo_server(tmp_path_factory.mktemp("demo")) as served:
        yield served


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name not in QUICK))
        for page in PAGES
        if examples(page)
    ],
)
def test_the_examples_print_what_is_shown(demo, page, tmp_path):
    for example, printed, error in outputs(page, *demo, tmp_path):
        assert (error, mismatch(example.shown, printed)) == (None, None), f"{example.code}\n{printed[:3000]}"


@pytest.mark.parametrize(
    ("shown", "printed", "agrees"),
    [
        ('{"id": "KO", ..., "volatility": 0.177, ...}', '{"id":"KO","model":"auto","volatility":0.1768,"a":1}', True),
        ('"volatility": 0.178', '"volatility":0.1768', False),
        ('"volatility": 0.177', '{"status":500,"code":"internal_error"}', False),
        ("0.000062", "6.18e-05", True),
        ("0.18", "-0.18", False),
        ('"rows": 2', '"rows":20', False),
        ("B ... A", "A B", False),
        ("...", "anything", False),
        (None, "anything", False),
        (None, "\n", True),
    ],
)
def test_what_counts_as_the_same_output(shown, printed, agrees):
    assert (mismatch(shown, printed) is None) == agrees


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            file = page.parent / (target or page.name)
            assert file.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                    page.name,
                    anchor,
                )


def test_every_setting_and_page_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in Settings.model_fields if name.upper() not in manual] == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []


def test_every_citation_is_in_the_references():
    """By its last author and its year."""
    entries = " ".join((ROOT / "docs" / "references.md").read_text().split())
    citation = re.compile(r"\b([A-Z][\w-]*[a-z])(?:'s)?(?: \((\d{4})[),;]|, (\d{4})(?:\)|;|, section))")
    missing = set()
    for file in [*PAGES, *(ROOT / "service").rglob("*.py")]:
        for author, *years in citation.findall(" ".join(file.read_text().split())):
            if (year := max(years)) > "1900" and not re.search(rf"{author}[^()]{{0,60}}\({year}\)", entries):
                missing.add((author, year, file.name))
    assert sorted(missing) == []
