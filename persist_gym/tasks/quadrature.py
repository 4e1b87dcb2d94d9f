"""Integration against a density: a tensor grid of Gauss-Legendre nodes over the arena."""

import math

import numpy as np

from persist_gym._types import Floats, Ints
from persist_gym.scenario import Arena
from persist_gym.tasks.density import Density

MAX_NODES = 2**23


class Quadrature:
    """Two nodes an axis in each of about ``panels`` panels."""

    def __init__(self, arena: Arena, density: Density, panels: int) -> None:
        self._density = density
        rules = [_rule(density.edges(arena, axis, panels)) for axis in range(arena.dimensions)]
        self.axes = [nodes for nodes, _ in rules]
        self.shape = tuple(len(nodes) for nodes in self.axes)
        if math.prod(self.shape) > MAX_NODES:
            raise ValueError(
                f"the density needs {math.prod(self.shape):,} integration points, over the limit "
                f"of {MAX_NODES:,}. Give it fewer components or cells, or wider ones"
            )
        self.nodes = np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, len(rules))
        """(nodes, 2 or 3)."""
        sizes = np.meshgrid(*(weights for _, weights in rules), indexing="ij")
        self._volumes = np.prod(sizes, axis=0).ravel()
        self._at_start = self._masses_at(np.zeros(1))

    def masses(self, time: Floats) -> tuple[Floats, Ints]:
        """Return rows of node masses that sum to 1, and which row applies at each of ``time``."""
        if not self._density.varies:
            return self._at_start, np.zeros(len(time), dtype=np.int64)
        instants, which = np.unique(time, return_inverse=True)
        return self._masses_at(instants), which.astype(np.int64)

    def _masses_at(self, instants: Floats) -> Floats:
        shape = (len(instants), len(self.nodes))
        values = np.asarray(self._density(self.nodes[None], instants[:, None]), dtype=np.float64)
        if values.shape not in (shape, (1, shape[1]), ()):
            raise ValueError(
                f"the density returned shape {values.shape} for positions "
                f"{self.nodes[None].shape}; it must return one value for each position"
            )
        masses = np.broadcast_to(values, shape) * self._volumes
        total = masses.sum(axis=1, keepdims=True)
        if not (np.isfinite(total).all() and masses.min() >= 0 and total.min() > 0):
            raise ValueError(
                "the density must be finite, never negative, and positive somewhere in the arena"
            )
        return masses / total


def _rule(edges: Floats) -> tuple[Floats, Floats]:
    middle, half = 0.5 * (edges[1:] + edges[:-1]), 0.5 * np.diff(edges)
    nodes = middle[:, None] + half[:, None] * np.array([-1.0, 1.0]) / math.sqrt(3)
    return nodes.ravel(), np.repeat(half, 2)
