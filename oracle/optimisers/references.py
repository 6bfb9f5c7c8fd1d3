"""The oracle's action for an env's current observation."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from ris_cf_env import RISCellFreeEnv
from ris_cf_env.support.arrays import Array

from .methods import solve
from .solution import Solution


@dataclass(frozen=True, eq=False)
class Reference:
    """`env.step(action)` returns exactly `reward`.

    In phase and link control that is the env's score with a precoder of its own, which can be a little below
    `solution.value`. For a team, `action` is a dict by agent.
    """

    action: Any
    reward: float
    solution: Solution


def _gym_env(env: Any) -> gym.Env:
    """The env itself, or the Gymnasium env under a PettingZoo one."""
    return getattr(getattr(env, "unwrapped", None), "as_team", env)


def oracle_action(env: gym.Env, method: str, **arguments: Any) -> tuple[Array, Solution]:
    """The action of the unwrapped single env, and the design behind it."""
    core = getattr(_gym_env(env), "unwrapped", env)
    if not isinstance(core, RISCellFreeEnv):
        raise TypeError(f"env must be a single RISCellFree env or a team's, got {type(core).__name__}")
    if method == "no_ris":
        raise ValueError("method no_ris has no action in an env with surfaces: make the env with num_ris=0")
    cost = core.scenario.switching_cost
    solution = solve(
        core.problem,
        method,
        worst_case=core.worst_case,
        objective=core.objective,
        previous_phases=core.previous_phases,
        switching_cost=cost,
        **arguments,
    )
    return core.encode(solution.phases, solution.precoder), solution


def reference(env: Any, method: str = "ao", **arguments: Any) -> Reference:
    """Solve the env's current problem, under its `objective` and `worst_case`, without stepping it.

    `env` is a single env or a team's, and `arguments` go to `solve`. With a switching cost this is the best single
    step, cost included; a policy that plans ahead can beat it.
    """
    action, solution = oracle_action(env, method, **arguments)
    env = _gym_env(env)
    played = env.get_wrapper_attr("team").split(action) if env.has_wrapper_attr("team") else action
    return Reference(played, env.get_wrapper_attr("score")(action), solution)
