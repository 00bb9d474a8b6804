import re
import tomllib

import pytest

import satarc
from satarc.flows.cli import parser
from tests import tutorial
from tests.generated_docs import DOCS, TUTORIAL, pages

README = DOCS.parent / "README.md"


def test_generated_tables_are_current():
    assert [path.name for path, text in pages() if text != path.read_text()] == [], "run `make snapshots`"


def test_tutorial_shows_every_command_and_what_it_prints():
    text = TUTORIAL.read_text()
    assert set(re.findall(r"^\$ satarc (\w+)", text, re.MULTILINE)) == set(parser()[1])
    assert tutorial.with_output(text) == text, "run `make snapshots`"


def test_citation_names_the_current_version():
    version = tomllib.loads((DOCS.parent / "pyproject.toml").read_text())["project"]["version"]
    assert f"version: {version}" in (DOCS.parent / "CITATION.cff").read_text().splitlines()


@pytest.mark.parametrize("page", sorted([*DOCS.parent.glob("*.md"), *DOCS.rglob("*.md")]), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)# ]*)#?([^) ]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ \[?([^]\n]*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_command_flag_and_public_name_is_documented():
    manual = (DOCS / "command-line.md").read_text()
    for name, command in parser()[1].items():
        assert [word for word in (name, *re.findall(r"--[\w-]+", command.format_usage())) if word not in manual] == []
    assert [name for name in satarc.__all__ if name not in (DOCS / "python.md").read_text()] == []


def test_python_example_of_the_readme_runs(converted_sample, monkeypatch):
    monkeypatch.chdir(converted_sample("sem2").out.parent)
    monkeypatch.setenv("MPLBACKEND", "agg")
    [code] = re.findall(r"```python\n(.*?)```", README.read_text(), re.DOTALL)
    exec(code, names := {})
    assert names["day"].sizes["time"] == 4500
