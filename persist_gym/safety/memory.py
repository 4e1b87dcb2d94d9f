"""What the filter carries from one step to the next."""

from typing import NamedTuple

import numpy as np

from persist_gym._types import Bools, Floats, Ints


class Memory(NamedTuple):
    """Each array is (envs, robots). The filter updates them in place."""

    latched: Bools
    """Who has been sent to charge and is not yet full."""
    dock: Ints
    """With separation, each robot's own dock. Otherwise −1: it may use any."""
    due: Floats
    """With separation, the seconds until a latched robot must be in its dock. Otherwise ``inf``."""

    @classmethod
    def fresh(cls, envs: int, robots: int) -> "Memory":
        shape = (envs, robots)
        return cls(np.zeros(shape, bool), np.full(shape, -1, np.int64), np.full(shape, np.inf))
