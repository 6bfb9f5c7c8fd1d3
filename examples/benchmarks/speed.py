"""Quality and time of the optimisers, env speed, growth with size, start-up and datasets. Prints Markdown.

Run it on an idle machine: python examples/benchmarks/speed.py [--quick] [SECTION ...]. It needs the dev extra.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import psutil
import torch
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import oracle
from agents import worst_case_rate
from oracle.running.output import markdown_table
from ris_cf_env import Problem, Scenario, evaluate

ENV = "RISCellFree-v0"
FIRST_STEP = f"import gymnasium as g; e = g.make('ris_cf_env:{ENV}'); e.reset(seed=0); e.step(e.action_space.sample())"
FIRST_SOLVE = "import oracle, ris_cf_env as r; oracle.solve(r.Scenario().sample(0), 'fast')"
MIDDLE: dict[str, Any] = {"num_aps": 8, "num_users": 8, "num_elements": 32}
LARGE = {"num_aps": 16, "num_users": 16, "num_elements": 256}


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def in_new_process(*arguments: str, **variables: str) -> tuple[float, float]:
    """Seconds, and the peak resident megabytes of the process and its workers together."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, *arguments], env=os.environ | variables, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - began, peak / 1e6


def scipy_on_torch(problem: Problem, iterations: int) -> float:
    """What a user would write: L-BFGS-B on the autograd rate, once for each "every AP serves its q strongest users"."""
    users, elements, aps, antennas = problem.shape
    rank = (-np.linalg.norm(problem.direct, axis=2)).argsort(axis=0).argsort(axis=0)
    beams = np.linalg.pinv(problem.direct.conj().reshape(users, -1)).T.reshape(problem.direct.shape)
    start = np.concatenate([np.zeros(elements), (beams / np.linalg.norm(beams)).ravel().view(float)])

    def design(x: torch.Tensor, served: int) -> tuple[torch.Tensor, torch.Tensor]:
        raw = (
            torch.view_as_complex(x[elements:].reshape(users, aps, antennas, 2))
            * torch.tensor(rank < served)[..., None]
        )
        return 30 * x[:elements], raw * torch.tensor(np.sqrt(problem.power))[:, None] / raw.norm(
            dim=(0, 2), keepdim=True
        )

    def loss(point: np.ndarray, served: int) -> tuple[float, np.ndarray]:
        x = torch.tensor(point, requires_grad=True)
        value = -worst_case_rate(problem, *design(x, served))
        return value.item(), torch.autograd.grad(value, x)[0].numpy()

    ends = {
        q: minimize(loss, start, (q,), "L-BFGS-B", jac=True, options={"maxiter": iterations}).x
        for q in range(1, users + 1)
    }
    return max(
        evaluate(problem, *(part.numpy() for part in design(torch.tensor(x), q))).sum_rate for q, x in ends.items()
    )


def rate(problem: Problem, **arguments: Any) -> float:
    return oracle.solve(problem, **arguments).sum_rate


def optimisers(quick: bool) -> str:
    problems, caps = [Scenario().sample(seed) for seed in range(1 if quick else 16)], {"max_rounds": 1} if quick else {}
    methods: dict[str, Callable[[Problem], float]] = {
        "fast": partial(rate, method="fast"),
        "fast, 1 start": partial(rate, method="fast", starts=1),
        "fast, 16 starts": partial(rate, method="fast", starts=16),
        "ao": partial(rate, **caps),
        "ao, caps of 100 iterations and steps": partial(
            rate, **dict.fromkeys(("max_rounds", "max_sca_steps", "max_pccp_steps"), 1 if quick else 100)
        ),
        "SciPy L-BFGS-B on torch autograd": partial(scipy_on_torch, iterations=3 if quick else 200),
    }
    rows = []
    for name, method in methods.items():
        method(problems[0])  # compiles
        value, seconds = np.mean([timed(partial(method, problem)) for problem in problems], axis=0)
        rows.append([name, f"{value:.2f}", f"{1e3 * seconds:,.1f}"])
    return markdown_table(["Optimiser", "bit/s/Hz", "ms per channel"], rows)


