"""The names that every later release keeps. docs/architecture.md lists them."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
PUBLIC = {
    module: re.findall(r"`(\w+)`", names)
    for module, names in re.findall(r"(?m)^\| `(persist_gym[.\w]*)` \| (.*) \|$", PAGE)
}


@pytest.mark.parametrize("name", ["", ".extend", ".learning", ".evaluation", ".render", ".cli"])
def test_the_page_lists_exactly_what_each_public_module_exports(name):
    module = importlib.import_module(f"persist_gym{name}")
    assert sorted(PUBLIC[module.__name__]) == sorted(module.__all__)
    assert all(callable(getattr(module, exported)) for exported in module.__all__)


def test_the_docs_and_the_example_agent_import_only_public_names():
    pages = [ROOT / "README.md", ROOT / "agents/example.py", *(ROOT / "docs").rglob("*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    imports = re.findall(r"(?m)^from (persist_gym[.\w]*) import (.*)$", text)
    assert len(imports) > 5
    for module, names in imports:
        assert set(names.split(", ")) <= set(PUBLIC.get(module, [])), module
