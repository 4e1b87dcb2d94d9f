"""Training with Stable-Baselines3, pickle-free export, and loading any agent by name.

Importing this package needs no extra. Only a call to ``train`` or ``export_agent`` loads torch.
"""

from persist_gym.learning.exporting import export_agent
from persist_gym.learning.recipe import Recipe, load_recipe
from persist_gym.learning.runs import Run
from persist_gym.learning.training import train

__all__ = ["Recipe", "Run", "export_agent", "load_recipe", "train"]
