"""The reserve: always keep enough energy to reach a dock in total darkness.

τ(E) is how long the battery lasts in darkness, and T bounds the backup's time to a dock. A robot
is *certified* when it is docked, or when τ ≥ T + dt. ``docs/guarantee.md`` has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from persist_gym._compiled import kernel
from persist_gym._types import Bools, Floats, Ints, Table, table
from persist_gym.safety.backups.base import NotCertifiableError, Plan
from persist_gym.safety.backups.team import TeamBackup
from persist_gym.safety.certificate import BackupFactory, certify
from persist_gym.world import State, World

_LEAST_PROGRESS = 0.5
"""A latched robot must lower T by this many seconds a second, until it is docked."""


class Standing(NamedTuple):
    """Where each robot stands. The arrays are (envs, robots)."""

    plan: Plan
    endurance: Floats
    """τ, in seconds."""
    spare: Floats
    """τ − T − dt, or τ when docked. Negative outside the certified set."""
    urgent: Bools
    """Whether so little is spare that it is time to go and charge."""


class Allowance(NamedTuple):
    """How large T may be after this step, (envs, robots)."""

    target: Floats
    """What the row aims for: a discrete-time barrier, which uses up the spare time gradually."""
    limit: Floats
    """What the next-state check accepts."""


class Reserve:
    def __init__(self, world: World, backup: BackupFactory | None = None) -> None:
        self.certificates = certify(world, backup)
        groups, backups = world.team.groups, [c.backup for c in self.certificates]
        self.backup = backups[0] if len(groups) == 1 else TeamBackup(groups, backups)
        self._dt = world.dt
        self._of_robot = [
            c for c, g in zip(self.certificates, groups, strict=True) for _ in range(g.spec.count)
        ]
        batteries, floor = world.batteries, np.array([c.floor for c in self._of_robot])
        dark_gain, drain = batteries["dark_gain"], world.scenario.uncertainty.drain
        warning = [c.warning_time(world.dt) for c in self.certificates]
        self._robots = table(
            e_min=batteries["e_min"],
            dark_gain=dark_gain,
            floor_level=np.log(floor) - dark_gain * np.log1p(-floor),
            seconds_per_level=1 / (batteries["rate"] * (1 - dark_gain) * (1 + drain)),
            warning=np.repeat(warning, [group.spec.count for group in groups]),
        )

    def assess(self, state: State, assigned: Ints) -> Standing:
        shape = state.energy.shape
        plan = self.backup.plan(state, assigned)
        endurance, spare, urgent = np.empty(shape), np.empty(shape), np.empty(shape, dtype=bool)
        _assess(self._robots, self._dt, state.energy, plan.time, endurance, spare, urgent)
        return Standing(plan, endurance, spare, urgent)

    def allowance(self, standing: Standing, latched: Bools) -> Allowance:
        target, limit = np.empty(latched.shape), np.empty(latched.shape)
        _allow(
            self._robots,
            self._dt,
            standing.plan.time,
            standing.endurance,
            standing.spare,
            latched,
            target,
            limit,
        )
        return Allowance(target, limit)

    def check_start(self, state: State, assigned: Ints) -> None:
        """Raise ``NotCertifiableError`` unless every robot is certified."""
        self.backup.check_start(state)
        standing = self.assess(state, assigned)
        for env, robot in np.argwhere(standing.spare < 0):
            time, certificate = standing.plan.time[env, robot], self._of_robot[robot]
            least = certificate.energy_for(time + self._dt) if time else certificate.battery.e_min
            place = state.position[env, robot].round(3).tolist()
            raise NotCertifiableError(
                f"the start is outside the certified set: robot {robot} has energy "
                f"{state.energy[env, robot]:.4g} at {place}, "
                f"and needs {math.ceil(1e4 * least) / 1e4:g} to reach a dock and stay above e_min. "
                'Give it more energy, start it nearer a source, or use safety="paper"'
            )


@kernel
def _assess(
    robots: Table,
    dt: float,
    energies: Floats,
    times: Floats,
    endurance: Floats,
    spare: Floats,
    urgent: Bools,
) -> None:
    for env in range(energies.shape[0]):
        for index in range(energies.shape[1]):
            robot, time = robots[index], times[env, index]
            energy = min(max(energies[env, index], 1e-300), 1.0 - 1e-16)
            level = math.log(energy) - robot.dark_gain * math.log(1.0 - energy)
            lasts = (level - robot.floor_level) * robot.seconds_per_level
            docked = time == 0.0 and energy >= robot.e_min
            left = max(lasts, 0.0) if docked else lasts - time - dt
            endurance[env, index], spare[env, index] = lasts, left
            urgent[env, index] = left <= robot.warning


@kernel
def _allow(
    robots: Table,
    dt: float,
    times: Floats,
    endurance: Floats,
    spare: Floats,
    latched: Bools,
    target: Floats,
    limit: Floats,
) -> None:
    for env in range(times.shape[0]):
        for robot in range(times.shape[1]):
            # A step takes at most dt off τ, and the next state must have τ ≥ T + dt or T = 0.
            most = max(endurance[env, robot] - 2.0 * dt, 0.0)
            aim = most - (1.0 - dt / robots[robot].warning) * spare[env, robot]
            if latched[env, robot]:
                most, aim = min(most, max(times[env, robot] - _LEAST_PROGRESS * dt, 0.0)), 0.0
            if not spare[env, robot] >= 0.0:
                most, aim = -1.0, 0.0
            target[env, robot], limit[env, robot] = aim, most
