"""Every agent on every task, with its filter and without."""

from pathlib import Path

import gymnasium

from persist_gym import load_agent
from persist_gym.baselines import BASELINES
from persist_gym.evaluation import Evaluation
from persist_gym.evaluation.comparison import plot_timelines
from persist_gym.evaluation.results import Score
from persist_gym.evaluation.statistics import Estimate, mean_of
from persist_gym.evaluation.tables import safety_cells, task_cells
from persist_gym.registry import ENVS, full_id
from results.bench import Bench
from results.page import listed, paragraph, picture, table

COVERAGE, EXPLORATION, PATROL = "Coverage-v0", "Exploration-v0", "Patrol-v0"
PLANNERS = "ergodic", "ergodic-once"
"""They solve an optimisation problem for each team, so they take the most time by far."""
NO_FILTER = {"safety": "none", "when_flat": "stop"}
LARGER_TEAM = 12

_PLOTTED = {
    COVERAGE: ("ppo", "lloyd", "staggered"),
    EXPLORATION: ("ppo", "smc", "ergodic", "random"),
    PATROL: ("ppo", "greedy", "lawnmower", "random"),
}
FIGURES = [ENVS[env] for env in _PLOTTED]


def fitting(env: str) -> tuple[list[str], list[str]]:
    """Return the agents that the env takes, and a sentence for each that it refuses."""
    agents, refusals = [], []
    with gymnasium.make(full_id(env)) as made:
        for name in ("ppo", *BASELINES):
            try:
                load_agent(name, made)
                agents.append(name)
            except ValueError as error:
                refusals.append(f"`{name}` is left out: {error}.")
    return agents, refusals


def filtered(bench: Bench, env: str) -> dict[str, Evaluation]:
    """Return each agent's result, the best first."""
    results = {}
    for name in fitting(env)[0]:
        slow = name in PLANNERS and env != EXPLORATION
        results[name] = bench.evaluate(env, name, bench.few if slow else bench.episodes)
    return dict(sorted(results.items(), key=lambda item: item[1].scores[0].mean().value))


def tasks_section(bench: Bench, figures: Path) -> list[str]:
    blocks = [
        "## Every agent on every task",
        paragraph(
            f"""Rows run from best to worst under the filter. Outside Exploration,
            {listed(PLANNERS)} ran only the first {bench.few} episodes, since they plan slowly. With
            no filter, a robot stops once it is below `e_min`."""
        ),
    ]
    for env in ENVS:
        results = filtered(bench, env)
        rows = [_row(f"`{name}`", result) for name, result in results.items()]
        bare = bench.evaluate(env, "threshold", bench.episodes, **NO_FILTER)
        rows.insert(list(results).index("threshold") + 1, _row("`threshold`, no filter", bare))
        shown = [results[name].scores[0] for name in _PLOTTED[env] if name in results]
        together = results["random"].model_copy(update={"scores": shown})
        plot_timelines(together, figures / f"{ENVS[env]}.png")
        blocks += [f"### {env}", table(rows), *map(paragraph, fitting(env)[1])]
        blocks.append(picture(ENVS[env], f"Costs and lowest energy over time in {env}"))
    larger = [
        _row(f"`{name}`", bench.evaluate(COVERAGE, name, bench.episodes, n_robots=LARGER_TEAM))
        for name in ("ppo", "lloyd", "staggered")
    ]
    return [
        *blocks,
        f"### {COVERAGE} with {LARGER_TEAM} robots",
        "`ppo` has the same weights as above, with no further training.",
        table(larger),
    ]


def _row(label: str, result: Evaluation) -> dict[str, str]:
    (score,) = result.scores
    return {"Agent": label} | task_cells(score, result.coverage_name) | safety_cells(score)


