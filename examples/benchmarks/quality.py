"""The optimisers against results computed elsewhere, and against long searches. Prints Markdown.

Each flag adds one table; docs/performance.md describes the data.
"""

import argparse
import json
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import Mock, patch

import cvxpy as cp
import numpy as np
from scipy.io import loadmat

import oracle
from oracle.optimisers.published import alternation
from oracle.running.output import markdown_table
from ris_cf_env import Problem, Scenario, evaluate, load_channels, precode

PUBLISHED = ("wmmse", "manifold", "sdr")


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
    rows = []
    for name, published, each, method, starts in (
        ("fast, 8 starts", "0.93506, their best", problems, "fast", 8),
        ("the same without the surface", "0.58132", bare, "fast", 8),
        ("wmmse", "", problems, "wmmse", None),
        ("manifold", "0.92945, their alternating optimisation", problems, "manifold", None),
    ):
        nats = solved(each, method, starts=starts)[0].mean() * np.log(2)
        rows.append([name, published, f"{nats:.4f}"])
    return markdown_table(["Weighted sum rate, nats", "Published", "Ours"], rows)


def textbook_snr(problem: Problem) -> float:
    """For one user: a matched beam, in turn with the phases that align every path."""
    direct = problem.direct.conj().ravel()
    cascaded = problem.cascaded[0, :, 0]
    row = direct
    for _ in range(50):
        row = direct + np.exp(1j * (np.angle(direct @ row.conj()) - np.angle(cascaded @ row.conj()))) @ cascaded
    return np.vdot(row, row).real / problem.noise[0]


def textbook(count: int) -> str:
    """One user, 4 antennas and 16 elements. A cell is in dB over the textbook's SNR."""
    rng = np.random.default_rng(1)

    def normal(*shape: int) -> np.ndarray:
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)

    channels = [(2 * normal(1, 1, 4).conj(), normal(1, 16, 1, 1) * normal(1, 16, 1, 4)) for _ in range(count)]
    rows = []
    for noise in (100, 10, 1, 0.1, 0.01):
        problems = [Problem(*channel, 0, 0, 1, noise, np.inf) for channel in channels]
        usual = 10 * np.log10(list(map(textbook_snr, problems))).mean()
        rows.append([f"{usual:.0f}"])
        for method in PUBLISHED:
            solutions = [oracle.solve(problem, method) for problem in problems]
            found = 10 * np.log10([2**each.value - 1 for each in solutions]).mean()
            rows[-1].append(f"{found - usual:+.2f}, {sum(each.status != 'ok' for each in solutions)} capped")
    return markdown_table(["The textbook's SNR, dB", *PUBLISHED], rows)


def convergence(count: int) -> str:
    """Shares on `classic`, and with ten times the iterations that each channel took."""
    ascend = alternation._Alternation.ascend

    def ten_times(self: Any, point: Any, iterations: int) -> Any:
        counted = Mock(wraps=self.steps[0])
        self.steps[0] = counted
        point, ended = ascend(self, point, iterations)
        with patch.object(alternation, "TOLERANCE", -np.inf):
            return ascend(self, point, 9 * counted.call_count)[0], ended

    def shares() -> list[str]:
        report = oracle.bench("classic", methods=PUBLISHED[:2], episodes=count, workers=1, verbose=False)
        return [f"{report.rows[method].share.value:.2%}" for method in PUBLISHED[:2]]

    usual = shares()
    with patch.object(alternation._Alternation, "ascend", ten_times):
        return markdown_table(["Iterations", *PUBLISHED[:2]], [["usual", *usual], ["ten times", *shares()]])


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


def dense_problems(size: int, count: int) -> list[Problem]:
    """The task `dense`, with `size` APs and users."""
    scenario = Scenario(
        num_aps=size,
        num_users=size,
        num_ris=size // 2,
        num_elements=32,
        backhaul_mbps=100,
        direct_blockage_db=20,
        outage=0.05,
    )
    return [scenario.sample(seed) for seed in range(100, 100 + count)]


def dense(count: int) -> str:
    rows = []
    for size in (8, 12, 16):
        problems = dense_problems(size, count)
        best = solved(problems, "fast", starts=32)[0].mean()
        rates, seconds, _ = solved(problems, "fast")
        careless = solved(problems, "non_robust")[0]
        rows.append([str(size), f"{rates.mean() / best:.1%}", f"{1e3 * seconds:.0f}", f"{careless.mean() / best:.1%}"])
    return markdown_table(["APs and users", "Share of 32 starts", "ms", "non_robust"], rows)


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


def fractions(count: int) -> str:
    """Shares of the default's value. A dense draw is dear, so there is one for every 16 of the others."""
    blocked = [Scenario(direct_blockage_db=20).sample(seed) for seed in range(count)]
    tasks = {
        "blocked": (blocked, "sum_rate"),
        "fair": (blocked, "min_rate"),
        "efficiency": ([Scenario().sample(seed) for seed in range(count)], "energy_efficiency"),
        "dense": (dense_problems(16, math.ceil(count / 16)), "sum_rate"),
    }
    settings = {"4": None, "1": 1} | {f"1/{parts}": 1 / parts for parts in (2, 4, 8, 16, 32)}
    rows = []
    for name, (problems, objective) in tasks.items():
        runs = [solved(problems, "fast", objective=objective, starts=starts) for starts in settings.values()]
        default = runs[0][0].mean()
        rows.append([name, *(f"{values.mean() / default:.1%} in {1e3 * seconds:.1f}" for values, seconds, _ in runs)])
    return markdown_table(["Starts; share in ms", *settings], rows)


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
    guo: (Path, "Guo et al.'s user_channel.mat"),
    textbook: (int, "how many draws with one user, for the published methods"),
    convergence: (int, "how many episodes of classic, for wmmse and manifold"),
    optima: (Path, "an .npz of Matthiesen et al.'s channels and certified optima"),
    odd: (int, "how many random odd scenarios"),
    lossy: (int, "how many draws with lossy elements"),
    crowded: (int, "how many draws of each size, for max-min against cone programs"),
    dense: (int, "how many draws of each dense network"),
    sizes: (int, "how many draws with 4 APs and users; larger networks get fewer"),
    fractions: (int, "how many draws for fractions of a start"),
    limits: (int, "how many draws for time limits"),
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
