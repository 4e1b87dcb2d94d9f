"""The reserve: always keep enough energy to reach a dock in total darkness.

τ(E) is how long the battery lasts in darkness, and T bounds the backup's time to a dock. A robot
is *certified* when it is docked, or when τ ≥ T + dt. ``docs/guarantee.md`` has the proof.
"""

import math
from typing import Any

import numpy as np

from persist_gym._compiled import helper, kernel
from persist_gym._types import Bools, Floats, Ints, Table, table
from persist_gym.safety.backups.base import NotCertifiableError, Plan
from persist_gym.safety.backups.team import TeamBackup
from persist_gym.safety.certificate import BackupFactory, certify
from persist_gym.safety.latch import latch_after, latch_levels
from persist_gym.world import State, World

_LEAST_PROGRESS = 0.5
"""A latched robot must lower T by this many seconds a second, until it is docked."""


class Reserve:
    def __init__(self, world: World, backup: BackupFactory | None = None) -> None:
        self.certificates = certify(world, backup)
        groups, backups = world.team.groups, [c.backup for c in self.certificates]
        self.backup = backups[0] if len(groups) == 1 else TeamBackup(groups, backups)
        self._dt, self._recharge = world.dt, world.scenario.filter.recharge
        self.of_robot = [
            c for c, g in zip(self.certificates, groups, strict=True) for _ in range(g.spec.count)
        ]
        batteries, floor = world.batteries, np.array([c.floor for c in self.of_robot])
        dark_gain, drain = batteries["dark_gain"], world.scenario.uncertainty.drain
        self._robots = table(
            e_min=batteries["e_min"],
            **latch_levels(world),
            dark_gain=dark_gain,
            floor_level=np.log(floor) - dark_gain * np.log1p(-floor),
            seconds_per_level=1 / (batteries["rate"] * (1 - dark_gain) * (1 + drain)),
            detour=[c.detour_time for c in self.of_robot],
            warning=[c.warning_time(world.dt) for c in self.of_robot],
            kept=[1 - world.dt / c.barrier_time(world.dt) for c in self.of_robot],
        )

    def allow(self, energy: Floats, plan: Plan, latched: Bools) -> tuple[Floats, Floats]:
        """Send robots with little time to spare to charge, and return two bounds on the next T.

        The row aims for the first: a discrete-time barrier, which uses up the spare time gradually.
        The next-state check accepts anything up to the second. ``latched`` is updated in place.
        """
        shape = energy.shape
        target, limit = np.empty(shape), np.empty(shape)
        _allow(self._robots, self._dt, self._recharge, energy, plan.time, latched, target, limit)
        return target, limit

    def endurance(self, energy: Floats) -> Floats:
        """Return τ, in seconds."""
        lasts = np.empty(energy.shape)
        _endurances(self._robots, energy, lasts)
        return lasts

    def check_start(self, state: State, assigned: Ints) -> None:
        """Raise ``NotCertifiableError`` unless every robot is certified."""
        self.backup.check_start(state)
        times = self.backup.plan(state, assigned).time
        docked = (times == 0) & (state.energy >= self._robots["e_min"])
        for env, robot in np.argwhere(~docked & (self.endurance(state.energy) < times + self._dt)):
            time, certificate = times[env, robot], self.of_robot[robot]
            least = certificate.energy_for(time + self._dt) if time else certificate.battery.e_min
            place = state.position[env, robot].round(3).tolist()
            raise NotCertifiableError(
                f"the start is outside the certified set: robot {robot} has energy "
                f"{state.energy[env, robot]:.4g} at {place}, "
                f"and needs {math.ceil(1e4 * least) / 1e4:g} to reach a dock and stay above e_min. "
                'Give it more energy, start it nearer a source, or use safety="paper"'
            )


@helper
def _endurance(robot: Any, energy: float) -> float:
    energy = min(max(energy, 1e-300), 1.0 - 1e-16)
    level = math.log(energy) - robot.dark_gain * math.log(1.0 - energy)
    return (level - robot.floor_level) * robot.seconds_per_level


@kernel
def _endurances(robots: Table, energy: Floats, lasts: Floats) -> None:
    for env in range(energy.shape[0]):
        for index in range(energy.shape[1]):
            lasts[env, index] = _endurance(robots[index], energy[env, index])


@kernel
def _allow(
    robots: Table,
    dt: float,
    recharge: bool,
    energies: Floats,
    times: Floats,
    latched: Bools,
    target: Floats,
    limit: Floats,
) -> None:
    for env in range(times.shape[0]):
        for index in range(times.shape[1]):
            robot, energy, time = robots[index], energies[env, index], times[env, index]
            lasts, docked = _endurance(robot, energy), (time == 0.0) & (energy >= robot.e_min)
            spare = max(lasts, 0.0) if docked else lasts - time - dt
            sent = latched[env, index] | (spare - robot.detour <= robot.warning)
            latched[env, index] = recharge & latch_after(robot, energy, sent)

            # A step takes at most dt off τ, and the next state must have τ ≥ T + dt or T = 0.
            most = max(lasts - 2.0 * dt, 0.0)
            aim = most - robot.detour - robot.kept * (spare - robot.detour)
            if latched[env, index]:
                aim = 0.0
                if robot.detour == 0.0:  # otherwise its turn at the dock sets a deadline instead
                    most = min(most, max(time - _LEAST_PROGRESS * dt, 0.0))
            if not spare >= 0.0:
                most, aim = -1.0, 0.0
            target[env, index], limit[env, index] = aim, most
