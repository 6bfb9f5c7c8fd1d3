"""An RIS-aided cell-free network as a Gymnasium env. Importing this package registers the env ids."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium

from .envs.alignment import AlignmentFeatures
from .envs.observation import Measurements, measurements_from_observation, problem_from_observation
from .envs.settings import EPISODE_STEPS as EPISODE_STEPS
from .envs.single import RISCellFreeEnv
from .envs.team import AsTeam
from .inputs.channels import load_channels
from .inputs.scenario_files import load_scenario
from .inputs.site_files import load_site
from .model.drop import Geometry
from .model.objectives import EnergyEfficiency
from .model.precoder import precode
from .model.problem import Problem
from .model.scenario import Scenario
from .model.score import Evaluation, evaluate
from .model.seeds import episode_seed
from .model.site import Paths, Site
from .support.extras import needs_extra

if TYPE_CHECKING:
    from .envs.parallel import RISCellFreeParallelEnv

__all__ = [
    "AlignmentFeatures",
    "AsTeam",
    "EnergyEfficiency",
    "Evaluation",
    "Geometry",
    "Measurements",
    "Paths",
    "Problem",
    "RISCellFreeEnv",
    "Scenario",
    "Site",
    "episode_seed",
    "evaluate",
    "load_channels",
    "load_scenario",
    "load_site",
    "measurements_from_observation",
    "parallel_env",
    "precode",
    "problem_from_observation",
]

ENV_PRESETS = {"RISCellFree-v0": "paper", "RISCellFreeBlocked-v0": "blocked", "RISCellFreeSite-v0": "site"}

for _id, _preset in ENV_PRESETS.items():
    gymnasium.register(
        _id,
        entry_point="ris_cf_env:RISCellFreeEnv",
        vector_entry_point="ris_cf_env.vector:RISCellFreeVectorEnv",
        max_episode_steps=EPISODE_STEPS,
        kwargs={"preset": _preset},
    )


def parallel_env(env_id: str = "RISCellFree-v0", view: str = "local", **arguments: Any) -> "RISCellFreeParallelEnv":
    """The env for a team, as a PettingZoo ParallelEnv. `arguments` are those of `gymnasium.make`.

    The agents are "ris_0", "ris_1", ... and, in link and joint control, "ap_0", "ap_1", ... They share one reward.
    view: "local" shows each agent only its own channels; "full" shows each the single env's observation.
    """
    if isinstance(env_id, Mapping):
        raise ValueError("parallel_env takes an env id first, and its other arguments by name: pass **config")
    with needs_extra("pettingzoo", "parallel_env"):
        from .envs.parallel import RISCellFreeParallelEnv

    return RISCellFreeParallelEnv(gymnasium.make(env_id, **{"disable_env_checker": True} | arguments), view)
