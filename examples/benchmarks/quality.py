"""The optimisers against results computed elsewhere, and against long searches. Prints Markdown.

Each flag adds one table; docs/performance.md describes the data.
"""

import argparse
import json
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import oracle
from oracle.running.output import markdown_table
from ris_cf_env import Problem, Scenario, evaluate, load_channels, precode


def solved(problems: list[Problem], method: str, **arguments: Any) -> tuple[np.ndarray, float, int]:
    """The values, CPU seconds per problem, and solver failures."""
    oracle.solve(problems[0], method, time_limit=0.05, **arguments)  # compiles
    began = time.process_time()
    solutions = oracle.solve_many(problems, method, workers=1, **arguments)
    seconds = (time.process_time() - began) / len(problems)
    return np.array([s.value for s in solutions]), seconds, sum(s.failed for s in solutions)


def cases(folder: Path) -> str:
    """Each file holds Problems, and the best rates known for them: joint, scored exactly, and at given phases."""
    columns = sorted(folder.glob("*.npz"))
    rows = dict[str, list[str]]()
    lowest = json.loads((folder / "min_rate.json").read_text())
    for path in columns:
        known = np.load(path)
        problems = load_channels(path)
        fixed = [
            evaluate(p, phases, precode(p, phases)).sum_rate
            for p, phases in zip(problems, known["fixed_phases"], strict=True)
        ]
        cells = {"precode, at given phases": f"{np.mean(fixed) / known['fixed_sum_rate'].mean():.1%}"}
        runs: list[tuple[str, str, dict[str, Any], str]] = [
            ("fast", "fast", {}, "best_sum_rate"),
            ("ao", "ao", {}, "best_sum_rate"),
            ("ao, literal refinement", "ao", {"refinement": "paper"}, "best_sum_rate"),
            ("fast for the exact worst case, scored exactly", "fast", {"worst_case": "exact"}, "best_sum_rate_exact"),
        ]
        for name, method, arguments, best in runs:
            rates, seconds, failures = solved(problems, method, **arguments)
            cells[name] = f"{rates.mean() / known[best].mean():.1%} in {1e3 * seconds:,.0f} ms"
            cells[name] += f", {failures} failed" if failures else ""
        cells["fast for the lowest rate"] = ""
        if path.stem in lowest:
            rates, seconds, _ = solved(problems, "fast", objective="min_rate")
            share = rates.mean() / np.mean(lowest[path.stem])
            cells["fast for the lowest rate"] = f"{share:.1%} in {1e3 * seconds:,.0f} ms"
        for name, cell in cells.items():
            rows.setdefault(name, []).append(cell)
    return markdown_table(
        ["Share of the best known", *(path.stem for path in columns)], ([name, *row] for name, row in rows.items())
    )


def interference_channel(gains: np.ndarray) -> Problem:
    """Pairs of one transmitter and one receiver, for the power gains (receiver, transmitter)."""
    return Problem(np.sqrt(gains)[:, :, None], np.empty((len(gains), 0, len(gains), 1)), 0, 0, 1, 0.01, np.inf)


def optima(path: Path) -> str:
    known = np.load(path)
    rows = []
    for pairs in (2, 4, 8, 12, 20):
        problems = [interference_channel(gains[:pairs, :pairs]) for gains in known["gains"]]
        links = np.eye(pairs, dtype=bool)
        best = known[f"sum_rate_{pairs}"]
        rates, seconds, _ = solved(problems, "fast", links=links)
        quick = np.mean([evaluate(p, [], precode(p, [], links=links)).sum_rate for p in problems])
        shares = rates.mean() / best.mean(), (rates / best).min(), quick / best.mean()
        rows.append([str(pairs), *(f"{share:.2%}" for share in shares), f"{1e3 * seconds:.1f}"])
    return markdown_table(["Pairs", "fast", "Its worst draw", "precode", "fast, ms"], rows)


