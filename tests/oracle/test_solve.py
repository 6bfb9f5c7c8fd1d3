import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from oracle.optimisers.baselines import without_surfaces
from oracle.optimisers.method import Baseline
from oracle.optimisers.methods import FOR_PROBLEMS, method_names
from ris_cf_env import Scenario, evaluate, precode
from tests.support import CASES, ENV_IDS, SMALL, assert_feasible, literal_rows, load_case, needs_shared, random_problem

QUICK = {"max_rounds": 2, "max_pccp_steps": 6, "max_sca_steps": 3}


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("method", "paper", "others"), [("fast", 0.997, 0.995), ("ao", 0.95, 0.90)])
def test_share_of_the_best_known(name, method, paper, others):
    case, problems = load_case(name)
    count = 16 if method == "fast" else 4  # examples/benchmarks/quality.py runs ao on all
    solutions = [oracle.solve(problem, method) for problem in problems[:count]]
    for problem, solution in zip(problems, solutions, strict=False):
        assert_feasible(problem, solution)
        assert not solution.failed
    assert (
        np.mean([s.sum_rate for s in solutions])
        >= (paper if name == "paper" else others) * case["best_sum_rate"][:count].mean()
    )


@pytest.mark.parametrize("method", ["ao", "fast", "s_procedure"])
@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_case_reaches_its_brute_force_optimum(method, seed):
    """One user and one AP: the best beam is the matched one, so a grid over two phases finds the optimum."""
    problem = random_problem(seed, users=1, elements=2, aps=1, backhaul=np.inf)
    grid = np.exp(1j * np.array(list(itertools.product(np.linspace(0, 2 * np.pi, 200), repeat=2))))
    gain = np.linalg.norm(problem.direct.conj().ravel() + grid @ problem.cascaded[0, :, 0], axis=1).max()
    margin = gain - problem.direct_radius[0] - np.sqrt(2) * problem.cascaded_radius[0]
    best = problem.weights[0] * np.log2(1 + margin**2 * problem.power[0] / problem.noise[0])
    assert oracle.solve(problem, method).sum_rate == pytest.approx(best, rel=1e-3)


def brute_force(problem, phase_choices):
    """Two users on one antenna: a precoder is two powers, and the optimum has their sum at the limit."""
    best, first = 0, np.linspace(0, problem.power[0], 401)
    powers, radius = (
        np.stack([first, first[::-1]]),
        problem.direct_radius + np.sqrt(problem.shape[1]) * problem.cascaded_radius,
    )
    for phases in phase_choices:
        gain = np.abs(literal_rows(problem.direct, problem.cascaded, np.array(phases))).ravel()
        signal, interference = (
            np.maximum(gain - radius, 0)[:, None] ** 2 * powers,
            (gain + radius)[:, None] ** 2 * powers[::-1],
        )
        best = max(best, (problem.weights @ np.log2(1 + signal / (interference + problem.noise[:, None]))).max())
    return best


@pytest.mark.parametrize("seed", range(5))
def test_two_bit_fast_matches_brute_force(seed):
    problem = random_problem(seed, users=2, elements=4, aps=1, antennas=1, backhaul=np.inf, phase_bits=2)
    choices = itertools.product(np.arange(4) * np.pi / 2, repeat=4)
    assert oracle.solve(problem, "fast").sum_rate == pytest.approx(brute_force(problem, choices), rel=1e-3)


def test_two_bit_fast_matches_trying_every_level_with_several_antennas():
    for seed in range(3):
        problem = random_problem(seed, users=2, elements=4, phase_bits=2)
        best = max(
            evaluate(problem, p, precode(problem, p)).sum_rate
            for p in itertools.product(np.arange(4) * np.pi / 2, repeat=4)
        )
        assert oracle.solve(problem, "fast").sum_rate >= 0.998 * best


def test_two_bit_fast_beats_rounding():
    leads = []
    for seed in range(8):
        problem = Scenario(direct_blockage_db=20).sample(seed)
        rounded = np.rint(oracle.solve(problem, "fast").phases / (np.pi / 2)) * np.pi / 2
        leads.append(
            oracle.solve(replace(problem, phase_bits=2), "fast").sum_rate
            - evaluate(problem, rounded, precode(problem, rounded)).sum_rate
        )
    assert min(leads) > -0.02
    assert np.mean(leads) > 0.05


@pytest.mark.slow
def test_with_little_backhaul_fast_keeps_up_with_small_cells():
    problems = [Scenario(backhaul_mbps=20).sample(seed) for seed in range(12)]
    free, cells = (np.mean([oracle.solve(p, method).sum_rate for p in problems]) for method in ("fast", "small_cell"))
    assert free > 0.98 * cells


