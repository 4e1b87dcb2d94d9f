import gymnasium
import numpy as np
import pytest

from persist_gym import load_agent
from persist_gym.evaluation import trace as trace_module
from persist_gym.evaluation.rollout import Rollout
from persist_gym.evaluation.trace import Trace, plot_traces
from tests.support import COVERAGE, episode


def rollout_of(agent, steps, env_id=COVERAGE, **kwargs):
    env = gymnasium.make(env_id, max_episode_steps=steps, **kwargs)
    return Rollout(env, load_agent(agent, env, 0), 0)


def test_totals_equal_those_of_a_plain_loop():
    rollout, plain = rollout_of("lloyd", 500, safety="none"), episode("lloyd", 500, safety="none")
    assert np.array_equal([frame.position for frame in rollout], plain["position"])
    assert rollout.violations == (plain["lowest_energy"][1:] < 0.2).sum() > 0
    assert rollout.lowest_energy == plain["lowest_energy"].min()
    assert rollout.mean_cost == pytest.approx(plain["coverage_cost"].mean())


def test_an_agent_is_told_of_each_start_and_gets_its_state_back():
    calls = []

    class Counter:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((state, bool(episode_start[0])))
            return np.zeros(14), (state or 0) + 1

    rollout = Rollout(gymnasium.make(COVERAGE, max_episode_steps=3), Counter())
    assert len([*rollout, *rollout]) == 8
    assert calls == 2 * [(None, True), (1, False), (2, False)]


@pytest.mark.parametrize("robots", [2, 30])
def test_a_long_trace_is_bounded_and_keeps_its_dips(monkeypatch, robots):
    monkeypatch.setattr(trace_module, "MAX_SAMPLES", 16)
    rollout = rollout_of("idle", 1, n_robots=robots)
    trace, first = Trace(rollout.problem.scenario, "coverage"), next(iter(rollout))
    for step in range(1000):
        energy = np.full(robots, 0.5)
        energy[1] = 0.05 if step == 333 else 0.5
        trace.add(first._replace(time=step, energy=energy))
    time, _, _, energy = trace.arrays()
    assert 8 <= len(time) <= 16
    assert time[-1] == 999
    assert time[energy.min(axis=1).argmin()] == time[time >= 333][0]
    assert energy.min() == 0.05


def test_names_in_a_plot_stay_text(tmp_path):
    rollout = rollout_of("random", 5, "PersistGym/Exploration-v0")
    trace = Trace(rollout.problem.scenario, "exploration")
    for frame in rollout:
        trace.add(frame)
    name = r"_cost $\oops$"
    plot_traces({name: trace, "other": trace}, tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text(encoding="utf-8").count(name) == 2  # title and legend
