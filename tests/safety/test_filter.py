"""The filter on its own, as it would drive real robots."""

import gymnasium
import numpy as np
import pytest

from persist_gym import FilterStatus, SafetyFilter
from persist_gym.safety import Constraint, Row
from tests.support import COVERAGE, KINDS, episode

ONE = {"robots": {"count": 1}}


class Fixed(Constraint):
    def __init__(self, *row):
        self.row = Row(*row)

    def rows(self, situation):
        return [self.row]


@pytest.mark.parametrize("mode", ["certified", "paper"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_filter_alone_repeats_what_the_env_did(kind, mode):
    scenario = {"robots": {"dynamics": kind}}
    run = episode("flee", 150, scenario=scenario, safety=mode, options={"energy": 0.38})
    alone = SafetyFilter(scenario, mode)
    for step in range(150):
        inputs, status = alone(
            run["position"][step],
            run["energy"][step],
            run["nominal_input"][step + 1],
            time=run["time"][step],
            motion=run["motion"][step] if "motion" in run else None,
        )
        np.testing.assert_array_equal(inputs, run["executed_input"][step + 1])
        np.testing.assert_array_equal(status, run["filter_status"][step + 1])
    assert run["filter_status"].any()


def test_the_latch_holds_until_nearly_full_or_reset():
    alone, dock, leave = SafetyFilter(ONE), [[-1.92, 0.0]], [[0.2, 0.0]]
    for energy, latched in [(0.5, False), (0.23, True), (0.86, True), (0.87, False), (0.23, True)]:
        inputs, _ = alone(dock, [energy], leave)
        assert alone.latched[0] == latched
        assert (inputs[0, 0] <= 0) == latched
    alone.reset()
    assert not alone.latched[0]


@pytest.mark.parametrize("energy", [0.0, 0.1, 0.22])
def test_a_measured_state_outside_the_set_heads_for_a_dock_and_is_flagged(energy):
    inputs, status = SafetyFilter(ONE)([[2.0, 0.0]], [energy], [[0.2, 0.2]])
    np.testing.assert_allclose(inputs, [[-0.2, 0.0]], atol=1e-12)
    assert status[0] == FilterStatus.BACKUP


def test_paper_mode_reports_a_row_that_it_cannot_meet():
    inputs, status = SafetyFilter(ONE, "paper")([[2.0, 0.0]], [0.201], [[0.1, 0.0]])
    assert inputs.tolist() == [[0.1, 0.0]]
    assert status[0] == FilterStatus.RELAXED


@pytest.mark.parametrize("solver", ["exact", "osqp"])
@pytest.mark.parametrize(("mode", "expected"), [("certified", -0.2), ("paper", 0.0)])
def test_a_failed_solve_executes_the_backup(mode, expected, solver):
    scenario = ONE | {"filter": {"solver": solver}}
    alone = SafetyFilter(scenario, mode, constraints=[Fixed([1.0, 0.0], np.nan)])
    inputs, status = alone([[1.0, 0.0]], [0.8], [[0.2, 0.1]])
    np.testing.assert_allclose(inputs, [[expected, 0.0]], atol=1e-12)
    assert status[0] == FilterStatus.BACKUP


def test_the_reserve_outranks_a_users_row():
    run = episode("idle", 700, constraints=[Fixed([-1.0, 0.0], -0.1)])  # always go east
    np.testing.assert_allclose(np.median(run["executed_input"][1, :, 0]), 0.1)
    assert run["cost"].sum() == 0
    assert run["latched"].any(axis=0).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"position": [[np.nan, 0]]}, "position contains NaN"),
        ({"position": [[0, 0], [1, 1]]}, r"position has shape \(2, 2\); expected \(1, 2\)"),
        ({"energy": [55]}, "not a percentage"),
        ({"nominal": [[np.inf, 0]]}, "nominal contains NaN or infinity"),
        ({"time": "noon"}, "time must be"),
    ],
)
def test_bad_measurements_are_refused(changes, message):
    alone = SafetyFilter(ONE)
    with pytest.raises(ValueError, match=message):
        alone(**{"position": [[0, 0]], "energy": [0.21], "nominal": [[0, 0]]} | changes)
    assert not alone.latched.any()


def test_missing_motion_and_malformed_rows_are_explained():
    with pytest.raises(ValueError, match="pass motion"):
        SafetyFilter({"robots": {"count": 1, "dynamics": "unicycle"}})([[0, 0]], [0.5], [[0, 0]])
    env = gymnasium.make(COVERAGE, constraints=[Fixed([1, 2, 3], 0)])
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"Fixed\.rows must return"):
        env.step(env.action_space.sample())
