"""Redraw the picture on each env's page: python scripts/draw_envs.py docs/images/envs"""

from pathlib import Path

import gymnasium
import typer
from PIL import Image

import persist_gym
from persist_gym._files import atomic_path, refuse_existing
from persist_gym.registry import ENVS, full_id

SHOTS = {"coverage": ("staggered", 750), "exploration": ("smc", 900), "patrol": ("greedy", 1060)}
"""The agent of each task, and the step that is shown."""


def main(folder: Path, overwrite: bool = False) -> None:
    for task in ENVS.values():
        refuse_existing(folder / f"{task}.png", overwrite)
    for name, task in ENVS.items():
        env = gymnasium.make(full_id(name), render_mode="rgb_array")
        agent, steps = persist_gym.load_agent(SHOTS[task][0], env), SHOTS[task][1]
        observation, _ = env.reset(seed=0)
        for step in range(steps):
            if step % 4 == 0:  # trails and the chart are made of the frames that were rendered
                env.render()
            observation = env.step(agent.predict(observation)[0])[0]
        with atomic_path(folder / f"{task}.png", overwrite) as partial:
            picture = Image.fromarray(env.render()).resize((640, 384), Image.Resampling.LANCZOS)
            picture.save(partial, optimize=True)


if __name__ == "__main__":
    typer.run(main)
