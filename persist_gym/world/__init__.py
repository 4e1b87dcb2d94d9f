"""Batteries, energy fields, robot dynamics and their integration, batched over (envs, robots)."""

from persist_gym.world.dynamics.base import Dynamics
from persist_gym.world.dynamics.control_affine import ControlAffine
from persist_gym.world.field import Dock, Field
from persist_gym.world.state import Disturbance, State
from persist_gym.world.world import World

__all__ = ["ControlAffine", "Disturbance", "Dock", "Dynamics", "Field", "State", "World"]
