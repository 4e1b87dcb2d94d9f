"""What ``filter.separation`` adds to the filter: turns at docks, right of way, and pair rows."""

import numpy as np
from scipy.spatial import KDTree

from persist_gym._types import Bools, Floats
from persist_gym.safety.backups.base import Plan
from persist_gym.safety.guides import guides_for
from persist_gym.safety.memory import Memory
from persist_gym.safety.program import Row, Statuses
from persist_gym.safety.reserve import Reserve
from persist_gym.safety.separation import Claims, Separation
from persist_gym.safety.turns import Turns
from persist_gym.world import State, World
from persist_gym.world.team import joined

_LATCHED, _ON_ITS_WAY, _MOST = 4.0, 50.0, 500.0
"""How much more than a working robot's a robot's wishes weigh, as its time in hand runs out."""


class Crowding:
    """With no reserve, in paper mode, there are no docks and so no turns."""

    def __init__(self, world: World, reserve: Reserve | None) -> None:
        self._world, self._reserve = world, reserve
        self.turns = Turns(world, reserve) if reserve else None
        guides = [b.guide for b in self.turns.backups] if self.turns else guides_for(world)
        self._separation = Separation(world, guides)

    def check_start(self, state: State) -> None:
        separation = self._world.scenario.filter.separation
        for team in state.position:
            distance, other = KDTree(team).query(team, k=2)
            robot = int(distance[:, 1].argmin())
            if distance[robot, 1] < separation:
                first, second = sorted(other[robot])
                raise ValueError(
                    f"robots {first} and {second} start {distance[robot, 1]:.3g} m apart, closer "
                    f"than filter.separation ({separation:g} m)"
                )
        if self.turns:
            self.turns.check_start(state)

    def schedule(
        self, state: State, plan: Plan, memory: Memory, target: Floats, limit: Floats
    ) -> Bools:
        """Return which latched robots should be in, or heading for, their dock now."""
        assert self.turns
        return self.turns.schedule(state.energy, plan.time, memory, target, limit)

    def part(
        self, state: State, latched: Bools, users: list[Row], inputs: Floats, status: Statuses
    ) -> None:
        """Keep robots apart, in place, in paper mode."""
        claims = Claims(np.where(latched, _LATCHED, 1.0), None, None, users)
        self._separation.enforce(state, inputs, status, lambda: claims)

    def part_certified(
        self,
        state: State,
        plan: Plan,
        limit: Floats,
        homing: Bools,
        users: list[Row],
        inputs: Floats,
        status: Statuses,
    ) -> None:
        """Keep robots apart, in place, with no robot's next T above ``limit``."""

        def claims() -> Claims:
            assert self.turns and self._reserve
            backup, rows = self._reserve.backup, []
            for group, own in zip(self._world.team.groups, self.turns.backups, strict=True):
                still, part = np.zeros_like(group.part(inputs)), plan.of(group)
                rows.append(own.guide_row(group.state(state), part, still, group.part(limit))[:2])
            in_hand = np.maximum(limit - plan.time, 0.0) / self.turns.detour
            urgency = (_ON_ITS_WAY / (in_hand**2 + _ON_ITS_WAY / _MOST)).clip(min=_LATCHED)
            normal, bound = joined(rows)
            return Claims(
                np.where(homing | (in_hand < 1), urgency, 1.0),
                Row(normal, bound),
                lambda chosen: backup.time_after(state, plan, chosen) <= limit,
                users,
            )

        self._separation.enforce(state, inputs, status, claims)
