"""How each task is trained: its network, and its runs. It needs no torch."""

from typing import Any

import numpy as np

from ..networks import phases, team, unrolled
from ..networks.policy import SHIPPED_FILES, Policy

# Those of the unrolled network, where a task's differ from its default. A team's are the surfaces'.
ROUNDS = {"links": 3, "joint": 3, "tight": 8, "large": 8, "fair": 8, "team": 3}
_STOCK = {"algorithm": "ppo", "network": "mlp", "steps": 4096}


def _seeds(name: str, **arguments: Any) -> dict[str, dict[str, Any]]:
    return {name + (f"-{seed}" if seed else ""): arguments | {"seed": seed} for seed in range(3)}


# task: run: the arguments of `train`. Each task's "direct" made its shipped policy.
RUNS: dict[str, dict[str, dict[str, Any]]] = {
    "phases": {"stock": _STOCK},
    "blocked": {"stock": _STOCK},
    "links": _seeds("direct", steps=163_840) | _seeds("ppo", algorithm="ppo", steps=40_960) | _seeds("stock", **_STOCK),
    "tight": {"direct": {"steps": 40_960}, "stock": _STOCK},
    "large": {"direct": {"steps": 5_120, "init": SHIPPED_FILES["tight"]}, "stock": _STOCK | {"steps": 128}},
    "joint": {"direct": {"steps": 163_840, "init": SHIPPED_FILES["links"]}, "stock": _STOCK},
    "fair": {"direct": {"steps": 40_960}, "stock": _STOCK},
    "team": {"direct": {"steps": 30_720}, "stock": _STOCK | {"steps": 1024}},
    "sequential": {"direct": {"steps": 40_960, "init": SHIPPED_FILES["blocked"]}, "stock": _STOCK},
}


def own_network(control: str, objective: str) -> str:
    """Which of ours trains in an env."""
    return "symmetric" if (control, objective) == ("phases", "sum_rate") else "unrolled"


def first_policy(network: str, control: str, view: str | None, rounds: int | None, seed: int) -> Policy:
    """The same for every algorithm with one seed, so that they share an untrained score."""
    kind, default = (phases, phases.ROUNDS) if network == "symmetric" else (team if view else unrolled, unrolled.ROUNDS)
    return Policy(network, kind.first_weights(rounds or default, np.random.default_rng(seed)), {}, control, view)
