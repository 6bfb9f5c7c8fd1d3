"""Compiling every kernel ahead of its first use."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ris_cf_env import RISCellFreeEnv, Scenario
from ris_cf_env.envs.alignment import AlignmentFeatures
from ris_cf_env.kernels.compiler.jit import cache_folder
from ris_cf_env.model.portable import angles
from ris_cf_env.model.relaxed import scheduled_rates
from ris_cf_env.support.compiling import expect

from ..running.executors import run_jobs
from .references import reference
from .solving import solve

_SIZE: dict[str, Any] = {"num_aps": 2, "num_users": 2, "num_ris": 1, "num_elements": 2}


def _step(**arguments: Any) -> None:
    env: Any = RISCellFreeEnv(**_SIZE, **arguments)
    env = env if "knowledge" in arguments else AlignmentFeatures(env)
    env.reset(seed=0)
    env.get_wrapper_attr("true_channel")
    env.step(np.ones(env.action_space.shape, np.float32))


def _solve(method: str, options: dict[str, Any], **arguments: Any) -> None:
    env = RISCellFreeEnv(**_SIZE, **arguments)
    env.reset(seed=0)
    reference(env, method, **options)


def _compile_quick_search() -> None:
    solve(Scenario(**_SIZE).sample(0), "fast", starts=0.25)


def expect_quick_search() -> None:
    """Say that `fast` will play with a part of a start, after other kernels."""
    expect(_compile_quick_search)


# Neighbours in this list need different kernels, so that workers seldom wait for each other.
_CALLS = (
    partial(_solve, "fast", {}),
    partial(_step, control="links"),
    partial(_step, objective="min_rate"),
    partial(_solve, "fast", {}, control="joint", worst_case="exact"),
    partial(_solve, "fast", {"starts": 0.25}),
    partial(_step, knowledge="pilots"),
    partial(_step, preset="site"),
    partial(_solve, "predict", {"starts": 1}, preset="site", control="joint", delay=1),
    partial(angles, [1j]),
    partial(scheduled_rates, np.ones((1, 1)), np.ones((1, 1, 1)), np.ones((1, 1)), np.ones((1, 1))),
    partial(_solve, "ao", {"max_rounds": 1}),
)


def compile_kernels(workers: int | None = None) -> Path:
    """Put every kernel into the cache, by making small calls that between them need all. Returns its folder."""
    folder = cache_folder()
    for _ in run_jobs(_CALLS, len(_CALLS), workers, None, "Compiling"):
        pass
    return folder
