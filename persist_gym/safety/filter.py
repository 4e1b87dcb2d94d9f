"""The filter: a state and a nominal input go in; an input and a status come out."""

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from persist_gym._checks import as_floats, finite_array, one_of
from persist_gym._compiled import kernel
from persist_gym._types import Bools, Floats, pack, table
from persist_gym._vectors import clamp
from persist_gym.safety.certificate import BackupFactory
from persist_gym.safety.constraints import Constraint, EnergyBarrier, Recharge, Situation
from persist_gym.safety.exact import ExactSolver
from persist_gym.safety.latch import latch_levels, update_latch
from persist_gym.safety.memory import Memory
from persist_gym.safety.program import FilterStatus, Program, Row, Statuses
from persist_gym.safety.reserve import Reserve
from persist_gym.scenario import ScenarioLike, load_scenario
from persist_gym.world import State, World

if TYPE_CHECKING:
    from persist_gym.safety.crowding import Crowding

_BACKUP = FilterStatus.BACKUP.value


class FilterResult(NamedTuple):
    inputs: Floats
    """u, in physical units."""
    status: Statuses
    """A ``FilterStatus`` for each robot."""


class SafetyFilter:
    """The persistification QP for one scenario. It needs no env, so it can drive real robots.

    ``mode`` is ``"paper"`` for the paper's QP, or ``"certified"`` to add the reserve, which raises
    a ``ValueError`` if the scenario can't be guaranteed. For a field or dynamics of your own, pass
    a ``World`` as the scenario. Extra ``constraints`` rank below the reserve and above the paper's.
    """

    def __init__(
        self,
        scenario: ScenarioLike | World = None,
        mode: str = "certified",
        *,
        constraints: Sequence[Constraint] = (),
        backup: BackupFactory | None = None,
    ) -> None:
        self.mode = one_of("mode", mode, ("certified", "paper"))
        world = scenario if isinstance(scenario, World) else World(load_scenario(scenario))
        self.world, settings = world, world.scenario.filter
        if not isinstance(constraints, Sequence) or not all(
            isinstance(constraint, Constraint) for constraint in constraints
        ):
            raise ValueError(
                "constraints must be a list of instances of Constraint subclasses, such as what a "
                "Cascade's constraint() returns"
            )
        self.reserve = Reserve(world, backup) if mode == "certified" else None
        self._levels = table(**latch_levels(world))
        self._extra = list(constraints)
        self._paper: list[Constraint] = [EnergyBarrier(world)]
        if settings.recharge:
            self._paper.append(Recharge(world))
        self._solve = _solver(settings.solver)
        self._memory: Memory | None = None
        self.crowding = _crowding(world, self.reserve) if settings.separation else None

    def apply(self, state: State, memory: Memory, nominal: Floats) -> tuple[Floats, Statuses]:
        """Filter one step of a batch: gather rows, solve, check the next state, else back up."""
        reserve, crowding, latched = self.reserve, self.crowding, memory.latched
        if reserve is None:
            return self._apply_paper(state, latched, nominal)
        backup = reserve.backup
        plan = backup.plan(state, memory.dock)
        target, limit = reserve.allow(state.energy, plan, latched)
        homing = crowding.schedule(state, plan, memory, target, limit) if crowding else latched
        program = self._gather(state, latched, nominal, [backup.row(state, plan, nominal, target)])
        backup.narrow(program.lower, program.upper, plan, homing)
        inputs, status = self._solve(program)
        following = backup.time_after(state, plan, inputs)
        _back_up(
            following,
            limit,
            program.lower,
            program.upper,
            plan.inputs,
            self.world.team.input_limit,
            inputs,
            status,
        )
        if crowding:
            crowding.part_certified(
                state, plan, limit, homing, self._users(program), inputs, status
            )
        return inputs, status

    def start(self, state: State) -> Memory:
        """Return the memory for new episodes, or raise if a start is outside the certified set."""
        memory = self._fresh_memory(state)
        if self.crowding:
            self.crowding.check_start(state)
        if self.reserve is not None:
            self.reserve.check_start(state, memory.dock)
        return memory

    def __call__(
        self,
        position: ArrayLike,
        energy: ArrayLike,
        nominal: ArrayLike,
        *,
        time: float = 0.0,
        motion: ArrayLike | None = None,
    ) -> FilterResult:
        """Filter one team's measured state. Call it every ``dt``; it remembers the latch.

        ``position`` is (robots, 2 or 3), ``energy`` (robots,) and ``nominal`` (robots, inputs).
        ``motion`` holds each robot's heading or velocity, if it has one. A robot that is already
        outside the certified set heads for a dock, with the status ``BACKUP``.
        """
        team = self.world.team
        robots, size = len(team.order), team.motion_size
        if motion is None and size:
            raise ValueError(
                f"these robots have a heading or velocity: pass motion, ({robots}, {size})"
            )
        own = np.zeros((robots, 0)) if motion is None else motion
        if size == 1 and np.ndim(own) == 1:
            own = np.reshape(own, (-1, 1))
        state = State(
            finite_array("time", time, ())[None],
            finite_array("position", position, (robots, len(self.world.lower)))[None],
            finite_array("motion", own, (robots, size))[None],
            finite_array("energy", energy, (robots,))[None],
        )
        if state.energy.min() < 0 or state.energy.max() > 1:
            raise ValueError("energy must be a fraction from 0 to 1, not a percentage")
        wanted = finite_array("nominal", nominal, team.input_limit.shape)[None]
        self._memory = self._memory or self._fresh_memory(state)
        inputs, status = self.apply(state, self._memory, wanted)
        return FilterResult(inputs[0], status[0])

    @property
    def latched(self) -> Bools:
        """(robots,): who has been sent to charge, as of the last call."""
        memory = self._memory or Memory.fresh(1, len(self.world.team.order))
        return memory.latched[0].copy()

    def reset(self) -> None:
        """Forget the latch, and any docks and turns, that calls have built up."""
        self._memory = None

    def _apply_paper(
        self, state: State, latched: Bools, nominal: Floats
    ) -> tuple[Floats, Statuses]:
        if self.world.scenario.filter.recharge:
            update_latch(self._levels, state.energy, latched)
        program = self._gather(state, latched, nominal, [])
        inputs, status = self._solve(program)
        failed = status == _BACKUP
        if failed.any():  # there is no backup in this mode but to hold still
            inputs[failed] = np.clip(0.0, program.lower, program.upper)[failed]
        if self.crowding:
            self.crowding.part(state, latched, self._users(program), inputs, status)
        return inputs, status

    def _fresh_memory(self, state: State) -> Memory:
        memory = Memory.fresh(*state.energy.shape)
        if self.crowding and self.crowding.turns:
            memory.dock[...] = self.crowding.turns.assign(state)
        return memory

    def _users(self, program: Program) -> list[Row]:
        """Return the hard rows that came from users' constraints."""
        rows = map(Row, program.coefficients, program.bounds, program.weights)
        return [r for r in list(rows)[program.unreported : -len(self._paper)] if r.weight == np.inf]

    def _gather(self, state: State, latched: Bools, nominal: Floats, rows: list[Row]) -> Program:
        """Add the constraints' rows to the reserve's."""
        team, unreported = self.world.team.as_one, len(rows)
        exposure = team.exposure(state, self.world.field)
        situation = pack(Situation, (state, nominal, latched, exposure))
        for constraint in self._extra:
            rows += _shaped_rows(constraint, situation)
        for constraint in self._paper:
            rows += constraint.rows(situation)
        return Program.of(nominal, team.input_bounds(state, nominal), rows, unreported)


