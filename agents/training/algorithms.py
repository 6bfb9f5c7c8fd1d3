"""Which learner trains what, and what none can."""

from collections.abc import Callable

from ..networks.phases import ROUNDS, WIDTH
from ..networks.unrolled import WIDTH as UNROLLED_WIDTH
from .designs import DesignAscent, LinkCloning, TeamAscent
from .learner import Job, Learner
from .reinforcement import ProximalPolicy, SoftActorCritic
from .supervised import Cloning, DirectAscent

DEFAULT_STEPS = {"direct": 163_840, "clone": 61_440, "ppo": 61_440, "sac": 20_480}
# What is trained: its learners. It is the network; or "joint" or "team" for the unrolled one in those roles.
LEARNERS: dict[str, dict[str, Callable[[Job], Learner]]] = {
    "symmetric": {"direct": DirectAscent, "clone": Cloning, "ppo": ProximalPolicy, "sac": SoftActorCritic},
    "unrolled": {"direct": DesignAscent, "clone": LinkCloning, "ppo": ProximalPolicy},
    "joint": {"direct": DesignAscent},
    "team": {"direct": TeamAscent},
    "mlp": {"ppo": ProximalPolicy},
    "mlp_features": {"ppo": ProximalPolicy},
}


def _check_env(job: Job, algorithm: str) -> None:
    settings, scenario = job.recipe.settings, job.recipe.settings.scenario
    if scenario.phase_bits or not scenario.shape[1]:
        raise ValueError("training needs some elements and no phase_bits; a trained policy rounds by itself")
    if job.view is not None and (job.view != "local" or settings.control != "links" or job.network == "mlp_features"):
        raise ValueError(
            f'view is {job.view!r}: a team trains with view="local" and control="links", and not on mlp_features'
        )
    if job.network == "unrolled" and scenario.switching_cost:
        raise ValueError(
            "switching_cost needs the symmetric network, so phase control and the sum rate; or network mlp with ppo"
        )
    if algorithm == "direct" and settings.worst_case != "bound":
        raise ValueError("direct cannot optimise worst_case='exact': use ppo, sac or clone")


def _check_start(job: Job) -> None:
    if (start := job.start) is None:
        return
    if job.network.startswith("mlp"):
        raise ValueError(f"network {job.network} is trained by ppo only, and from scratch")
    biases = start.weights.get("round_bias", start.weights.get("ris_round_bias"))
    fits = biases is not None and (
        biases.shape == (ROUNDS, WIDTH) if job.network == "symmetric" else biases.shape[1] == UNROLLED_WIDTH
    )
    if (start.network, start.view) != (job.network, job.view) or not fits:
        raise ValueError(f"init must be a {'team' if job.view else 'single'} policy with the {job.network} network")


def learner_for(job: Job, algorithm: str) -> Callable[[Job], Learner]:
    _check_env(job, algorithm)
    _check_start(job)
    if (job.dataset is None) == (algorithm == "clone"):
        raise ValueError("dataset is needed for the algorithm clone, and for no other")
    role = "team" if job.view else "joint" if job.recipe.settings.control == "joint" else None
    learners = LEARNERS[role if role and job.network == "unrolled" else job.network]
    if algorithm not in learners:
        what = f"network {job.network}" + (f" for {role} control" if role and job.network == "unrolled" else "")
        raise ValueError(f"algorithm is {algorithm}, but {what} is trained by {' or '.join(learners)} only")
    return learners[algorithm]
