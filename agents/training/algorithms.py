"""Which learner trains what, and what none can."""

from collections.abc import Callable

from ..networks.phases import ROUNDS, WIDTH
from ..networks.unrolled import WIDTH as UNROLLED_WIDTH
from .beliefs import BeliefAscent, check_belief_env
from .designs import DesignAscent, LinkCloning, TeamAscent
from .learner import Learner, RunSpec
from .reinforcement import ProximalPolicy, RecurrentPPO, SoftActorCritic, StockOffPolicy, StockPPO
from .supervised import Cloning, DirectAscent

DEFAULT_STEPS = {"direct": 163_840, "clone": 61_440, "ppo": 61_440, "sac": 20_480, "td3": 61_440, "ddpg": 61_440}
_STOCK: dict[str, Callable[[RunSpec], Learner]] = {"ppo": StockPPO} | dict.fromkeys(
    ("sac", "td3", "ddpg"), StockOffPolicy
)
# What is trained: its learners. It is the network; or "joint" or "team" for the unrolled one in those roles.
LEARNERS: dict[str, dict[str, Callable[[RunSpec], Learner]]] = {
    "symmetric": {"direct": DirectAscent, "clone": Cloning, "ppo": ProximalPolicy, "sac": SoftActorCritic},
    "unrolled": {"direct": DesignAscent, "clone": LinkCloning, "ppo": ProximalPolicy},
    "joint": {"direct": DesignAscent},
    "team": {"direct": TeamAscent},
    "belief": {"direct": BeliefAscent},
    "shared": {"ppo": ProximalPolicy},
    "mlp": _STOCK,
    "mlp_features": _STOCK,
    "lstm": {"ppo": RecurrentPPO},
}
NETWORKS = tuple(name for name in LEARNERS if name not in ("joint", "team"))


def _check_env(run: RunSpec) -> None:
    settings, scenario = run.recipe.settings, run.recipe.settings.scenario
    if scenario.phase_bits or not scenario.shape[1]:
        raise ValueError("training needs some elements and no phase_bits; a trained policy rounds by itself")
    as_team = run.network == "unrolled" or (run.network, run.algorithm) == ("mlp", "ppo")
    if run.view is not None and (run.view != "local" or settings.control != "links" or not as_team):
        raise ValueError(
            f'view is {run.view!r}: a team trains with view="local" and control="links", with ours or with ppo on mlp'
        )
    if run.network in ("symmetric", "unrolled", "shared", "mlp_features"):
        settings.require_channel(f"network {run.network}")
    if run.network == "belief":
        check_belief_env(settings)
    if run.network == "shared" and settings.control == "joint":
        raise ValueError('network shared gives phases and gates: control must be "phases" or "links"')
    if run.network == "unrolled" and scenario.switching_cost:
        raise ValueError(
            "switching_cost needs the symmetric network, so phase control and the sum rate; or network mlp with ppo"
        )
    if run.algorithm == "direct" and settings.worst_case != "bound":
        raise ValueError("direct cannot optimise worst_case='exact': use ppo, sac or clone")


def _check_start(run: RunSpec) -> None:
    if (start := run.start) is None:
        return
    if run.network in ("mlp", "mlp_features", "lstm", "shared"):
        raise ValueError(f"network {run.network} is trained from scratch: leave out init")
    biases = start.weights.get("round_bias", start.weights.get("ris_round_bias"))
    fits = biases is not None and (
        biases.shape == (ROUNDS, WIDTH) if run.network == "symmetric" else biases.shape[1] == UNROLLED_WIDTH
    )
    if (start.network, start.view) != (run.network, run.view) or not (fits or run.network == "belief"):
        raise ValueError(f"init must be a {'team' if run.view else 'single'} policy with the {run.network} network")


def learner_for(run: RunSpec) -> Callable[[RunSpec], Learner]:
    _check_env(run)
    _check_start(run)
    algorithm = run.algorithm
    if (run.dataset is None) == (algorithm == "clone"):
        raise ValueError("dataset is needed for the algorithm clone, and for no other")
    role = "team" if run.view else "joint" if run.recipe.settings.control == "joint" else None
    learners = LEARNERS[role if role and run.network == "unrolled" else run.network]
    if algorithm not in learners:
        what = f"network {run.network}" + (f" for {role} control" if role and run.network == "unrolled" else "")
        raise ValueError(f"algorithm is {algorithm}, but {what} is trained by {' or '.join(learners)} only")
    return learners[algorithm]
