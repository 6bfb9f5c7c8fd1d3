"""The page of recipes for other libraries, as far as it runs without installing them."""

import re

import gymnasium as gym
import numpy as np

import oracle
from ris_cf_env import AlignmentFeatures
from tests.support import ROOT


def test_cleanrls_recipe_scores_with_the_statistics_of_training():
    page = (ROOT / "docs" / "how-to" / "other-libraries.md").read_text(encoding="utf-8")
    (recipe,) = re.findall(r"## CleanRL.*?```python\n(.*?)```", page, re.S)
    env_id, arguments, _ = oracle.TASKS["small"]
    envs = gym.make_vec(env_id, 1, "sync", wrappers=[AlignmentFeatures, gym.wrappers.NormalizeObservation], **arguments)
    for seed in range(4):
        last_seen, _ = envs.reset(seed=seed)
    names = {"envs": envs, "gym": gym, "np": np, "AlignmentFeatures": AlignmentFeatures}
    exec(recipe, names)
    brief = {"episodes": 2, "equal_time": False, "workers": 1, "verbose": False}
    oracle.bench("small", {"mine": lambda seen: seen[:16]}, wrappers={"mine": names["wrap"]}, **brief)
    assert np.array_equal(names["wrap"](gym.make(env_id, **arguments)).reset(seed=3)[0], last_seen[0])
