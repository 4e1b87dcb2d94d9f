"""Timings of this package. Actions come from a baseline, whose own time is never counted.

Under Lloyd robots spend over a third of an episode going to charge or charging, so the filter has
real QPs to solve.
"""

import os
import subprocess
import sys
import tempfile
from statistics import median
from time import perf_counter

import gymnasium
import numpy as np

import persist_gym
from persist_gym.registry import full_id
from persist_gym.safety.memory import Memory

_FIRST_STEP = """
from time import perf_counter
start = perf_counter()
import gymnasium
env = gymnasium.make("persist_gym:PersistGym/Coverage-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(perf_counter() - start)
"""

_MEMORY = """
import gymnasium
name = "persist_gym:PersistGym/Coverage-v0"
envs = gymnasium.make_vec(name, {envs}, max_episode_steps={steps} // 8)
envs.reset(seed=0)
for step in range(1, {steps} + 1):
    envs.step(envs.action_space.sample())
    if step in ({steps} // 4, {steps}):
        print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)
"""
"""Linux only: getrusage would count the parent's peak too."""


def replay_seconds(env: gymnasium.Env, actions: list[np.ndarray]) -> float:
    """Return the mean seconds per step of one pass over ``actions``, resets included."""
    start = perf_counter()
    env.reset(seed=0)
    for action in actions:
        if any(env.step(action)[2:4]):
            env.reset()
    return (perf_counter() - start) / len(actions)


def single_env(name: str, steps: int, **kwargs: object) -> tuple[gymnasium.Env, list[np.ndarray]]:
    """Return an env from ``gymnasium.make``, and Lloyd's actions for the episode of seed 0."""
    env = gymnasium.make(full_id(name), **kwargs)
    agent, actions = persist_gym.load_agent("lloyd", env), []
    observation, _ = env.reset(seed=0)
    for _ in range(steps):
        actions.append(agent.predict(observation)[0])
        observation = env.step(actions[-1])[0]
    return env, actions


def batch_seconds(
    name: str, envs: int, steps: int, agent: str = "lloyd", **kwargs: object
) -> float:
    """Return the mean seconds per step of a vector env, over an episode."""
    batch = gymnasium.make_vec(full_id(name), envs, **kwargs)
    policy = persist_gym.load_agent(agent, batch)
    batch.step(policy.predict(batch.reset(seed=0)[0])[0])  # loads the kernels
    observation, total = batch.reset(seed=0)[0], 0.0
    for _ in range(steps):
        action = policy.predict(observation)[0]
        start = perf_counter()
        observation = batch.step(action)[0]
        total += perf_counter() - start
    batch.close()
    return total / steps


def filter_seconds(envs: int, steps: int) -> float:
    """Return the mean seconds per robot of the whole filter: rows, solve, check and backup."""
    batch = gymnasium.make_vec(full_id("Coverage-v0"), envs)
    agent, simulation = persist_gym.load_agent("lloyd", batch), batch.simulation
    observation, total = batch.reset(seed=0)[0], 0.0
    for _ in range(steps):
        action, episodes = agent.predict(observation)[0], simulation.episodes
        nominal = batch.problem.nominal_inputs(action, (envs,))
        memory = Memory(*(array.copy() for array in episodes.memory))
        observation = batch.step(action)[0]
        start = perf_counter()
        simulation.filter.apply(episodes.state, memory, nominal)
        total += perf_counter() - start
    return total / (steps * envs * batch.layout.robots)


def first_step_seconds(cached: bool) -> float:
    """Return the seconds from before the first import to after the first step, in a new process."""
    if cached:
        return median(_run(_FIRST_STEP)[0] for _ in range(3))
    with tempfile.TemporaryDirectory() as empty:
        return _run(_FIRST_STEP, NUMBA_CACHE_DIR=empty)[0]


def peak_megabytes(envs: int, steps: int) -> list[float]:
    """Return a new process's peak memory after a quarter of the steps, and after all of them."""
    return _run(_MEMORY.format(envs=envs, steps=steps))


def _run(program: str, **environment: str) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", program], env=os.environ | environment)
    return [float(line) for line in output.split()]