def _solver(name: str) -> Callable[[Program], tuple[Floats, Statuses]]:
    if name == "exact":
        return ExactSolver()
    from persist_gym.safety.osqp_solver import OsqpSolver  # slow to import, and rarely needed

    return OsqpSolver()


def _crowding(world: World, reserve: Reserve | None) -> "Crowding":
    from persist_gym.safety.crowding import Crowding  # likewise

    return Crowding(world, reserve)


def _shaped_rows(constraint: Constraint, situation: Situation) -> list[Row]:
    """Return a user's rows, broadcast to the batch."""
    shape, rows = situation.nominal.shape, constraint.rows(copy.deepcopy(situation))
    try:
        shaped = [
            Row(
                as_floats("coefficients", np.broadcast_to(r.coefficients, shape)),
                as_floats("bound", np.broadcast_to(r.bound, shape[:2])),
                float(r.weight),
            )
            for r in rows
        ]
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"{constraint.name}.rows must return a list of Row, with coefficients {shape} and "
            f"bound {shape[:2]}: {error}"
        ) from None
    if not all(row.weight > 0 for row in shaped):
        raise ValueError(f"{constraint.name}.rows gave a weight that is not positive")
    return shaped


@kernel
def _back_up(
    following: Floats,
    limit: Floats,
    lower: Floats,
    upper: Floats,
    backup: Floats,
    input_limit: Floats,
    inputs: Floats,
    status: Statuses,
) -> None:
    """Back up each robot whose solve failed, left the box, or makes the next T too large or NaN."""
    envs, robots, size = inputs.shape
    for env in range(envs):
        for robot in range(robots):
            good = (status[env, robot] != _BACKUP) & (following[env, robot] <= limit[env, robot])
            for k in range(size):
                good &= lower[env, robot, k] <= inputs[env, robot, k] <= upper[env, robot, k]
            if not good:
                status[env, robot] = _BACKUP
                for k in range(size):
                    most = input_limit[robot, k]
                    inputs[env, robot, k] = clamp(backup[env, robot, k], -most, most)
