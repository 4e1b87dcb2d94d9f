"""The ``[density]`` table: how much each place matters. Tasks scale it to integrate to 1."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from persist_gym.scenario.values import Positive, Section, Swaying

MAX_COMPONENTS = 256
MAX_GRID_VALUES = 2**20


class UniformDensity(Section):
    kind: Literal["uniform"] = "uniform"


class Component(Swaying):
    """weight · exp(−‖x − c(t)‖² / sigma²)."""

    sigma: Positive
    weight: Positive = 1.0


class GaussianDensity(Component):
    kind: Literal["gaussian"] = "gaussian"


class MixtureDensity(Section):
    kind: Literal["mixture"] = "mixture"
    components: tuple[Component, ...] = Field(min_length=1, max_length=MAX_COMPONENTS)


class GridDensity(Section):
    """Constant on equal cells that tile the arena; ``values[i][j]`` is x cell i, y cell j."""

    kind: Literal["grid"] = "grid"
    values: tuple[Any, ...]

    @field_validator("values", mode="before")
    @classmethod
    def _check_values(cls, values: Any) -> Any:
        try:
            grid = np.asarray(values).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise ValueError("must be a rectangular table of numbers") from None
        if grid.ndim not in (2, 3) or not 0 < grid.size <= MAX_GRID_VALUES:
            raise ValueError(
                f"must have 2 or 3 axes and 1 to {MAX_GRID_VALUES:,} values, not shape {grid.shape}"
            )
        if not (np.isfinite(grid).all() and grid.min() >= 0 and grid.max() > 0):
            raise ValueError("must be finite, never negative, and somewhere positive")
        return grid.tolist()


DensitySpec = Annotated[
    UniformDensity | GaussianDensity | MixtureDensity | GridDensity, Field(discriminator="kind")
]
