"""Actions on their way through a user's wrappers."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers import StickyAction

from ris_cf_env.envs.team import AsTeam

_ROUNDING = 1e-5  # of an action, which is float32


def _wrappers(env: Any) -> Iterator[gym.Wrapper]:
    """From the outermost."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, dict) or isinstance(second, dict):
        return first is second
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=0, atol=_ROUNDING)


def _guesses(wrapper: gym.Wrapper, wanted: Any) -> Iterator[Any]:
    """Actions that the wrapper may turn into `wanted`: that itself, and the same point of a rescaled box."""
    outer = wrapper.action_space
    inner = wrapper.env.action_space
    if outer.shape != inner.shape:
        return
    yield wanted
    if isinstance(outer, Box) and isinstance(inner, Box) and outer.is_bounded() and inner.is_bounded():
        place = (np.asarray(wanted, float) - inner.low) / (inner.high - inner.low)
        yield (outer.low + place * (outer.high - outer.low)).astype(outer.dtype)


def _undo(wrapper: gym.Wrapper, wanted: Any) -> Any:
    """The action that the wrapper passes on as `wanted`."""
    if isinstance(wrapper, AsTeam):
        return wrapper.team.split(wanted)
    if not isinstance(wrapper, gym.ActionWrapper):
        if wrapper.action_space == wrapper.env.action_space:
            return wanted
    elif not isinstance(wrapper, StickyAction):  # asking it would change its state, and the env's generator
        for guess in _guesses(wrapper, wanted):
            if _same(wrapper.action(guess), wanted):
                return guess
    raise ValueError(
        f"the wrapper {type(wrapper).__name__} changes actions in a way that cannot be undone: "
        "ask for env.unwrapped's action, and convert it yourself"
    )


def outer_action(env: gym.Env, action: Any) -> Any:
    """What to give `env`, so that its unwrapped env receives `action`, to within rounding."""
    for wrapper in reversed(list(_wrappers(env))):
        action = _undo(wrapper, action)
    return action


def inner_action(env: gym.Env, action: Any) -> Any:
    """What the unwrapped env receives when `env` is given `action`."""
    for wrapper in _wrappers(env):
        if isinstance(wrapper, AsTeam):
            action = wrapper.team.join(action)
        elif isinstance(wrapper, gym.ActionWrapper):
            action = wrapper.action(action)
    return action


def changes_actions(env: gym.Env) -> bool:
    """Whether some wrapper keeps a valid action from reaching the unwrapped env as it is."""
    space = deepcopy(env.unwrapped.action_space)
    space.seed(0)
    action = space.sample()
    try:
        return not _same(outer_action(env, action), action)
    except ValueError:
        return True