@pytest.mark.slow
def test_the_exact_aware_design_is_never_below_the_bounds():
    leads = []
    for seed in range(6):
        problem = Scenario(phase_bits=2 if seed == 5 else None).sample(seed)
        plain, aware = (oracle.solve(problem, "fast", seed=seed, worst_case=case) for case in ("bound", "exact"))
        leads.append(aware.sum_rate - evaluate(problem, plain.phases, plain.precoder, "exact").sum_rate)
    assert min(leads) >= 0
    assert np.mean(leads) > 0.05


def extreme(kind, problem):
    if kind == "user with no channel":
        silent = np.arange(problem.shape[0]) > 0
        return replace(
            problem,
            direct=problem.direct * silent[:, None, None],
            cascaded=problem.cascaded * silent[:, None, None, None],
        )
    if kind == "twin users":
        return replace(
            problem, direct=problem.direct[[0] * problem.shape[0]], cascaded=problem.cascaded[[0] * problem.shape[0]]
        )
    return problem


EXTREMES = {
    "user with no channel": {},
    "twin users": {"power_dbm": 60, "direct_error": 0, "cascaded_error": 0},
    "error above the signal": {"direct_error": 2, "cascaded_error": 2},
    "no error": {"direct_error": 0, "cascaded_error": 0, "backhaul_mbps": np.inf},
    "backhaul near zero": {"backhaul_mbps": 1e-6},
    "no backhaul": {"backhaul_mbps": 0},
    "low power": {"power_dbm": -30},
    "high power": {"power_dbm": 60},
    "one place": {"cell_radius_m": 0},
    "one bit": {"phase_bits": 1},
}
SHORTENED = {"ao": QUICK, "s_procedure": QUICK} | {name: {"time_limit": 0.05} for name in ("wmmse", "manifold", "sdr")}
sizes = st.fixed_dictionaries(
    {name: st.integers(name != "num_ris", most) for name, most in (SMALL | {"num_ris": 2, "num_users": 5}).items()}
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*as large as the channel")
@pytest.mark.parametrize("kind", EXTREMES)
@settings(max_examples=4)
@given(sizes, st.integers(0, 1000))
def test_every_method_is_finite_and_feasible_at_the_extremes(kind, size, seed):
    problem = extreme(
        kind, Scenario(**{name: int(value) for name, value in size.items()}, **EXTREMES[kind]).sample(seed)
    )
    for method in method_names(*FOR_PROBLEMS):
        solution = oracle.solve(problem, method, **SHORTENED.get(method, {}))
        assert_feasible(problem, solution)
        if kind in ("no error", "low power", "high power", "one place") and method in ("fast", "ao"):
            assert solution.sum_rate > 0
    assert_feasible(problem, oracle.solve(problem, "fast", worst_case="exact"))
    for method in ("fast", *method_names(Baseline)):
        assert_feasible(problem, oracle.solve(problem, method, objective="min_rate"))


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", ["fast", "ao"])
def test_baselines_keep_their_restrictions_and_are_scored_on_the_real_problem(optimiser):
    problem = Scenario(**SMALL | {"num_elements": 40}, direct_blockage_db=10, cascaded_error=0.1, power_dbm=40).sample(
        2
    )
    found = {
        method: oracle.solve(problem, method, optimiser=optimiser, seed=3)
        for method in (optimiser, *method_names(Baseline))
    }
    for method, solution in found.items():
        scored = without_surfaces(problem) if method == "no_ris" else problem
        assert solution.sum_rate == evaluate(scored, solution.phases, solution.precoder).sum_rate
        assert method in (optimiser, "no_ris") or solution.sum_rate < found[optimiser].sum_rate * 1.001
    assert found["random_phases"].phases == pytest.approx(np.random.default_rng(3).uniform(0, 2 * np.pi, 40))
    blind = oracle.solve(replace(problem, direct_radius=0, cascaded_radius=0), optimiser, seed=3)
    assert np.array_equal(found["non_robust"].precoder, blind.precoder)
    links = found["small_cell"].evaluation.links
    assert links.sum(axis=0).max() == links.sum(axis=1).max() == 1


@pytest.mark.parametrize("size", [3, 7])
def test_small_cells_find_the_obvious_assignment(size):
    order = np.random.default_rng(0).permutation(size)
    problem = random_problem(0, size, 0, size, 1, direct=(0.1 + 10 * np.eye(size)[order])[..., None])
    assert np.array_equal(oracle.solve(problem, "small_cell").evaluation.links.T, np.eye(size)[order])


@pytest.mark.parametrize("method", ["fast", "ao"])
def test_scaling_changes_no_optimisers_result(method):
    problem = Scenario(**SMALL).sample(0)
    amplitudes = {
        name: 1e5 * getattr(problem, name) for name in ("direct", "cascaded", "direct_radius", "cascaded_radius")
    }
    scaled = replace(problem, noise=1e10 * problem.noise, **amplitudes)
    assert oracle.solve(scaled, method).sum_rate == pytest.approx(oracle.solve(problem, method).sum_rate, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fast", "ao"])
def test_solve_many_does_not_depend_on_the_workers(method):
    problems = [random_problem(seed) for seed in range(4)]
    for one, two in zip(*(oracle.solve_many(problems, method, workers=workers) for workers in (1, 2)), strict=True):
        assert np.array_equal(one.precoder, two.precoder)
        assert one.history == two.history


@pytest.mark.parametrize("method", ["fast", "ao"])
@pytest.mark.parametrize(
    "arguments", [{}, {"control": "joint"}, {"phase_bits": 2}, {"switching_cost": 1.0, "control": "joint"}]
)
def test_the_reference_replays_to_its_reward(method, arguments):
    env = gym.make(ENV_IDS[1], **SMALL, **arguments)
    env.reset(seed=0)
    for _ in range(2):
        reference = oracle.reference(env, method)
        assert reference.action in env.action_space
        _, reward, _, _, info = env.step(reference.action)
        assert reward == reference.reward
        assert info["sum_rate"] == pytest.approx(
            reference.solution.sum_rate, rel=1e-5 if "control" in arguments else 0.05
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fast", "ao"])
def test_the_reference_weighs_the_switching_cost(method):
    for cost in (1, 1000):
        env = gym.make(ENV_IDS[1], control="joint", switching_cost=cost, **SMALL | {"num_elements": 32})
        env.reset(seed=1)
        core, free = env.unwrapped, oracle.solve(env.unwrapped.problem, method)
        rivals = core.score(core.encode(free.phases, free.precoder)), core.score(core.encode(core.previous_phases))
        assert oracle.reference(env, method).reward > max(rivals) - 1e-4


def test_the_reference_follows_the_envs_worst_case_or_says_it_cannot():
    env = gym.make(ENV_IDS[0], worst_case="exact", control="joint", **SMALL)
    env.reset(seed=0)
    reference = oracle.reference(env, "fast")
    assert "exact" in reference.solution.history
    assert reference.reward == pytest.approx(reference.solution.sum_rate, rel=1e-5)
    with pytest.raises(ValueError, match="ao cannot optimise worst_case='exact'"):
        oracle.reference(env)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "fats"}, "did you mean 'fast'"),
        ({"starts": 0}, "starts"),
        ({"seed": -1}, "seed"),
        ({"tolerence": 1}, "did you mean 'tolerance'"),
        ({"tolerance": -1}, "tolerance"),
        ({"method": "fast", "refinement": "paper"}, "not of fast"),
        ({"method": "fast", "optimiser": "ao"}, "baselines only"),
        ({"links": np.ones((3, 2))}, "links must be"),
        ({"phases": np.zeros(3)}, "phases must have shape"),
        ({"method": "small_cell", "links": np.ones((2, 3))}, "links cannot be given to small_cell"),
        ({"method": "random_phases", "phases": np.zeros(4)}, "phases cannot be given to random_phases"),
        ({"initial": (np.ones(4), None), "phases": np.zeros(4)}, "initial: its phases differ"),
        (
            {"initial": (np.ones(4), np.full((3, 2, 2), 0.1)), "links": np.eye(2, 3)},
            "initial: its precoder uses a link",
        ),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        oracle.solve(random_problem(0), **arguments)


@pytest.mark.parametrize(
    ("method", "options"),
    [("fast", {}), ("fast", {"objective": "min_rate"}), ("fast", {"worst_case": "exact"}), ("ao", QUICK)],
)
def test_given_links_and_phases_are_kept(method, options):
    problem, phases = random_problem(0, phase_bits=2), np.array([-1, 0, 5, 2]) * np.pi / 2
    links, objective = np.array([[1, 1, 0], [0, 1, 1]], bool), options.get("objective", "sum_rate")
    floor = evaluate(problem, phases, precode(problem, phases, links=links, objective=objective), objective=objective)
    for kept in ({"links": links}, {"phases": phases}, {"links": links, "phases": phases}):
        solution = oracle.solve(problem, method, **kept, **options)
        assert_feasible(problem, solution)
        assert np.array_equal(solution.phases, kept.get("phases", solution.phases))
        assert not (solution.evaluation.links & ~kept.get("links", solution.evaluation.links)).any()
        assert solution.value > (0.99 if method == "fast" else 0.8) * floor.value
    assert oracle.solve(problem, method, links=np.zeros((2, 3)), **options).value == 0
