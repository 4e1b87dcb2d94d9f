"""``persist-gym demo``."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

from persist_gym.cli._console import progress, say
from persist_gym.cli._episodes import print_totals
from persist_gym.cli._options import Overwrite, Seed, make_agent, make_env

ROWS = [
    ("lloyd", "certified"),
    ("ppo", "certified"),
    ("lloyd", "paper"),
    ("lloyd", "none"),
]
"""Each row's agent and safety mode. The first is filmed."""

FILM_SECONDS, FILM_SPEED = 300, 30.0

NOTES = """\
violations  steps that a robot spent below e_min = {e_min:g}
H           the coverage cost; flat robots keep moving here, which flatters it
C           how much the filter changed the agent's inputs
ppo         a trained agent; `persist-gym train Coverage-v0` makes your own
paper       its QP steers by the field's slope, which is zero off the stations
"""


def command(
    out: Annotated[Path, typer.Option(help="The folder for demo.gif and demo.png.")] = Path("demo"),
    seconds: Annotated[int, typer.Option(min=1, help="How long to simulate.")] = 1700,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Run the paper's surveillance experiment in each safety mode, and write a GIF and a plot."""
    from persist_gym._files import refuse_existing
    from persist_gym.evaluation.rollout import Rollout
    from persist_gym.evaluation.trace import Trace, plot_traces
    from persist_gym.render.film import open_film
    from persist_gym.scenario import load_scenario

    film, plot = out / "demo.gif", out / "demo.png"
    refuse_existing(film, overwrite)
    refuse_existing(plot, overwrite)
    scenario = load_scenario("coverage")
    steps, filmed = round(seconds / scenario.dt), round(FILM_SECONDS / scenario.dt)
    rollouts, traces = {}, {}
    with progress() as bars:
        for agent, safety in ROWS:
            env = make_env("Coverage-v0", None, None, safety, max_episode_steps=steps)
            rollouts[agent, safety] = Rollout(env, make_agent(agent, env, seed), seed)

        (agent, safety), first = next(iter(rollouts.items()))
        with open_film(film, first.problem, safety, agent, FILM_SPEED, overwrite) as add:
            opening = itertools.islice(first, filmed + 1)
            for frame in bars.track(opening, min(steps, filmed) + 1, description=film.name):
                add(frame)
            for (agent, safety), rollout in rollouts.items():
                name = f"{agent}, safety {safety}"
                traces[name] = Trace(scenario, "coverage")
                for frame in bars.track(rollout, steps + 1, description=name):
                    traces[name].add(frame)
            plot_traces(traces, plot, overwrite)  # in this block, so Ctrl-C leaves neither file

    say(f"{scenario.n_robots} robots cover an arena for {seconds:,} s.")
    print_totals(rollouts)
    say(NOTES.format(e_min=scenario.battery.e_min))
    say(f"Wrote {film} (the first {min(seconds, FILM_SECONDS)} s) and {plot}")
