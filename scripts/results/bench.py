"""Scores and training runs, kept in a work folder so that a rerun skips them."""

import hashlib
import json
import sys
from pathlib import Path
from typing import Any

from persist_gym import load_scenario
from persist_gym.evaluation import Evaluation, evaluate
from persist_gym.evaluation.results import Score
from persist_gym.learning import Run, load_recipe, train
from persist_gym.registry import ENVS, EPISODE_STEPS

_QUICK_RECIPE = {"steps": 200, "teams": 2, "episode_steps": 50, "rollout_steps": 5, "hidden": [8]}


class Bench:
    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick = folder, quick
        self.episodes, self.some, self.few = (2, 2, 1) if quick else (100, 30, 10)
        self.steps = 10 if quick else EPISODE_STEPS
        self.seeds = range(1 if quick else 3)
        self._known: dict[str, Evaluation] = {}

    def evaluate(self, env: str, agent: str | Path, episodes: int, **options: Any) -> Evaluation:
        """A stored result is used only if its first episode still comes out the same."""
        call = _digest(env, str(agent), episodes, options)
        if call not in self._known:
            agents = {agent if isinstance(agent, str) else "trained": agent}
            probe = evaluate(env, agents, episodes=1, steps=self.steps, **options)
            first = [f"{value:.6g}" for value in probe.scores[0].summary.values() if value]
            key = _digest(env, list(agents), episodes, self.steps, options, first)
            path = self.folder / "scores" / f"{key}.json"
            if not path.exists():
                print(f"Scoring {agent} on {env} {options or ''}", file=sys.stderr)
                evaluate(env, agents, episodes=episodes, steps=self.steps, **options).save(path)
            self._known[call] = Evaluation.load(path)
        return self._known[call]

    def score(self, env: str, agent: str | Path, **options: Any) -> Score:
        return self.evaluate(env, agent, self.episodes, **options).scores[0]

    def train(self, env: str, safety: str, seed: int, **changes: Any) -> Run:
        """A run is kept for as long as the env's recipe and scenario stay the same."""
        recipe = load_recipe(env, _QUICK_RECIPE if self.quick else None, **changes)
        key = _digest(recipe.to_toml(), load_scenario(ENVS[env]).model_dump(exclude_defaults=True))
        folder = self.folder / "runs" / f"{ENVS[env]}-{safety}-{seed}-{key}"
        print(f"Training {folder}", file=sys.stderr)
        return train(env, folder, recipe, safety=safety, seed=seed, resume=True)


def _digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]
