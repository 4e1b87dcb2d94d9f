"""The README and the docs are true: their code runs, their TOML loads, and their links lead on."""

import re
import sys
import textwrap
import types
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

from persist_gym import Scenario, load_scenario
from persist_gym.scenario import preset_names

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    """Return a page's fenced blocks, each after blank lines that keep its line numbers true."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(1)) + textwrap.dedent(found[1])
        for found in re.finditer(rf"(?ms)^ *```{language}\b[^\n]*\n(.*?)^ *```", text)
    ]


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: str(page.relative_to(ROOT)))


@pages_with("python")
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    module = types.ModuleType("docs_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for code in blocks(page, "python"):
        exec(compile(code, page, "exec"), vars(module))


@pages_with("toml")
def test_the_toml_is_a_scenario(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "scenario.toml").write_text(text, encoding="utf-8")
        assert isinstance(load_scenario(tmp_path / "scenario.toml"), Scenario)


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose(target).lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def keys_of(annotation):
    """Yield the name and description of each key of a table, and of the tables inside it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name, field
            yield from keys_of(field.annotation)
    for inner in typing.get_args(annotation):
        yield from keys_of(inner)


def test_the_scenarios_page_has_every_key_default_and_preset():
    text = prose(ROOT / "docs" / "scenarios.md")
    rows = re.findall(r"(?m)^\| `(\w+)` \| ([^|]*) \|", text)
    for name, field in keys_of(Scenario):
        assert re.search(rf"`\[*{name}\]*`", text), name
        if type(field.default) in (int, float, bool):
            default = str(field.default).lower().removesuffix(".0")
            assert (name, default) in rows
    assert [name for name in preset_names() if f"`{name}`" not in text] == []
