import importlib
import re
from pathlib import Path

import numpy as np
import pytest
import typer
from PIL import Image
from typer.testing import CliRunner

from persist_gym.baselines import BASELINES
from persist_gym.evaluation import evaluate
from persist_gym.evaluation.statistics import Estimate

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    app = typer.Typer()
    app.command()(importlib.import_module("make_results").main)
    folders = ["--out", str(tmp_path / "out"), "--work", str(tmp_path / "work")]
    return lambda *arguments: CliRunner().invoke(app, [*folders, *arguments])


def outline(page):
    return re.findall(r"(?m)^##+ .*|^!\[.*", page)


def test_a_quick_run_makes_the_whole_page(run, tmp_path):
    pytest.importorskip("stable_baselines3")
    result = run("--quick")
    assert result.exit_code == 0, result.exception
    page = (tmp_path / "out" / "results.md").read_text(encoding="utf-8")
    assert outline(page) == outline((ROOT / "docs" / "results.md").read_text(encoding="utf-8"))
    for name in re.findall(r"\((images/.*png)\)", page):
        assert np.asarray(Image.open(tmp_path / "out" / name).convert("L")).std() > 10
    assert all(page.count(f"\n| `{name}` |") >= 6 for name in BASELINES)
    scores = evaluate("Coverage-v0", ["staggered", "lloyd"], episodes=2, steps=10).scores
    staggered, lloyd = (np.mean(score.episodes.mean_cost) for score in scores)
    shown = re.search(r"`staggered` / `lloyd` \| ([\d.]+)", page)[1]
    assert float(shown) == pytest.approx(staggered / lloyd, abs=0.005)


def test_a_stored_score_is_reused_only_while_the_agent_behaves_the_same(
    run, tmp_path, monkeypatch, capsys
):
    def score():
        bench = importlib.import_module("results.bench").Bench(tmp_path, quick=True)
        return bench.score("Coverage-v0", "lloyd"), "Scoring" in capsys.readouterr().err

    first, measured = score()
    assert measured
    assert score() == (first, False)
    monkeypatch.setitem(BASELINES, "lloyd", BASELINES["idle"])
    changed, measured = score()
    assert measured
    assert changed.mean().value > first.mean().value


def test_a_miss_is_called_one(run):
    verdict = importlib.import_module("results.agents").verdict
    assert verdict(Estimate(0.55, 0.02), 0.6) == "≤ 0.6: met"
    assert verdict(Estimate(0.65, 0.02), 0.6) == "≤ 0.6: **missed**"
    assert verdict(Estimate(0.59, 0.02), 0.6) == "≤ 0.6: met, but the interval spans it"


def test_an_existing_page_is_refused_before_any_work(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "results.md").write_text("mine")
    assert run().exit_code == 2
    assert [path.read_text() for path in tmp_path.glob("*/*")] == ["mine"]
