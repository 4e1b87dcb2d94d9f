import importlib
import re
from pathlib import Path

import numpy as np
import pytest
import typer
from PIL import Image
from typer.testing import CliRunner

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")


@pytest.fixture
def run(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    app = typer.Typer()
    app.command()(importlib.import_module("reproduce_paper").main)
    return lambda *arguments: CliRunner().invoke(app, [str(a) for a in arguments])


def first_cells(text):
    return set(re.findall(r"(?m)^\| ([^|\d][^|]*) \|", text))


def test_a_quick_run_makes_every_figure_and_table_of_the_docs(run, tmp_path):
    result = run("--quick", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    shown = set(re.findall(r"images/paper/([\w-]+\.png)", PAGE))
    assert {path.name for path in tmp_path.iterdir()} == shown
    for name in shown:
        assert np.asarray(Image.open(tmp_path / name).convert("L")).std() > 10
    assert "Unlimited energy" in first_cells(result.output)
    assert first_cells(result.output) <= first_cells(PAGE)
    assert "nan" not in result.output


def test_an_existing_figure_is_refused_before_any_work(run, tmp_path):
    (tmp_path / "batteries.png").write_text("mine")
    result = run("--out", tmp_path)
    assert result.exit_code == 2
    assert "exists" in result.output
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_file_is_refused_as_the_folder(run, tmp_path):
    (tmp_path / "file").write_text("mine")
    assert run("--out", tmp_path / "file").exit_code == 2


@pytest.mark.parametrize(
    ("preset", "safety", "agent", "seconds"),
    [("paper-exploration", "paper", "smc", 200), ("paper-surveillance", "certified", "lloyd", 600)],
)
def test_the_presets_recharge_in_full_with_no_cut_off(run, preset, safety, agent, seconds):
    runs = importlib.import_module("reproduction.runs")
    env = runs.make("Exploration-v0" if agent == "smc" else "Coverage-v0", preset, safety)
    result = runs.record(env, runs.baseline(agent, env, 0), seconds, 0)
    battery = result.problem.scenario.battery
    assert not battery.cutoff
    assert battery.e_min <= result.lowest_energy.min() < battery.e_min + 0.05
    assert result.energy.max() <= battery.e_chg
    assert (result.latched[:-1] & ~result.latched[1:]).any(axis=0).all()
