"""A world that drains faster, and blows harder, than the filter's model."""

import numpy as np
import pytest

from persist_gym import FilterStatus, SafetyFilter
from persist_gym.evaluation.stress import HOSTILE, deny_bounds, stress
from tests.support import episode, simulation

ROUGH = {"uncertainty": {"drain": 0.3, "wind": 0.05}}


@pytest.mark.parametrize("worst_case", [False, True])
@pytest.mark.parametrize("policy", HOSTILE)
def test_no_violation_within_the_bounds(policy, worst_case):
    assert stress(simulation(ROUGH), policy, 8, 1000, worst_case=worst_case).violations == {}


@pytest.mark.parametrize("bounds", [{"drain": 0.3}, {"wind": 0.05}])
def test_a_filter_that_is_denied_a_bound_lets_batteries_fall_too_low(bounds):
    blind = deny_bounds(simulation({"uncertainty": bounds}))
    assert stress(blind, "flee", 8, 1000, worst_case=True).violations["below e_min"] > 0


def test_the_world_draws_its_errors_from_the_seed_and_within_the_bounds():
    start = {"position": np.zeros((7, 2)), "energy": 0.8}
    exact = episode("idle", 20, options=start, safety="none")
    runs = [episode("idle", 20, seed=s, options=start, scenario=ROUGH) for s in (1, 1, 2)]
    np.testing.assert_array_equal(runs[0]["position"], runs[1]["position"])
    assert (runs[0]["position"][-1] != runs[2]["position"][-1]).all()
    for run in runs:
        drift = np.linalg.norm(run["position"][-1], axis=-1) / run["time"][-1]
        assert 0 < drift.min() <= drift.max() <= 0.05
        faster = (0.8 - run["energy"][1]) / (0.8 - exact["energy"][1])
        assert 1 < faster.min() < faster.max() <= 1.301


@pytest.mark.parametrize("separation", [0.0, 0.15])
def test_a_measured_state_outside_the_set_heads_for_a_dock(separation):
    safety = SafetyFilter(ROUGH | {"robots": {"count": 2}, "filter": {"separation": separation}})
    inputs, status = safety([[2.0, 0.0], [0.0, 1.0]], [0.25, 0.8], [[0.2, 0.0], [0.2, 0.0]])
    assert status.tolist() == [FilterStatus.BACKUP, FilterStatus.PASSED]
    assert inputs[0, 0] < -0.19 and safety.latched.tolist() == [True, False]
