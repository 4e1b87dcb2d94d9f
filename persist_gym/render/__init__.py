"""Pictures of a team: frames for ``render``, a live window, and videos."""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")  # before any module here imports pygame

from persist_gym.render.video import open_video
from persist_gym.render.views import make_view

__all__ = ["make_view", "open_video"]
