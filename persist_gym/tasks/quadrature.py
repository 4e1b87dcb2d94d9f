"""Integration against a density: a tensor grid of Gauss-Legendre nodes over the arena."""

import math

import numpy as np

from persist_gym._types import Floats
from persist_gym.scenario import Arena
from persist_gym.tasks.density import Density
from persist_gym.tasks.masses import PointMasses, check_terms

MAX_NODES = 2**23


class Quadrature:
    """Two nodes an axis in each of about ``panels`` panels."""

    def __init__(self, arena: Arena, density: Density, panels: int) -> None:
        rules = [_rule(density.edges(arena, axis, panels)) for axis in range(arena.dimensions)]
        self.axes = [nodes for nodes, _ in rules]
        self.shape = tuple(len(nodes) for nodes in self.axes)
        if math.prod(self.shape) > MAX_NODES:
            raise ValueError(
                f"the density needs {math.prod(self.shape):,} integration points, over the limit "
                f"of {MAX_NODES:,}. Give it fewer components or cells, or wider ones"
            )
        check_terms(density, math.prod(self.shape), "Give it fewer components, or wider ones")
        self.nodes = np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, len(rules))
        """(nodes, 2 or 3)."""
        sizes = np.meshgrid(*(weights for _, weights in rules), indexing="ij")
        volumes = np.prod(sizes, axis=0).ravel()
        self.masses = PointMasses(density, self.nodes, volumes, "somewhere in the arena")


def _rule(edges: Floats) -> tuple[Floats, Floats]:
    middle, half = 0.5 * (edges[1:] + edges[:-1]), 0.5 * np.diff(edges)
    nodes = middle[:, None] + half[:, None] * np.array([-1.0, 1.0]) / math.sqrt(3)
    return nodes.ravel(), np.repeat(half, 2)