def odd_scenario(seed: int) -> Scenario:
    """Far from the default in its sizes and limits, and often unequal among users and APs."""
    rng = np.random.default_rng([19, seed])
    users = int(rng.integers(1, 10))
    aps = int(rng.integers(1, 7))

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    def each(count: int, *choices: float) -> Any:
        return tuple(pick(*choices) for _ in range(count)) if rng.random() < 0.25 else pick(*choices)

    return Scenario(
        num_users=users,
        num_aps=aps,
        num_antennas=pick(1, 1, 2, 4),
        num_ris=pick(0, 1, 2, 4),
        num_elements=pick(2, 4, 8, 16),
        phase_bits=pick(None, None, 1, 2),
        power_dbm=each(aps, 20, 30, 30, 40),
        backhaul_mbps=each(aps, 15, 50, 100, 200, np.inf),
        direct_error=each(users, 0, 0.02, 0.02, 0.1),
        direct_blockage_db=pick(0, 0, 10, 20),
        weights=pick(1.0, tuple(rng.uniform(0.3, 3, users))),
    )


def odd(count: int) -> str:
    rows = []
    for first, objective in ((0, "sum_rate"), (count, "min_rate")):
        problems = [odd_scenario(seed).sample(seed) for seed in range(first, first + count)]
        (rates, seconds, _), (best, long, _) = (
            solved(problems, "fast", objective=objective, starts=n) for n in (None, 32)
        )
        shares = rates[best > 0] / best[best > 0]
        cells = f"{shares.mean():.2%}", f"{shares.min():.1%}", f"{1e3 * seconds:.0f}", f"{1e3 * long:.0f}"
        rows.append([objective, str(len(shares)), *cells])
    return markdown_table(
        ["Objective", "Draws above zero", "Mean share of 32 starts", "Worst", "ms", "32 starts, ms"], rows
    )


def scattered_problem(aps: int, users: int, seed: int) -> Problem:
    """Single-antenna APs and users anywhere in a square of 500 m, with no surface, error or backhaul limit."""
    rng = np.random.default_rng([23, aps, users, seed])
    ap_positions = rng.uniform(0, 500, (aps, 2))
    user_positions = rng.uniform(0, 500, (users, 1, 2))
    distances = np.hypot(np.linalg.norm(user_positions - ap_positions, axis=2), 10)
    gains_db = -30.5 - 36.7 * np.log10(distances) + rng.normal(0, 4, distances.shape)
    fading = (rng.normal(size=distances.shape) + 1j * rng.normal(size=distances.shape)) / np.sqrt(2)
    direct = 10 ** (gains_db / 20) * fading
    return Problem(direct[:, :, None], np.empty((users, 0, aps, 1)), 0, 0, 1, 10**-11.5, np.inf)


def certified_min_rate(problem: Problem) -> float:
    """The max-min optimum of a `scattered_problem` to 0.02%, by bisection on the rate.

    Each step is a cone program, for the least amplitude at the busiest AP that gives every user that rate.
    """
    rows = problem.direct[:, :, 0].conj() * np.sqrt(problem.power / problem.noise[:, None])
    users, aps = rows.shape
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    precoder = cp.Variable((aps, users), complex=True)
    amplitude = cp.Variable()
    inverse_root_sinr = cp.Parameter(nonneg=True)
    heard = (rows / norms) @ precoder  # each user's cone is scaled to be of order 1
    disturbance = cp.hstack([cp.multiply(1 - np.eye(users), heard), 1 / norms])
    constraints = [
        cp.norm(disturbance, axis=1) <= inverse_root_sinr * cp.real(cp.diag(heard)),
        cp.norm(precoder, axis=1) <= amplitude,
    ]
    program = cp.Problem(cp.Minimize(amplitude), constraints)
    low = 0.0
    high = np.log2(1 + np.abs(rows).sum(axis=1).min() ** 2)  # the weakest user, served alone
    while high - low > 2e-4 * high:
        rate = (low + high) / 2
        inverse_root_sinr.value = (2**rate - 1) ** -0.5
        if program.solve(solver=cp.CLARABEL) <= 1:
            low = rate
        else:
            high = rate
    return high


