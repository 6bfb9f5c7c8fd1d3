"""The price of the worst case: designs for both error models, and what each earns on random errors. Prints Markdown."""

import sys
from dataclasses import replace

import numpy as np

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


def rates(designed_for: Problem, promised_on: Problem, truth: Problem) -> tuple[float, float]:
    """The sum rate that `fast`'s design can promise, and the one that it earns on the true channel."""
    solution = oracle.solve(designed_for, "fast")
    promised = evaluate(promised_on, solution.phases, solution.precoder).sum_rate
    return promised, evaluate(truth, solution.phases, solution.precoder).sum_rate


def one_draw(env: RISCellFreeEnv, seed: int) -> list[tuple[float, float]]:
    """A pair of rates for each column. The true channel always has Gaussian errors."""
    env.reset(seed=seed)
    gaussian = env.problem
    truth = env.true_channel
    ball = env.scenario.replace(outage=None).sample(seed)
    columns = []
    for problem in (ball, gaussian):
        bare = without_surfaces(problem)
        columns.append(rates(problem, problem, truth))
        columns.append(rates(bare, bare, without_surfaces(truth)))
    no_error = np.zeros_like(ball.noise)
    columns.append(rates(replace(ball, direct_radius=no_error, cascaded_radius=no_error), gaussian, truth))
    return columns


def row(name: str) -> list[str]:
    fields, draws = CASES[name]
    env = RISCellFreeEnv(scenario=Scenario(outage=OUTAGE).replace(**fields))
    seeds = [episode_seed("evaluation", 0, draw) for draw in range(1 if QUICK else draws)]
    means = np.mean([one_draw(env, seed) for seed in seeds], axis=0)
    return [name, *(f"{promised:.1f} ({earned:.1f})" for promised, earned in means)]


names = ["Default"] if QUICK else CASES
print(markdown_table(HEADER, [row(name) for name in names]))
