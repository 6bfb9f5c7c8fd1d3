"""The oracle's action for an env's current observation."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from ris_cf_env import RISCellFreeEnv

from ..running.wrapped import inner_action, outer_action
from .methods import check_for_env
from .playing import action_and_design, check_arguments, decide, require_action
from .solution import Solution


@dataclass(frozen=True, eq=False)
class Reference:
    """`env.step(action)` returns exactly `reward`.

    In phase and link control that is the env's score with a precoder of its own, which can be a little below
    `solution.value`. For a team, `action` is a dict by agent. It is converted for a wrapper that rescales actions, and
    other wrappers that change them are refused. `reward` is that before any wrapper changes it.
    """

    action: Any
    reward: float
    solution: Solution


def _gym_env(env: Any) -> gym.Env:
    """The env itself, or the Gymnasium env under a PettingZoo one."""
    inner = getattr(env, "unwrapped", None)
    if inner is None or not hasattr(inner, "as_team"):
        return env
    if any(env.action_space(agent) != inner.action_space(agent) for agent in inner.possible_agents):
        raise ValueError("a wrapper changes the team's actions: ask for env.unwrapped's, and convert them yourself")
    return inner.as_team


def reference(env: Any, method: str = "ao", **arguments: Any) -> Reference:
    """Solve the env's current problem, under its `objective` and `worst_case`, without stepping it.

    `env` is a single env or a team's, and `arguments` go to `solve`. With a switching cost, `solve`'s methods give the
    best single step, cost included. "lookahead" plans for the rest of the episode, and "discounted" is told a quarter
    of the cost. "heuristic", "lmmse", "bayes", "stale", "predict" and "fingerprinting" use only the observations; the
    other methods are given the present channel, even if it is hidden. These, and "single_ap" for energy
    efficiency, take only `seed` and `starts`, and the heuristic in link control `served`. They refuse any other
    argument, such as `time_limit`.
    """
    env = _gym_env(env)
    core = getattr(env, "unwrapped", env)
    if not isinstance(core, RISCellFreeEnv):
        raise TypeError(f"env must be a single RISCellFree env or a team's, got {type(core).__name__}")
    optimiser = arguments.pop("optimiser", None)
    record = check_for_env(method, core.settings, optimiser)
    require_action(record)
    check_arguments(record, arguments)
    action, solution = action_and_design(core, decide(env, method, optimiser, **arguments))
    played = outer_action(env, action)
    return Reference(played, env.get_wrapper_attr("score")(inner_action(env, played)), solution)
