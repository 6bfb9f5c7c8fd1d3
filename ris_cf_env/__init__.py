"""An RIS-aided cell-free network as a Gymnasium env. Importing this package registers the env ids."""

import gymnasium

from .alignment import AlignmentFeatures
from .channels import load_channels
from .env import EPISODE_STEPS, RISCellFreeEnv
from .observation import problem_from_observation
from .precoder import precode
from .problem import Problem
from .scenario import Scenario
from .scenario_files import load_scenario
from .score import Evaluation, evaluate
from .seeds import episode_seed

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
