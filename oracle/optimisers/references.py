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

    In phase control that is the env's score of the solution's phases with its own precoder, which can be a little
    below `solution.sum_rate`.
    """

    action: Array
    reward: float
    solution: Solution


def oracle_action(env: gym.Env, method: str, **arguments: Any) -> tuple[Array, Solution]:
    core = env.unwrapped
    if not isinstance(core, RISCellFreeEnv):
        raise TypeError(f"env must be a single RISCellFree env, got {type(core).__name__}")
    if method == "no_ris":
        raise ValueError("method no_ris has no action in an env with surfaces: make the env with num_ris=0")
    cost = core.scenario.switching_cost
    solution = solve(
        core.problem,
        method,
        worst_case=core.worst_case,
        previous_phases=core.previous_phases,
        switching_cost=cost,
        **arguments,
    )
    return core.encode(solution.phases, solution.precoder), solution


def reference(env: gym.Env, method: str = "ao", **arguments: Any) -> Reference:
    """Solve the env's current problem, under its `worst_case`, without stepping it. `arguments` go to `solve`.

    With a switching cost this is the best single step, cost included; a policy that plans ahead can beat it.
    """
    action, solution = oracle_action(env, method, **arguments)
    return Reference(action, env.get_wrapper_attr("score")(action), solution)
