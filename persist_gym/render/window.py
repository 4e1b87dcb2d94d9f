"""A window on the screen. Several can be open at once."""

import os
import sys
from collections.abc import Sequence
from typing import Any

import pygame

from persist_gym.render import theme

_INVISIBLE = ("dummy", "offscreen")


def has_display() -> bool:
    """Return whether a window can open. A driver chosen with SDL_VIDEODRIVER is taken on trust."""
    chosen = bool(os.environ.get("SDL_VIDEODRIVER"))
    served = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform == "linux" and not (chosen or served):
        return False
    try:
        pygame.display.init()
    except pygame.error:
        return False
    return chosen or is_visible()


def is_visible() -> bool:
    return pygame.display.get_driver() not in _INVISIBLE


class Window:
    """Scales its picture to fit. Check ``has_display`` first."""

    def __init__(self, title: str, size: tuple[int, int]) -> None:
        pygame.display.init()
        self._window = pygame.Window(f"persist-gym: {title}", size, resizable=True)
        self._window.get_surface()
        self._picture = self._shown = pygame.Rect((0, 0), size)

    def show(self, picture: pygame.Surface) -> None:
        screen = self._window.get_surface()
        self._shown = self._picture.fit(screen.get_rect())
        if screen.get_size() != self._picture.size:
            screen.fill(theme.PAGE)
            picture = pygame.transform.smoothscale(picture, self._shown.size)
        screen.blit(picture, self._shown)
        self._window.flip()

    def events(self, kinds: Sequence[int] | None = None) -> list[pygame.event.Event]:
        """Take this window's events, of all kinds or of some. Other windows keep theirs."""
        own = []
        for event in pygame.event.get(kinds):
            if getattr(event, "window", None) in (None, self._window):
                own.append(event)
            elif event.type == pygame.WINDOWCLOSE:
                pygame.event.post(event)
        return own

    def in_picture(self, point: Any) -> tuple[float, float]:
        """Convert a position in the window, as of the mouse."""
        scale = self._picture.width / max(self._shown.width, 1)
        return (point[0] - self._shown.left) * scale, (point[1] - self._shown.top) * scale

    def close(self) -> None:
        """Leave pygame itself running, since other windows may need it."""
        self._window.destroy()
