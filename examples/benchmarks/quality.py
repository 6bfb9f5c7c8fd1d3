"""The optimisers against results computed elsewhere, and against long searches. Prints Markdown.

Each flag adds one table; docs/performance.md describes the data.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

import oracle
from oracle.running.output import markdown_table
from ris_cf_env import Problem, Scenario, evaluate, load_channels, precode


def solved(problems: list[Problem], method: str, **arguments: Any) -> tuple[np.ndarray, float, int]:
    """The values, CPU seconds per problem, and solver failures."""
    oracle.solve(problems[0], method, **arguments)  # compiles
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


def guo_problems(path: Path) -> list[Problem]:
    data = {name: value + 0.0 for name, value in loadmat(path).items() if not name.startswith("__")}  # some are uint8
    sight = data["eb1"].item()
    scatter = data["eb2"].item()
    weights = 1 / data["path_d"].ravel()

    def steering(name: str, size: int) -> np.ndarray:
        return np.exp(1j * np.pi * np.sin(data[name].reshape(-1, 1)) * np.arange(size))

    limits = {
        "direct_radius": 0,
        "cascaded_radius": 0,
        "power": 1,
        "noise": 1,
        "backhaul": np.inf,
        "weights": weights / weights.sum(),
    }
    problems = []
    for t in range(data["Hd_w"].shape[2]):
        direct = data["pd"] * data["Hd_w"][:, :, t]
        ap_ris = (
            sight * steering("IRS_angle", 100).T * steering("AP_angle", 4).conj() + scatter * data["G_sig"][:, :, t]
        )
        ris_user = data["ps"].reshape(4, -1) * (
            sight * steering("User_angle", 100).conj() + scatter * data["Hr_sig"][:, :, t]
        )
        problems.append(
            Problem.from_links(direct.conj()[:, None], ap_ris[None, :, None], ris_user.conj()[:, None], **limits)
        )
    return problems


def guo(path: Path) -> str:
    problems = guo_problems(path)
    bare = [replace(problem, cascaded=problem.cascaded[:, :0]) for problem in problems]
    rows = [
        [name, published, f"{solved(each, 'fast', starts=8)[0].mean() * np.log(2):.4f}"]
        for name, published, each in (("with the surface", "0.93506", problems), ("without", "0.58132", bare))
    ]
    return markdown_table(["Weighted sum rate, nats", "Published", "fast, 8 starts"], rows)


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


def lossy(count: int) -> str:
    problems = [Scenario(direct_blockage_db=20, min_amplitude=0.2).sample(seed) for seed in range(count)]
    ideal = zip(problems, oracle.solve_many(problems, "ideal_surface", workers=1), strict=True)
    rates = {
        "ideal_surface": solved(problems, "ideal_surface")[0],
        "its phases, with a new precoder": np.array([oracle.solve(p, "fast", phases=s.phases).value for p, s in ideal]),
        "fast": solved(problems, "fast")[0],
        "fast, 32 starts": solved(problems, "fast", starts=32)[0],
    }
    floor = rates["ideal_surface"].mean()
    rows = ([name, f"{each.mean():.2f}", f"{each.mean() / floor - 1:+.1%}"] for name, each in rates.items())
    return markdown_table(["Design, on lossy elements", "bit/s/Hz", "Over ideal_surface"], rows)


SECTIONS = {
    cases: (Path, "a folder of reference cases"),
    guo: (Path, "Guo et al.'s user_channel.mat"),
    optima: (Path, "an .npz of Matthiesen et al.'s channels and certified optima"),
    odd: (int, "how many random odd scenarios"),
    lossy: (int, "how many draws with lossy elements"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for section, (kind, text) in SECTIONS.items():
        parser.add_argument(f"--{section.__name__}", type=kind, help=text)
    options = vars(parser.parse_args())
    if not any(options.values()):
        parser.error("give at least one flag")
    for section in SECTIONS:
        if options[section.__name__]:
            print(section(options[section.__name__]), flush=True)