def replay(quick: bool) -> str:
    """What the env makes of the oracle's action, over the oracle's own design."""
    rows = []
    for name, size in {"default": {}, "8 APs, 8 users, 128 elements": MIDDLE}.items():
        cores: list[Any] = [gym.make(ENV, control=control, **size).unwrapped for control in ("phases", "links")]
        rates = []
        for seed in range(1 if quick else 100):
            for core in cores:
                core.reset(seed=seed)
            found = oracle.solve(cores[0].problem, "fast")
            rates.append([found.sum_rate, *(core.score(core.encode(found.phases, found.precoder)) for core in cores)])
        design, *replayed = np.mean(rates, axis=0)
        rows.append([name, *(f"{each / design:.2%}" for each in replayed)])
    return markdown_table(["The oracle's action, over its design", "Phase control", "Link control"], rows)


def steps_per_second(env: Any, episodes: int) -> float:
    """Resets are included in the time, and not counted as steps."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(16)]
    env.reset(seed=0)
    env.step(actions[0])
    began = time.perf_counter()
    for _ in range(episodes):
        env.reset()
        for action in actions:
            env.step(action)
    return 16 * episodes * getattr(env, "num_envs", 1) / (time.perf_counter() - began)


def envs(quick: bool) -> str:
    rows, repeats = [], 1 if quick else 9
    for control in ("phases", "links", "joint")[: 1 if quick else None]:
        plans = (
            (gym.make(ENV, control=control), 2 if quick else 64),
            *((gym.make_vec(ENV, 64, control=control, num_threads=n), n) for n in (1, 2)),
        )
        speeds = np.median(
            [[steps_per_second(env, episodes) for env, episodes in plans] for _ in range(repeats)], axis=0
        )
        rows.append([control, *(f"{speed:,.0f}" for speed in speeds), f"{speeds[2] / speeds[0]:.2f}"])
    return markdown_table(
        ["Control", "Single env, steps/s", "64 envs, 1 thread", "64 envs, 2 threads", "2 threads over single"], rows
    )


def growth(quick: bool) -> str:
    rows = []
    sizes = (
        [{"num_elements": 16}]
        if quick
        else [*({"num_elements": m} for m in (16, 160, 1600)), {"num_aps": 40}, {"num_users": 40}, LARGE]
    )
    for size in sizes:
        env: Any = gym.make(ENV, **size)
        solves, steps = [], []
        for seed in range(1 if quick else 5):
            env.reset(seed=seed)
            solution, seconds = timed(partial(oracle.solve, env.unwrapped.problem, "fast"))
            solves.append(seconds)
            steps.append(timed(partial(env.step, env.unwrapped.encode(solution.phases)))[1])
        tracemalloc.start()
        oracle.solve(env.unwrapped.problem, "fast")
        allocated = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        _, resident = in_new_process(
            "-c", f"import oracle, ris_cf_env as r; oracle.solve(r.Scenario(**{size}).sample(0), 'fast')"
        )
        users, elements, aps, _ = env.unwrapped.scenario.shape
        figures = (1e3 * np.median(solves), 1e3 * np.median(steps), allocated, resident)
        rows.append([str(aps), str(users), f"{elements:,}", *(f"{figure:,.1f}" for figure in figures)])
    return markdown_table(
        ["APs", "Users", "Elements", "fast, ms", "Step, ms", "fast allocates, MB", "Whole process, MB"], rows
    )


def start_up(quick: bool) -> str:
    with tempfile.TemporaryDirectory() as cache:
        variables = {} if quick else {"NUMBA_CACHE_DIR": cache}
        plan = {
            "first step, first use": FIRST_STEP,
            "then fast": FIRST_SOLVE,
            "first step, later": FIRST_STEP,
        }
        rows = [
            [name, f"{in_new_process('-c', code, **variables)[0]:.1f}"]
            for name, code in list(plan.items())[: 1 if quick else None]
        ]
    return markdown_table(["A new process", "Seconds"], rows)


def datasets(quick: bool) -> str:
    rows = []
    for episodes in (1,) if quick else (63, 625):
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak = in_new_process(
                "-m", "oracle", "dataset", folder, "--episodes", str(episodes), "--workers", "2"
            )
        rows.append([f"{16 * episodes:,}", f"{seconds:.0f}", f"{peak:.0f}"])
    return markdown_table(["Dataset samples, 2 workers", "Seconds", "Peak MB, all processes"], rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (optimisers, replay, envs, growth, start_up, datasets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"from {', '.join(sections)}; default: all")
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    options = parser.parse_args()
    torch.set_num_threads(1)
    with threadpool_limits(1):
        for name in options.sections or sections:
            print(sections[name](options.quick), flush=True)
