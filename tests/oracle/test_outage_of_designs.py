"""The outage target under optimised designs, which depend on the estimate as fixed phases do not."""

import gymnasium as gym
import numpy as np
import pytest

import oracle
from ris_cf_env import evaluate
from tests.sites import SITE


def outage_and_shortfall(env_id, draws, **arguments):
    """The share of served users who miss `fast`'s rates, and the share of the sum rate that is missing."""
    env = gym.make(env_id, outage=0.05, **arguments).unwrapped
    promised, carried = [], []
    for seed in range(draws):
        env.reset(seed=seed)
        design = oracle.solve(env.problem, "fast")
        promised.append(evaluate(env.problem, design.phases, design.precoder).rates)
        carried.append(np.log2(1 + evaluate(env.true_channel, design.phases, design.precoder).sinr))
    promised = np.array(promised)
    missing = (promised - carried).clip(0)
    return np.mean(missing[promised > 0] > 0), missing.sum() / promised.sum()


@pytest.mark.parametrize("users", [1, 2])
def test_the_target_holds_where_errors_are_independent_of_the_estimate(users):
    outage, _ = outage_and_shortfall("RISCellFreeBlocked-v0", 60, num_users=users, backhaul_mbps=np.inf)
    assert outage <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("users", "least", "most"), [(1, 0.5, 0.8), (2, 0.08, 0.25), (4, 0, 0.03)])
def test_on_a_site_few_users_miss_the_target_by_a_little_rate(users, least, most):
    outage, shortfall = outage_and_shortfall(SITE, 50, num_users=users)
    assert least <= outage <= most
    assert shortfall < 0.002
