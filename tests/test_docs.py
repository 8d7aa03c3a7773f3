"""The manual's examples run and print what it shows, those of the released manual run, and its links lead somewhere."""

import doctest
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = sorted((ROOT / "tests" / "released").glob("*.md"))  # of commit 9690dd6; one infinite side is now proved


def examples(page):
    """Each Python block, with the output block that follows it, if any."""
    return re.findall(r"^```python\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", page.read_text(), re.MULTILINE | re.DOTALL)


def links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    return {(page.parent / target).resolve() for target in re.findall(r"\]\((?!http)([^)#\s]+)", prose)}


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name) for page in PAGES if examples(page)]
    + [pytest.param(page, id=f"released {page.name}") for page in RELEASED],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for code, shown in examples(page):
        exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed
    assert any("fe_sos" in code for code, _ in examples(page))
    assert page.read_text().count("```output") == sum(bool(shown) for _, shown in examples(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_pictures_exist(page):
    assert [target for target in links(page) if not target.exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_bar_splits_a_cell(page):
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text(), re.MULTILINE):
        assert len({len(re.findall(r"(?<!\\)\|", row)) for row in table.splitlines()}) == 1, table


def test_the_readme_lists_every_page():
    unlisted = {page.resolve() for page in ROOT.glob("docs/*.md")} - links(ROOT / "README.md")
    assert {page.name for page in unlisted} == {"index.md", "contributing.md"}  # the site's places for the root's files


def test_every_picture_is_shown_and_small():
    of_demos = {(ROOT / "docs" / "images" / f"{demo.stem}.png").resolve() for demo in ROOT.glob("demos/*.py")}
    of_pages = {target for page in PAGES for target in links(page) if target.suffix == ".png"}
    assert {path.resolve() for path in ROOT.glob("docs/images/**/*.png")} == of_demos | of_pages
    assert [path.name for path in of_demos | of_pages if path.stat().st_size > 80_000] == []
