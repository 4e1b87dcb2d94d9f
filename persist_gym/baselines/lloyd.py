"""The paper's coverage controller."""

from typing import Any

import numpy as np

from persist_gym._types import Floats
from persist_gym.baselines.base import Agent
from persist_gym.tasks.voronoi import Voronoi


class Lloyd(Agent):
    """û = k_p (C − x): each robot heads for the centroid C of its Voronoi cell, with k_p = 1."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._voronoi = Voronoi(self.problem.scenario, self.problem.task.density)

    def act(self, rows: Floats) -> Floats:
        return self.move_by(rows, self.centroid_offset(rows))

    def centroid_offset(self, rows: Floats) -> Floats:
        if "centroid" in self.layout.slices:
            return self.layout.offset(rows, "centroid")
        return self._voronoi.cells(self.layout.position(rows), np.zeros(len(rows))).offset
