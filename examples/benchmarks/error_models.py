"""The price of the worst case: designs for both error models, and what each earns on random errors. Prints Markdown.

The second table judges two of the designs by the true quantiles of their rates, in place of the Gaussian bound.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

import oracle
from oracle.optimisers.baselines import without_surfaces
from oracle.running.output import markdown_table
from ris_cf_env import Problem, RISCellFreeEnv, Scenario, episode_seed, evaluate

QUICK = "--quick" in sys.argv
OUTAGE = 0.05
LARGE = {"num_aps": 16, "num_users": 16, "num_ris": 8, "num_elements": 32, "backhaul_mbps": 100}
# name: the scenario's fields, and the number of draws
CASES = {
    "Default": ({}, 64),
    "Errors of 0.2 and 0.4": ({"direct_error": 0.2, "cascaded_error": 0.4}, 64),
    "Blocked": ({"direct_blockage_db": 20}, 64),
    "Large": (LARGE, 16),
    "Large and blocked": (LARGE | {"direct_blockage_db": 20}, 16),
}
HEADER = ["Scenario", "Ball", "Ball, no surfaces", "Gaussian", "Gaussian, no surfaces", "Ignoring errors"]
QUANTILE_HEADER = ["Scenario", "Gaussian", "Ignoring errors", "Gain, with its standard error"]
ERRORS_A_DRAW = 4000


def rates(solution: oracle.Solution, promised_on: Problem, truth: Problem) -> tuple[float, float]:
    """The sum rate that a design can promise, and the one that it earns on the true channel."""
    promised = evaluate(promised_on, solution.phases, solution.precoder).sum_rate
    return promised, evaluate(truth, solution.phases, solution.precoder).sum_rate


def quantile_rate(solution: oracle.Solution, ball: Problem, seed: int) -> float:
    """The sum rate if each user is sent at most the quantile of its rate. `ball`'s radii are the errors' RMS norms."""
    users = len(ball.noise)
    rows = ball.direct.conj() + np.einsum("m,kmna->kna", np.exp(1j * solution.phases), ball.cascaded)
    rows = rows.reshape(users, -1)
    deviation = np.hypot(ball.direct_radius, ball.cascaded_radius) / np.sqrt(2 * rows.shape[1])
    normals = np.random.default_rng(seed).standard_normal((ERRORS_A_DRAW, users, 2 * rows.shape[1])).view(complex)
    heard = np.abs((rows + deviation[:, None] * normals) @ solution.precoder.reshape(users, -1).T) ** 2
    signal = np.einsum("tkk->tk", heard)
    sinr = signal / (heard.sum(axis=2) - signal + ball.noise)
    quantiles = np.quantile(np.log2(1 + sinr), OUTAGE, axis=0)
    links = solution.precoder.any(axis=2)
    return -linprog(-np.ones(users), links.T, ball.backhaul, bounds=[(0, most) for most in quantiles]).fun


def one_draw(env: RISCellFreeEnv, seed: int) -> tuple[list[tuple[float, float]], list[float]]:
    """A pair of rates for each column, and the second table's rates. The true channel always has Gaussian errors."""
    env.reset(seed=seed)
    gaussian = env.problem
    truth = env.true_channel
    ball = env.scenario.replace(outage=None).sample(seed)
    no_error = np.zeros_like(ball.noise)
    heeding = oracle.solve(gaussian, "fast")
    ignoring = oracle.solve(replace(ball, direct_radius=no_error, cascaded_radius=no_error), "fast")
    columns = []
    for problem, solution in ((ball, oracle.solve(ball, "fast")), (gaussian, heeding)):
        bare = without_surfaces(problem)
        columns.append(rates(solution, problem, truth))
        columns.append(rates(oracle.solve(bare, "fast"), bare, without_surfaces(truth)))
    columns.append(rates(ignoring, gaussian, truth))
    return columns, [quantile_rate(solution, ball, seed) for solution in (heeding, ignoring)]


def table_rows(name: str) -> tuple[list[str], list[str]]:
    """The case's row in each table."""
    fields, draws = CASES[name]
    env = RISCellFreeEnv(scenario=Scenario(outage=OUTAGE).replace(**fields))
    seeds = [episode_seed("evaluation", 0, draw) for draw in range(2 if QUICK else draws)]
    pairs, quantile_rates = zip(*(one_draw(env, seed) for seed in seeds), strict=True)
    by_bound = [f"{promised:.1f} ({earned:.1f})" for promised, earned in np.mean(pairs, axis=0)]
    heeding, ignoring = np.transpose(quantile_rates)
    gains = heeding - ignoring
    gain = f"{gains.mean():.2f} ± {gains.std(ddof=1) / np.sqrt(len(gains)):.2f}"
    return [name, *by_bound], [name, f"{heeding.mean():.1f}", f"{ignoring.mean():.1f}", gain]


first, second = zip(*map(table_rows, ["Default"] if QUICK else CASES), strict=True)
print(markdown_table(HEADER, first))
print(markdown_table(QUANTILE_HEADER, second))
