"""The state of a batch of teams, and what the world hides from the filter."""

from typing import NamedTuple

import numpy as np

from persist_gym._types import Floats


class State(NamedTuple):
    """C-ordered float64 arrays. A single team is a batch of one."""

    time: Floats
    """(envs,), in seconds."""
    position: Floats
    """(envs, robots, 2 or 3), in metres."""
    motion: Floats
    """(envs, robots, k): the rest of a robot's state, such as a heading or a velocity."""
    energy: Floats
    """(envs, robots), as a fraction of the battery."""

    def copy(self) -> "State":
        """Return a state that users' code can't harm by writing to it."""
        return State(*(array.copy() for array in self))

    def of(self, robots: slice, motion_size: int) -> "State":
        """Return the state of some of the robots."""
        return State(
            self.time,
            np.ascontiguousarray(self.position[:, robots]),
            np.ascontiguousarray(self.motion[:, robots, :motion_size]),
            np.ascontiguousarray(self.energy[:, robots]),
        )


class Disturbance(NamedTuple):
    """How the world departs from the filter's model."""

    drain: Floats
    """(envs, robots): each battery discharges faster by this fraction."""
    wind: Floats
    """(envs, robots, 2 or 3): a drift added to each robot's velocity, in m/s."""
