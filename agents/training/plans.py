"""How each task is trained. It needs no torch."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..networks.policy import SHIPPED_FILES
from ..networks.spec import NetworkSpec
from ..networks.table import DEFAULT_NETWORK, NETWORKS
from .hyperparameters import PPO_DEFAULTS

DEFAULT_STEPS = {"direct": 163_840, "clone": 61_440, "ppo": 61_440, "sac": 20_480, "td3": 61_440, "ddpg": 61_440}
Run = dict[str, Any]  # the arguments of `train`. A cloning run's dataset is a `Demonstrations`

# Steps of the shipped policy's training, which the stock agents get too.
# Where the channel is hidden or old, they get more.
_LONG = 163_840
_SHORT = 40_960


class Demonstrations(NamedTuple):
    """The arguments of `make_dataset` for a cloning run."""

    episodes: int
    steps: int = 1
    method: str = "fast"

    @property
    def samples(self) -> int:
        return self.episodes * self.steps


def _seeds(name: str, count: int = 3, **arguments: Any) -> dict[str, Run]:
    names = (name, *(f"{name}-{seed}" for seed in range(1, count)))
    return {each: arguments | {"seed": seed} for seed, each in enumerate(names)}


def _ppo(network: str, steps: int, **arguments: Any) -> Run:
    return {"algorithm": "ppo", "network": network, "steps": steps} | arguments


def _stock_and_shared(steps: int) -> dict[str, Run]:
    return {"stock": _ppo("mlp", steps), "shared": _ppo("shared", steps)}


def _three_seeds_of_each(steps: int) -> dict[str, Run]:
    return _seeds("stock", **_ppo("mlp", steps)) | _seeds("shared", **_ppo("shared", steps))


def _gnn_three_ways(direct: int, ppo: int, clone: int, dataset: Demonstrations, seeds: int) -> dict[str, Run]:
    runs = _seeds("gnn_direct", seeds, network="gnn", steps=direct)
    runs |= _seeds("gnn_ppo", seeds, **_ppo("gnn", ppo))
    return runs | _seeds("gnn_clone", seeds, algorithm="clone", network="gnn", steps=clone, dataset=dataset)


# By task and name. A name is METHOD or METHOD-SEED. Each task's "direct" made its shipped policy.
RUNS: dict[str, dict[str, Run]] = {
    "phases": _stock_and_shared(_LONG),
    "blocked": {"stock": _ppo("mlp", _LONG)} | _seeds("shared", **_ppo("shared", _LONG)),
    "links": {"direct": {"steps": _LONG}, "ppo": _ppo("unrolled", _SHORT)} | _stock_and_shared(_LONG),
    "tight": {"direct": {"steps": _SHORT}} | _stock_and_shared(_SHORT),
    "large": {"direct": {"steps": 5_120, "init": SHIPPED_FILES["tight"]}},
    "joint": {"direct": {"steps": _LONG, "init": SHIPPED_FILES["links"]}},
    "fair": {"direct": {"steps": _SHORT}} | _three_seeds_of_each(_SHORT),
    "team": {"direct": {"steps": 30_720}},
    "sequential": {"direct": {"steps": _SHORT, "init": SHIPPED_FILES["blocked"]}} | _three_seeds_of_each(_SHORT),
    "small": {"direct": {"steps": _LONG}}
    | _seeds("stock", **_ppo("mlp", _LONG))
    | _seeds("sac", algorithm="sac", network="mlp", steps=_LONG)
    | _seeds("td3", algorithm="td3", network="mlp", steps=_LONG)
    | _seeds("ddpg", algorithm="ddpg", network="mlp", steps=_LONG)
    | _seeds("shared", **_ppo("shared", _LONG)),
    "positions": {"direct": {"steps": 20_480, "init": SHIPPED_FILES["pilots"]}, "stock": _ppo("mlp", _LONG)},
    "pilots": {"direct": {"steps": 30_720}} | _seeds("stock", **_ppo("mlp", _LONG)),
    "feedback": {"direct": {"steps": 8_192, "init": SHIPPED_FILES["pilots"]}}
    | {"stock": _ppo("mlp", _LONG), "recurrent": _ppo("lstm", _LONG)},
    "lossy": {"direct": {"steps": _SHORT, "init": SHIPPED_FILES["blocked"]}},
    "efficiency": {"direct": {"steps": _LONG, "init": SHIPPED_FILES["joint"]}},
    "dense": {"direct": {"steps": 10_240, "network": "primal_dual"}} | _seeds("shared", **_ppo("shared", 5_120)),
    "classic": {"direct": {"steps": _LONG, "init": SHIPPED_FILES["joint"]}} | {"stock": _ppo("mlp", _LONG)},
    "mobile": {"direct": {"steps": _SHORT, "init": SHIPPED_FILES["joint"]}} | {"stock": _ppo("mlp", _LONG)},
}
# By task: the steps of "direct", "ppo" and "clone", and what "clone" imitates.
_GNN = {
    "classic": (_SHORT, 1_228_800, 20_480, Demonstrations(4096)),
    "blocked": (_SHORT, 307_200, 20_480, Demonstrations(4096)),
    "fair": (20_480, 409_600, 20_480, Demonstrations(4096)),
    "dense": (5_120, 81_920, 5_120, Demonstrations(256)),
    "sequential": (_SHORT, 204_800, 20_480, Demonstrations(128, 16, "lookahead")),
    "pilots": (_LONG, 1_638_400, _SHORT, Demonstrations(4096, method="bayes")),
    "mobile": (_SHORT, 307_200, 20_480, Demonstrations(128, 16, "predict")),
}
JIANG: Run = {"network": "jiang", "precision": "single", "hyperparameters": {"learning_rate": 3e-3, "batch_size": 256}}
RUNS["pilots"]["jiang"] = JIANG | {"steps": 819_200}
for _task, _plan in _GNN.items():
    RUNS[_task] |= _gnn_three_ways(*_plan, seeds=3 if _task == "blocked" else 1)

# The methods on the leaderboard, as a reader sees them. An ordinary agent learns from rewards alone, and knows no
# formula for the rate or the precoder.
AGENTS = {"stock": "stock PPO", "sac": "stock SAC", "td3": "stock TD3", "ddpg": "stock DDPG"}
AGENTS |= {"recurrent": "recurrent PPO", "shared": "shared PPO", "gnn_ppo": "gnn from rewards"}
PAPERS = {"jiang": "jiang"}  # other papers' networks
LABELS = AGENTS | PAPERS | {"gnn_direct": "gnn by gradient", "gnn_clone": "gnn by imitation"}


class Clone(NamedTuple):
    label: str  # as a reader sees it
    network: str
    passes: int  # over the dataset


CLONES = {
    "clone_mlp": Clone("MLP", "mlp", 40),
    "clone_features": Clone("MLP on features", "mlp_features", 40),
    "clone_shared": Clone("shared network", "shared", 2),
    "clone_ours": Clone("our network", DEFAULT_NETWORK, 2),
}


def _clones(*datasets: Demonstrations, methods: Iterable[str] = CLONES, least_steps: int = 20_480) -> dict[str, Run]:
    runs = {}
    for method, dataset in itertools.product(methods, datasets):
        clone = CLONES[method]
        steps = max(clone.passes * dataset.samples, least_steps)
        run = {"algorithm": "clone", "network": clone.network, "steps": steps, "dataset": dataset}
        runs[f"{method}_{dataset.samples}"] = run
    return runs


# By task and name, which is METHOD_SAMPLES. Each teacher is the strongest method that knows no more than the policy.
CLONING: dict[str, dict[str, Run]] = {
    "blocked": _clones(*map(Demonstrations, (64, 512, 4096))),
    "fair": _clones(Demonstrations(4096)),
    "dense": _clones(Demonstrations(256), methods=["clone_features", "clone_shared", "clone_ours"], least_steps=5_120),
    "sequential": _clones(Demonstrations(128, 16, "lookahead")),
    "small": _clones(*map(Demonstrations, (64, 512, 4096, 32_768))),
    "pilots": _clones(Demonstrations(4096, method="bayes"), methods=["clone_mlp"]),
}

_NO_BASELINE = {"hyperparameters": {"copies": 1}}
# From stock PPO to our own training, one change at a time and with equal steps. By name: the change, and the run.
LADDER_TASK = "blocked"
LADDER: dict[str, tuple[str, Run]] = {
    "ladder_defaults": ("PPO with Stable-Baselines3's defaults", _ppo("mlp", _SHORT, hyperparameters=PPO_DEFAULTS)),
    "ladder_gamma": ("No discount (gamma=0), and tuned settings", _ppo("mlp", _SHORT, **_NO_BASELINE)),
    "ladder_features": ("Alignment features", _ppo("mlp_features", _SHORT, **_NO_BASELINE)),
    "ladder_shared": ("Shared weights", _ppo("shared", _SHORT, rounds=1, **_NO_BASELINE)),
    "ladder_baseline": ("Advantages within a channel", _ppo("shared", _SHORT, rounds=1)),
    "ladder_rounds": ("A second round", _ppo("shared", _SHORT)),
    "ladder_symmetric": ("Our network", _ppo("symmetric", _SHORT)),
    "ladder_direct": ("Direct ascent in place of PPO", {"steps": _SHORT}),
}


def task_network(task: str) -> str:
    """The one that the task's run "direct" asks for."""
    return RUNS.get(task, {}).get("direct", {}).get("network", DEFAULT_NETWORK)


def task_steps(task: str, algorithm: str, spec: NetworkSpec) -> int | None:
    """Those of the task's own run, if it has one. A torch module gets gnn's, and a stock network stock PPO's."""
    runs = RUNS.get(task, {})
    if spec.is_module:
        return runs.get(f"gnn_{algorithm}", {}).get("steps")
    if not spec.has_gradient:
        return runs.get("stock", runs.get("direct", {})).get("steps")
    run = runs.get(algorithm, {})
    if NETWORKS[run.get("network", DEFAULT_NETWORK)].is_stock:
        return None
    return run.get("steps")
