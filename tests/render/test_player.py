"""The live window, under SDL's dummy driver."""

import gymnasium
import numpy as np
import pygame
import pytest

from persist_gym import load_agent
from persist_gym.evaluation.rollout import Rollout
from persist_gym.render import player as player_module
from persist_gym.render.driver import Driver
from persist_gym.render.player import Player
from tests.support import COVERAGE


@pytest.fixture(autouse=True)
def dummy_display(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr(player_module, "_STEPPING_SECONDS", float("inf"))
    yield
    pygame.quit()


def live(steps=2000, speed=2.0, **kwargs):
    """At this speed, half a second is five steps."""
    env = gymnasium.make(COVERAGE, max_episode_steps=steps, **kwargs)
    rollout = Rollout(env, load_agent("idle", env))
    rollout.override = driver = Driver(rollout.problem)
    return Player(rollout, rollout.problem, "certified", "idle", speed, driver), rollout, driver


def press(player, *keys, seconds=0.5):
    for key in keys:
        pygame.event.post(pygame.Event(pygame.KEYDOWN, key=key))
    player.tick(seconds)


def test_pause_step_speed_and_restart():
    player, rollout, _ = live()
    script = [
        ([], 5),
        ([pygame.K_SPACE], 5),
        ([pygame.K_n, pygame.K_n], 7),
        ([pygame.K_SPACE, pygame.K_PLUS, pygame.K_EQUALS], 27),
        ([pygame.K_MINUS], 37),
        ([pygame.K_SPACE, pygame.K_r], 0),
    ]
    for keys, steps in script:
        press(player, *keys)
        assert rollout.steps == steps
        assert player.scene.frame.time == pytest.approx(0.2 * steps)


@pytest.mark.parametrize(
    "event",
    [
        pygame.Event(pygame.KEYDOWN, key=pygame.K_q),
        pygame.Event(pygame.KEYDOWN, key=pygame.K_ESCAPE),
        pygame.Event(pygame.QUIT),
    ],
)
def test_quitting(event):
    player, rollout, _ = live(steps=20)
    pygame.event.post(event)
    player.play()
    assert rollout.steps < 20


def test_picking_robots():
    player, _, driver = live(n_robots=3)
    for key, picked in [("3", 2), ("9", 2), ("\t", 0), ("\t", 1), ("0", None)]:
        press(player, ord(key), seconds=0)
        assert driver.picked == picked
    on_robot = tuple(player.scene.arena.pixels(player.scene.frame.position[1]))
    for place, picked in [(on_robot, 1), ((950, 5), None)]:
        pygame.event.post(pygame.Event(pygame.MOUSEBUTTONDOWN, button=1, pos=place))
        player.tick(0)
        assert driver.picked == picked


@pytest.mark.parametrize("kind", ["single_integrator", "unicycle", "double_integrator"])
def test_an_arrow_moves_only_the_picked_robot_until_it_is_released(kind):
    player, _, _ = live(safety="none", scenario={"robots": {"dynamics": kind}}, speed=8.0)
    start = player.scene.frame.position
    robot = int(start[:, 1].argmin())
    press(player, pygame.K_1 + robot, pygame.K_UP)
    moved = player.scene.frame.position - start
    assert moved[robot] == pytest.approx([0.0, 0.75], abs=0.1)
    assert not np.delete(moved, robot, axis=0).any()
    pygame.event.post(pygame.Event(pygame.KEYUP, key=pygame.K_UP))
    player.tick(0.5)
    assert player.scene.frame.position - start == pytest.approx(moved, abs=0.05)


@pytest.mark.parametrize("safety", ["certified", "none"])
def test_the_filter_takes_over_from_a_driver_who_stays_away(safety):
    player, rollout, _ = live(speed=300.0, n_robots=1, safety=safety)
    press(player, pygame.K_RIGHT)
    assert player.scene.frame.nominal_input[0] == pytest.approx([0.2, 0.0])
    assert rollout.steps == 750
    assert (rollout.lowest_energy >= 0.2) == (safety == "certified")
    assert rollout.lowest_energy < 0.25
