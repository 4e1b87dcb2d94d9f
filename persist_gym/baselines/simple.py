"""Agents that ignore the task."""

import numpy as np

from persist_gym._types import Floats
from persist_gym.baselines.base import Agent


class Idle(Agent):
    """Asks for zero input, so robots move only when the filter moves them."""

    def act(self, rows: Floats) -> Floats:
        return np.zeros((len(rows), *self.problem.input_limit.shape))


class Random(Agent):
    """Draws every action uniformly at random."""

    def act(self, rows: Floats) -> Floats:
        return self.generator.uniform(-1, 1, (len(rows), *self.problem.input_limit.shape))
