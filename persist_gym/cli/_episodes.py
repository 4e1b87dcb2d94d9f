"""What the commands that run single episodes print."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from persist_gym.cli._console import print_table

if TYPE_CHECKING:
    from persist_gym.evaluation.rollout import Rollout


def print_totals(rollouts: Mapping[tuple[str, str], "Rollout"]) -> None:
    """Print a row for each (agent, safety mode)."""
    from persist_gym.evaluation.rollout import cost_symbol

    symbol = cost_symbol(next(iter(rollouts.values())).problem.task_name)
    rows = [
        [
            *names,
            f"{rollout.lowest_energy:.3f}",
            f"{rollout.violations:,}",
            f"{rollout.mean_cost:#.3g}",
            f"{rollout.deviation_cost:,.1f}",
        ]
        for names, rollout in rollouts.items()
    ]
    print_table(["agent", "safety", "lowest energy", "violations", f"mean {symbol}", "C"], rows, 2)
