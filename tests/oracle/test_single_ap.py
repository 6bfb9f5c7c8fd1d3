"""`single_ap`."""

import gymnasium as gym
import pytest

import oracle
from ris_cf_env import EnergyEfficiency
from tests.support import ENV_IDS, QUIET


def solved(**arguments):
    env = gym.make(ENV_IDS[0], control="joint", **arguments)
    env.reset(seed=0)
    return oracle.reference(env, "single_ap", starts=1 / 4).solution


@pytest.mark.parametrize(
    ("arguments", "watts"),
    [
        ({"objective": "energy_efficiency"}, 0.4 * (4 * 0.2 + 0.825 + 64 * 0.005) / 3),
        ({"objective": EnergyEfficiency(fixed_w=100)}, 1),
        ({"objective": "energy_efficiency", "power_dbm": 20, "phase_bits": 2}, 0.1),
    ],
)
def test_one_ap_sends_in_proportion_to_the_fixed_watts(arguments, watts):
    assert sorted(solved(**arguments).evaluation.power) == pytest.approx([0, 0, 0, watts], rel=0.02)


def test_it_is_refused_for_another_objective():
    with pytest.raises(ValueError, match="single_ap is for objective"):
        solved()


@pytest.mark.slow
def test_it_is_a_rival_near_the_best_known_efficiency():
    report = oracle.bench("efficiency", {"still": lambda _: [1.0] * 272}, starts=1 / 8, episodes=8, **QUIET)
    assert "single_ap_1_start" in report.curve
    assert report.rows["single_ap_1_start"].share.value > 0.93
