"""Heuristic agents."""

from persist_gym.baselines.base import Agent
from persist_gym.baselines.hostile import Flee
from persist_gym.baselines.lloyd import Lloyd
from persist_gym.baselines.simple import Idle, Random

BASELINES: dict[str, type[Agent]] = {
    "lloyd": Lloyd,
    "random": Random,
    "idle": Idle,
    "flee": Flee,
}

__all__ = ["BASELINES", "Agent"]
