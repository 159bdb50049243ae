"""The import rules of docs/architecture.md, and the links between the pages."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CORE = ROOT / "python" / "gmac_core"
RESEARCH = ("theory", "simulation", "paper")


def importers(paths, *packages):
    """Return the files among `paths` that import any of the packages."""
    paths = list(paths)
    assert paths
    pattern = re.compile(rf"({'|'.join(packages)})\b")
    return [path.name for path in paths if any(map(pattern.match, imported(path)))]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_core_imports_neither_gnu_radio_nor_the_command():
    assert importers(CORE.rglob("*.py"), "gnuradio", "pmt", "gmac_cli") == []


def test_the_receive_path_imports_no_research_code():
    core = [path for path in CORE.rglob("*.py") if path.relative_to(CORE).parts[0] not in RESEARCH]
    paths = [*core, *(ROOT / "gr-gmac").glob("*.py")]
    research = [f"gmac_core.{package}" for package in RESEARCH]
    assert importers(paths, *research, "matplotlib", "distributed", "gmac_cli") == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text("utf-8")))
    assert listed == {page.name for page in (ROOT / "docs").glob("*.md")}
