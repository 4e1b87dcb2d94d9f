"""The one loop that joins world, filter and task, for a batch. Every env is a view of it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from persist_gym._compiled import kernel
from persist_gym._types import Bools, Floats, Floats32, Ints, Table
from persist_gym.envs.problem import Problem
from persist_gym.envs.starts import draw_starts
from persist_gym.safety import SafetyFilter
from persist_gym.safety.filter import Memory
from persist_gym.safety.program import Statuses
from persist_gym.tasks import Measurement
from persist_gym.world import Disturbance, State

Arrays = dict[str, NDArray[Any]]
"""Named arrays, each with a leading env axis."""


def scatter(into: Arrays, envs: Ints, values: Arrays) -> None:
    """Overwrite some envs of each array."""
    for name, array in values.items():
        into[name][envs] = array


class Outcome(NamedTuple):
    """What a reset or a step returns. No array in it is used by the simulation afterwards."""

    observation: Floats32
    reward: Floats
    terminated: Bools
    info: Arrays


class Episodes(NamedTuple):
    """The whole state of a batch."""

    state: State
    disturbance: Disturbance
    memory: Memory
    task_memory: Floats
    coverage_cost: Floats
    deviation_cost: Floats

    def arrays(self) -> Arrays:
        state, disturbance, memory, *rest = self
        named = dict(zip(self._fields[3:], rest, strict=True))
        return state._asdict() | disturbance._asdict() | memory._asdict() | named

    @classmethod
    def of(cls, arrays: Arrays) -> "Episodes":
        return cls(
            State(*(arrays[name] for name in State._fields)),
            Disturbance(*(arrays[name] for name in Disturbance._fields)),
            Memory(*(arrays[name] for name in Memory._fields)),
            *(arrays[name] for name in cls._fields[3:]),
        )


class Simulation:
    """Steps a batch through ``filter``, or bare if that is None."""

    episodes: Episodes

    def __init__(self, problem: Problem, safety: str = "none") -> None:
        self.problem = problem
        self.filter: SafetyFilter | None = problem.make_filter(safety)

    def reset(
        self,
        generators: Sequence[np.random.Generator],
        options: Mapping[str, Any] | None = None,
        envs: Ints | None = None,
    ) -> Outcome:
        """Restart the whole batch, or only ``envs``, with a generator for each restarted env.

        The outcome covers what was restarted. A refused start changes nothing.
        """
        state, disturbance = draw_starts(self.problem.world, generators, options)
        memory = self.filter.start(state) if self.filter else Memory.fresh(*state.energy.shape)
        costs = np.zeros(len(generators)), np.zeros(len(generators))
        fresh = Episodes(state, disturbance, memory, self.problem.task.start(state), *costs)
        outcome = self.describe(fresh)
        fresh.coverage_cost[...] = outcome.info["coverage_cost"]
        if envs is None:
            self.episodes = fresh
        else:
            scatter(self.episodes.arrays(), envs, fresh.arrays())
        return outcome

    def describe(self, episodes: Episodes) -> Outcome:
        """Return the outcome of standing at a state, with no step taken."""
        problem, state = self.problem, episodes.state
        envs, robots = state.energy.shape
        measurement = problem.measure(state, episodes.task_memory)
        still = np.zeros((envs, *problem.input_limit.shape))
        info: Arrays = {
            "nominal_input": still,
            "executed_input": still.copy(),
            "filter_status": np.zeros((envs, robots), np.int8),
            "lowest_energy": state.energy.copy(),
            "cost": (state.energy < problem.world.batteries["e_min"]).sum(axis=1, dtype=float),
            "reward_coverage": np.zeros(envs),
            "reward_deviation": np.zeros(envs),
            "robot_reward": np.zeros((envs, robots)),
        }
        observation = self._report(episodes, problem.world.intensity(state), measurement, info)
        return Outcome(observation, np.zeros(envs), np.zeros(envs, bool), info)

    def step(self, nominal: Floats) -> Outcome:
        """Hold û for ``action_repeat`` filter steps."""
        problem, world, task = self.problem, self.problem.world, self.problem.task
        state, disturbance, memory, task_memory, previous_cost, deviation_cost = self.episodes
        shape = state.energy.shape
        deviation, lowest, status = np.zeros(shape), state.energy.copy(), np.zeros(shape, np.int8)
        for _ in range(problem.action_repeat):
            if self.filter:
                inputs, verdict = self.filter.apply(state, memory, nominal)
            else:
                inputs, verdict = nominal.copy(), status
            frozen = None
            if problem.when_flat == "stop":
                frozen = state.energy < world.batteries["e_min"]
                inputs[frozen] = 0.0
            state, dip, intensity = world.step(state, inputs, disturbance, frozen)
            task.advance(state, task_memory)
            _tally(nominal, inputs, world.dt, dip, verdict, deviation, lowest, status)

        measurement = problem.measure(state, task_memory)
        earned = task.reward(measurement.cost, previous_cost, task_memory, problem.action_repeat)
        totals, robot_reward = np.empty((5, shape[0])), np.empty(shape)
        _score(
            world.batteries,
            problem.coverage_weight,
            problem.deviation_weight,
            earned,
            np.full(shape, 1 / shape[1]) if measurement.shares is None else measurement.shares,
            deviation,
            lowest,
            deviation_cost,
            totals,
            robot_reward,
        )
        reward, reward_coverage, reward_deviation, flat, deviation_cost = totals
        self.episodes = Episodes(
            state, disturbance, memory, task_memory, measurement.cost, deviation_cost
        )
        info: Arrays = {
            "nominal_input": nominal,
            "executed_input": inputs,
            "filter_status": status,
            "lowest_energy": lowest,
            "cost": flat,
            "reward_coverage": reward_coverage,
            "reward_deviation": reward_deviation,
            "robot_reward": robot_reward,
        }
        observation = self._report(self.episodes, intensity, measurement, info)
        terminated = flat > 0 if problem.when_flat == "terminate" else np.zeros(shape[0], bool)
        return Outcome(observation, reward, terminated, info)

    def _report(
        self, episodes: Episodes, intensity: Floats, measurement: Measurement, info: Arrays
    ) -> Floats32:
        """Add the state to ``info``, and return the observation."""
        state, latched = episodes.state, episodes.memory.latched
        info["time"] = state.time.copy()
        info["position"] = state.position.copy()
        info["energy"] = state.energy.copy()
        if state.motion.shape[2]:
            info["motion"] = state.motion.copy()
        info["latched"] = latched.copy()
        info["coverage_cost"] = measurement.cost.copy()
        info["deviation_cost"] = episodes.deviation_cost.copy()
        return self.problem.observer(state, intensity, latched, [measurement.features])


@kernel
def _tally(
    nominal: Floats,
    inputs: Floats,
    dt: float,
    dip: Floats,
    verdict: Statuses,
    deviation: Floats,
    lowest: Floats,
    status: Statuses,
) -> None:
    """Fold one filter step into the deviation, lowest energy and worst status of the env's step."""
    envs, robots, size = inputs.shape
    for env in range(envs):
        for robot in range(robots):
            for k in range(size):
                change = inputs[env, robot, k] - nominal[env, robot, k]
                deviation[env, robot] += change * change * dt
            lowest[env, robot] = min(lowest[env, robot], dip[env, robot])
            status[env, robot] = max(status[env, robot], verdict[env, robot])


@kernel
def _score(
    batteries: Table,
    coverage_weight: float,
    deviation_weight: float,
    earned: Floats,
    shares: Floats,
    deviation: Floats,
    lowest: Floats,
    deviation_cost: Floats,
    totals: Floats,
    robot_reward: Floats,
) -> None:
    """Fill ``totals`` with the reward, its two terms, the count of flat robots, and C."""
    envs, robots = deviation.shape
    for env in range(envs):
        for_task, change, flat = coverage_weight * earned[env], 0.0, 0.0
        for robot in range(robots):
            change += deviation[env, robot]
            flat += not lowest[env, robot] >= batteries[robot].e_min
            own = for_task * shares[env, robot] - deviation_weight * deviation[env, robot]
            robot_reward[env, robot] = robots * own
        for_deviation = 0.0 - deviation_weight * change
        totals[0, env] = for_task + for_deviation
        totals[1, env], totals[2, env] = for_task, for_deviation
        totals[3, env], totals[4, env] = flat, deviation_cost[env] + change
