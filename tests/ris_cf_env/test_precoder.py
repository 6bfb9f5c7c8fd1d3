import numpy as np
import pytest
from scipy.optimize import brentq

from oracle import AOOptions
from oracle.optimisers.fast.exact import start_at
from oracle.optimisers.landscape import Landscape
from oracle.optimisers.solution import Design, Task
from ris_cf_env import Problem, evaluate, precode
from ris_cf_env.kernels.smooth import bound_objective, exact_objective
from ris_cf_env.kernels.types import Stage
from tests.support import CASES, load_case, needs_shared, random_design, random_problem


@needs_shared
@pytest.mark.parametrize("name", CASES)
def test_reaches_97_percent_of_the_best_known(name):
    case, problems = load_case(name)
    rates = [
        evaluate(p, phases, precode(p, phases)).sum_rate
        for p, phases in zip(problems, case["fixed_phases"], strict=True)
    ]
    assert np.mean(rates) >= 0.97 * case["fixed_sum_rate"].mean()


def test_one_user_gets_matched_beams_at_full_power():
    problem = random_problem(1, users=1, elements=0, direct_radius=0, backhaul=np.inf)
    amplitude = np.sqrt(problem.power) @ np.linalg.norm(problem.direct[0], axis=1)
    assert evaluate(problem, [], precode(problem, [])).sinr == pytest.approx(amplitude**2 / problem.noise, rel=1e-3)


def test_orthogonal_users_get_weighted_water_filling():
    gains, weights = np.array([9.0, 4, 1]), np.array([1, 2, 1.5])
    problem = Problem(np.diag(np.sqrt(gains))[:, None], np.empty((3, 0, 1, 3)), 0, 0, 3, 1, np.inf, weights)
    level = brentq(lambda level: np.maximum(weights * level - 1 / gains, 0).sum() - 3, 0, 10)
    best = weights @ np.log2(np.maximum(weights * level * gains, 1))
    assert evaluate(problem, [], precode(problem, [])).sum_rate == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("objective", [bound_objective, exact_objective])
@pytest.mark.parametrize("fair", [False, True])
@pytest.mark.parametrize("stage", [Stage(0, 0.2, kink=0.2), Stage(0, 0.3, softness=0.1, lift=0.5)])
@pytest.mark.parametrize("seed", range(3))
def test_gradients_match_finite_differences(objective, fair, stage, seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, elements=5, backhaul=[1.5, 2.5] if seed else [0.3, 0.5], direct_radius=0.1)
    landscape = Landscape(Task(problem, 0, None, "bound", rng.normal(size=5), 0.7, AOOptions()), double=True)
    phases, precoder = random_design(seed, problem)
    arguments = start_at(landscape, Design(phases, 0.8 * precoder)), stage, fair
    probe = objective(*arguments)
    steps = 1e-6 * np.eye(len(probe.x))
    ups, downs = ([objective(*arguments, probe.x + sign * step).value for step in steps] for sign in (1, -1))
    assert np.abs(probe.gradient).max() > 0.05
    assert probe.gradient == pytest.approx(np.subtract(ups, downs) / 2e-6, abs=1e-5)
