"""From a Problem that a method believes in, to an action."""

from dataclasses import replace
from typing import Any

import numpy as np

from ris_cf_env import Problem
from ris_cf_env.support.arrays import Array

from ..fast.solver import run_fast
from ..solution import Choice, Request, env_request

_SPARE_BACKHAUL = 1.5  # an AP opens every link if it can carry this many times all the believed rates


def believed_request(core: Any, problem: Problem, previous: Array | None, seed: int, starts: float | None) -> Request:
    """The env's request, with its channel and last phases replaced by those that the observations gave."""
    previous = np.zeros(problem.shape[1]) if previous is None else previous
    return replace(env_request(core, seed, starts), problem=problem, previous_phases=previous)


def choose_action(request: Request, core: Any) -> Choice:
    """The action for `fast`'s design."""
    design, history, _ = run_fast(request)
    if request.phases is not None:
        design = design._replace(phases=request.phases)
    if core.control != "links":
        return Choice(core.encode(*design), history)
    believed = request.evaluate(design)
    spare = request.problem.backhaul >= _SPARE_BACKHAUL * believed.rates.sum()
    return Choice(core.encode(design.phases, links=believed.links | spare[:, None]), history)