def unfiltered_section(bench: Bench) -> list[str]:
    blocks = [
        "## With the filter taken away",
        paragraph(
            f"""The same agents with `--safety none --when-flat stop`, on the first {bench.some}
            episodes ({bench.few} for {listed(PLANNERS)}). A robot below `e_min` stays where it is,
            and revives only if a source reaches it. "Filtered" is the score on those same
            episodes, and "flat" is the share of robot-steps below `e_min`."""
        ),
        paragraph(
            """Every task still counts a flat robot as a working sensor. So a team that dies spread
            out can score better than one that leaves to charge: read each score with its share of
            flat robots."""
        ),
    ]
    for env in ENVS:
        rows = []
        for name, result in filtered(bench, env).items():
            episodes = bench.few if name in PLANNERS else bench.some
            bare = bench.evaluate(env, name, episodes, **NO_FILTER)
            before = mean_of(result.scores[0].episodes.coverage[:episodes])
            rows.append(
                {
                    "Agent": f"`{name}`",
                    f"{result.coverage_name}, filtered": str(before),
                    "with no filter": str(bare.scores[0].mean()),
                }
                | flat_cells(bare)
            )
        blocks += [f"### {env}, no filter", table(rows)]
    return blocks


def flat_cells(result: Evaluation) -> dict[str, str]:
    summary = result.scores[0].summary
    robots = sum(group["count"] for group in result.scenario["robots"])
    share = summary["violations"] / (result.episodes * result.steps * robots)
    return {
        "episodes with a flat robot": f"{summary['episodes_with_violations']} of {result.episodes}",
        "flat, %": f"{100 * share:.2g}" if share < 0.1 else f"{100 * share:.0f}",
    }


def headline_section(bench: Bench) -> list[str]:
    """Each aim is the most that a ratio was meant to be, set before it was measured."""
    coverage, exploration, patrol = (
        {name: result.scores[0] for name, result in filtered(bench, env).items()}
        for env in (COVERAGE, EXPLORATION, PATROL)
    )
    larger = {name: bench.score(COVERAGE, name, n_robots=LARGER_TEAM) for name in ("ppo", "lloyd")}
    best = next(name for name in exploration if name != "ppo")
    rows = [
        _ratio("Coverage, mean H", coverage, "ppo", "lloyd", 0.6),
        _ratio("Coverage, C", coverage, "ppo", "lloyd", 1, "deviation_cost"),
        _ratio("Coverage, mean H", coverage, "staggered", "lloyd", 0.75),
        _ratio("Coverage, mean H", coverage, "ppo", "staggered"),
        _ratio(f"Coverage with {LARGER_TEAM} robots, mean H", larger, "ppo", "lloyd", 1),
        _ratio("Exploration, final ε, against the best heuristic", exploration, "ppo", best, 1),
        _ratio("Patrol, mean staleness", patrol, "ppo", "random", 0.6),
        _ratio("Patrol, mean staleness", patrol, "ppo", "greedy"),
        _ratio("Patrol, mean staleness", patrol, "ppo", "lawnmower"),
    ]
    scores = [score for task in (coverage, exploration, patrol) for score in task.values()]
    violations = sum(score.summary["violations"] for score in scores)
    episodes = sum(len(score.episodes.coverage) for score in scores)
    return [
        "## In brief",
        "Each ratio is of two means on the same seeds. Below 1, the first agent is the better.",
        table(rows, labels=2),
        paragraph(
            f"""In the {episodes:,} filtered episodes of the three tasks there were {violations:,}
            violations, and the lowest energy was
            {min(score.summary["lowest_energy"] for score in scores):.4f}."""
        ),
    ]


def _ratio(
    title: str,
    scores: dict[str, Score],
    agent: str,
    other: str,
    aim: float | None = None,
    measure: str = "coverage",
) -> dict[str, str]:
    row = {"Measure": title, "Agents": f"`{agent}` / `{other}`"}
    if agent not in scores:
        return row | {"Ratio": "not measured"}
    ratio = scores[agent].ratio_to(scores[other], measure)
    return row | {"Ratio": str(ratio), "Aim": "" if aim is None else verdict(ratio, aim)}


def verdict(ratio: Estimate, aim: float) -> str:
    outcome = "met" if ratio.value <= aim else "**missed**"
    close = abs(ratio.value - aim) < (ratio.margin or 0)
    return f"≤ {aim:g}: {outcome}" + ", but the interval spans it" * close
