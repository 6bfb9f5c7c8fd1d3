"""An RIS-aided cell-free network as a Gymnasium env. Importing this package registers the env ids."""

import gymnasium

from .envs.alignment import AlignmentFeatures
from .envs.observation import problem_from_observation
from .envs.settings import EPISODE_STEPS as EPISODE_STEPS
from .envs.single import RISCellFreeEnv
from .inputs.channels import load_channels
from .inputs.scenario_files import load_scenario
from .model.precoder import precode
from .model.problem import Problem
from .model.scenario import Scenario
from .model.score import Evaluation, evaluate
from .model.seeds import episode_seed

__all__ = [
    "AlignmentFeatures",
    "Evaluation",
    "Problem",
    "RISCellFreeEnv",
    "Scenario",
    "episode_seed",
    "evaluate",
    "load_channels",
    "load_scenario",
    "precode",
    "problem_from_observation",
]

ENV_PRESETS = {"RISCellFree-v0": "paper", "RISCellFreeBlocked-v0": "blocked"}

for _id, _preset in ENV_PRESETS.items():
    gymnasium.register(
        _id,
        entry_point="ris_cf_env:RISCellFreeEnv",
        vector_entry_point="ris_cf_env.vector:RISCellFreeVectorEnv",
        max_episode_steps=EPISODE_STEPS,
        kwargs={"preset": _preset},
    )
