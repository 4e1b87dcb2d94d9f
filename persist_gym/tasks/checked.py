"""A user's task, with every array checked before it goes on to compiled code."""

from persist_gym._checks import finite_array, whole_number
from persist_gym._types import Floats
from persist_gym.tasks.base import Measurement, Task
from persist_gym.world import State


class CheckedTask(Task):
    def __init__(self, task: object) -> None:
        self._name = type(task).__name__
        if not isinstance(task, Task) or not hasattr(task, "features"):
            raise ValueError(
                f"{self._name} must subclass Task, and call super().__init__(world, density)"
            )
        super().__init__(task.world, task.density)
        self._task, self.features = task, task.features
        self.memory_size = whole_number(f"{self._name}.memory_size", task.memory_size, 0, 2**24)

    def measure(self, state: State, memory: Floats) -> Measurement:
        measurement = self._task.measure(state.copy(), memory)
        if not isinstance(measurement, Measurement):
            raise ValueError(f"{self._name}.measure must return a Measurement(cost, features)")
        shape, (cost, features, shares) = state.energy.shape, measurement
        width = sum(feature.width for feature in self.features.values())
        return Measurement(
            finite_array(f"{self._name}'s cost", cost, shape[:1]),
            finite_array(f"{self._name}'s features", features, (*shape, width)),
            None if shares is None else finite_array(f"{self._name}'s shares", shares, shape),
        )

    def start(self, state: State) -> Floats:
        shape = (len(state.time), self.memory_size)
        return finite_array(f"{self._name}.start", self._task.start(state.copy()), shape)

    def advance(self, state: State, memory: Floats) -> None:
        self._task.advance(state.copy(), memory)

    def reward(self, cost: Floats, previous_cost: Floats, memory: Floats, steps: int) -> Floats:
        earned = self._task.reward(cost.copy(), previous_cost, memory, steps)
        return finite_array(f"{self._name}.reward", earned, cost.shape)
