"""`fast` on objectives given as functions: against a grid around the sum rate's `solve`, and against certified optima.

python -m examples.benchmarks.objectives [--draws 12] [--optima optima.npz]
"""

import argparse
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

import oracle
from examples.own_objective import proportional_fairness, rate_floor
from ris_cf_env import EnergyEfficiency, Evaluation, Problem, Scenario, evaluate

CASES = {
    Scenario(): {"energy_efficiency": EnergyEfficiency()},
    Scenario(direct_blockage_db=20): {"proportional_fairness": proportional_fairness, "rate_floor": rate_floor},
}
# The sum rate over (15 times the power sent, plus 1), as Matthiesen et al. maximise it.
THEIR_EFFICIENCY = EnergyEfficiency(
    amplifier_efficiency=1 / 15, antenna_w=0, backhaul_w=0, backhaul_w_per_gbps=0, fixed_w=1, bandwidth_mhz=1
)


def grid(problem: Problem, powers: Sequence[float], weights: Sequence[float], every_ap: bool) -> Iterator[Evaluation]:
    """The sum rate's design for each set of APs, share of their power and choice of weights, scored on `problem`."""
    users, _, aps, _ = problem.shape
    sets = [list(each) for size in range(1, aps + 1) for each in itertools.combinations(range(aps), size)]
    choices = [each for each in itertools.product(weights, repeat=users) if min(each) == weights[0]]
    for awake, share, choice in itertools.product(sets[-1:] if every_ap else sets, powers, choices):
        channels = {"direct": problem.direct[:, awake], "cascaded": problem.cascaded[:, :, awake]}
        limits = {"power": share * problem.power[awake], "backhaul": problem.backhaul[awake]}
        solution = oracle.solve(replace(problem, weights=choice, **channels, **limits), "fast")
        precoder = np.zeros_like(problem.direct)
        precoder[:, awake] = solution.precoder
        yield evaluate(problem, solution.phases, precoder)


def against_optima(path: str, pairs: int, draws: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Our efficiency and the certified one, on each of their interference channels."""
    with np.load(path) as stored:
        gains = stored["gains"][:draws, :pairs, :pairs]
        optima = stored[f"efficiency_{pairs}"][:draws]
    problems = (Problem(np.sqrt(each)[..., None], np.empty((pairs, 0, pairs, 1)), 0, 0, 1, 1, np.inf) for each in gains)
    solve = partial(oracle.solve, method="fast", links=np.eye(pairs, dtype=bool), objective=THEIR_EFFICIENCY)
    return np.array([solve(problem).value for problem in problems]), optima


def _timed(solve: Callable[[], oracle.Solution]) -> tuple[oracle.Solution, float]:
    start = time.process_time()
    return solve(), time.process_time() - start


def _print_against_grid(scenario: Scenario, draws: int, quick: bool) -> None:
    objectives = CASES[scenario]
    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in objectives}
    for problem in map(scenario.sample, range(draws)):
        designs = [*grid(problem, (1,), (1,) if quick else (1, 2, 4, 10), True)]
        designs += () if quick else grid(problem, (1, 0.5, 0.25, 0.1), (1, 3), False)
        max_min = oracle.solve(problem, "fast", objective="min_rate")  # the weighted sum rate often drops a user
        designs.append(evaluate(problem, max_min.phases, max_min.precoder))
        for name, objective in objectives.items():
            plain, plain_time = _timed(partial(oracle.solve, problem, "fast"))
            ours, our_time = _timed(partial(oracle.solve, problem, "fast", objective=objective))
            best = max(objective(problem, each) for each in designs)
            rows[name].append((objective(problem, plain.evaluation), best, ours.value, plain_time, our_time))
    for name, row in rows.items():
        plain_value, best, value, plain_time, our_time = np.array(row).T
        print(
            f"{name}: sum rate's design {plain_value.mean():.2f}, best of {len(designs)} on the grid "
            f"{best.mean():.2f}, fast {value.mean():.2f} (no lower on {(value >= best).sum()} of {draws} draws, "
            f"least gap {min(value - best):+.3f}); {1000 * our_time.mean():.0f} ms, "
            f"{our_time.sum() / plain_time.sum():.1f} times the sum rate's"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=12)
    parser.add_argument("--optima", help="Matthiesen et al.'s channels (gains) and optima (efficiency_K), as an .npz")
    parser.add_argument("--quick", action="store_true", help="one draw and next to no grid, to see that it runs")
    arguments = parser.parse_args()
    oracle.solve(Scenario().sample(0), "fast", objective="energy_efficiency")  # loads the kernels
    for scenario in CASES if arguments.draws else ():
        _print_against_grid(scenario, 1 if arguments.quick else arguments.draws, arguments.quick)
    for pairs in (2, 4, 8, 10) if arguments.optima else ():
        ours, optima = against_optima(arguments.optima, pairs)
        print(
            f"{pairs} pairs: fast {ours.mean():.7f}, certified {optima.mean():.7f}, least gap {min(ours - optima):+.7f}"
        )