def crowded(count: int) -> str:
    rows = []
    for aps, users in ((16, 12), (20, 18), (32, 18), (64, 18)):
        problems = [scattered_problem(aps, users, seed) for seed in range(count)]
        rates, seconds, _ = solved(problems, "fast", objective="min_rate")
        shares = rates / [certified_min_rate(problem) for problem in problems]
        rows.append([f"{aps}, {users}", f"{shares.mean():.2%}", f"{shares.min():.2%}", f"{1e3 * seconds:.0f}"])
    return markdown_table(["APs, users", "Mean share of the optimum", "Worst", "ms"], rows)


def sizes(count: int) -> str:
    """Shares of 16 starts with another seed, or of the default itself where that is higher."""
    kinds: dict[str, dict[str, Any]] = {
        "the paper's": {},
        "blocked, 100 Mbit/s": {"direct_blockage_db": 20, "backhaul_mbps": 100},
        "no error, 100 Mbit/s": {"direct_error": 0, "cascaded_error": 0, "backhaul_mbps": 100},
        "no error, blocked, no limit": {
            "direct_error": 0,
            "cascaded_error": 0,
            "direct_blockage_db": 20,
            "backhaul_mbps": np.inf,
        },
    }
    counts = 4, 8, 16, 32
    rows = []
    for name, fields in kinds.items():
        rows.append([name])
        for size in counts:
            scenario = Scenario(num_aps=size, num_users=size, **fields)
            problems = [scenario.sample(seed) for seed in range(math.ceil(count * (counts[0] / size) ** 2))]
            rates, seconds, _ = solved(problems, "fast")
            best = np.maximum(rates, solved(problems, "fast", starts=16, seed=1)[0])
            rows[-1].append(f"{rates.sum() / best.sum():.1%} in {1e3 * seconds:,.0f} ms")
    return markdown_table(["APs and users", *map(str, counts)], rows)


def limits(count: int) -> str:
    """On `blocked`. A limit is in wall time, so this needs a free core."""
    problems = [Scenario(direct_blockage_db=20).sample(seed) for seed in range(count)]
    rates, seconds, _ = solved(problems, "fast")
    rows = []
    for share in (0.2, 0.5):
        values = []
        overruns = []
        for problem in problems:
            began = time.perf_counter()
            values.append(oracle.solve(problem, "fast", time_limit=share * seconds).value)
            overruns.append((time.perf_counter() - began) / (share * seconds) - 1)
        rows.append([f"{share:.0%}", f"{np.mean(values) / rates.mean():.1%}", f"{np.median(overruns):+.0%}"])
    return markdown_table(["Limit, of the default's time", "Share of its rate", "Median overrun"], rows)


SECTIONS = {
    cases: (Path, "a folder of reference cases"),
    optima: (Path, "an .npz of Matthiesen et al.'s channels and certified optima"),
    odd: (int, "how many random odd scenarios"),
    crowded: (int, "how many draws of each size, for max-min against cone programs"),
    sizes: (int, "how many draws with 4 APs and users; larger networks get fewer"),
    limits: (int, "how many draws for time limits"),
}


def print_chosen(description: str | None, sections: dict[Callable[[Any], str], tuple[type, str]]) -> None:
    """Each section has a flag of its name, with a type and its help."""
    parser = argparse.ArgumentParser(description=description)
    for section, (kind, text) in sections.items():
        parser.add_argument(f"--{section.__name__}", type=kind, help=text)
    options = vars(parser.parse_args())
    if not any(options.values()):
        parser.error("give at least one flag")
    for section in sections:
        if options[section.__name__]:
            print(section(options[section.__name__]), flush=True)


if __name__ == "__main__":
    print_chosen(__doc__, SECTIONS)
