"""Pictures of a team: frames for ``render``, a live window, and videos."""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")  # before any module here imports pygame

from persist_gym.render.video import open_video

__all__ = ["open_video"]
