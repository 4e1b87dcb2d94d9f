"""The scripts behind the docs' tables run, and print the rows that the docs show."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("command", "page", "rows"),
    [
        (["soak.py", "--robot-steps", "1"], None, 15),
        (["soak_teams.py", "--episodes", "1", "--steps", "20"], "guarantee separation", 9),
        (["benchmark.py", "--quick"], "speed", 18),
    ],
    ids=["soak", "soak_teams", "benchmark"],
)
def test_a_short_run(command, page, rows):
    script = [sys.executable, ROOT / "scripts" / command[0], *command[1:]]
    printed = subprocess.run(script, capture_output=True, text=True, check=True).stdout
    labels = re.findall(r"(?m)^\| ([^|]+) \|.*\| \d[^|]* \|$", printed)
    assert len(labels) >= rows
    if page:
        docs = "".join((ROOT / f"docs/{name}.md").read_text("utf-8") for name in page.split())
        assert [label for label in labels if label.split(",")[0] not in docs] == []
