"""Train every row of docs/results.md, compare them on unseen channels, and write that page with its plots.

python examples/benchmark_learning.py [--page docs/results.md] [--work out/learning] [--quick]. It resumes.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import agents
import oracle
from oracle.benchmark.intervals import ratio_of
from oracle.benchmark.yardsticks import aligned_phases
from oracle.running.executors import run_tasks
from oracle.running.output import markdown_table
from ris_cf_env.envs.actions import phase_action
from ris_cf_env.support.files import write_bytes

ENVS = ("RISCellFree-v0", "RISCellFreeBlocked-v0")
SEEDS = [f"ppo, seed {seed}" for seed in range(3)]
RUNS: dict[str, dict[str, Any]] = {
    "direct": {"algorithm": "direct"},
    "clone": {"algorithm": "clone", "dataset": "dataset"},
    **{name: {"algorithm": "ppo", "seed": seed} for seed, name in enumerate(SEEDS)},
    "sac": {"algorithm": "sac"},
    "stock MLP, raw": {"algorithm": "ppo", "network": "mlp"},
    "stock MLP, features": {"algorithm": "ppo", "network": "mlp_features"},
    "clone, then ppo": {"algorithm": "ppo", "init": "clone"},
    "clone, then sac": {"algorithm": "sac", "init": "clone"},
}
SHIFTS: dict[str, dict[str, Any]] = {
    "4 times the elements": {"num_elements": 64},
    "6 users": {"num_users": 6},
    "no error": {"direct_error": 0, "cascaded_error": 0},
    "half the errors": {"direct_error": 0.01, "cascaded_error": 0.02},
    "twice the errors": {"direct_error": 0.04, "cascaded_error": 0.08},
    "2-bit phases": {"phase_bits": 2},
}
SEQUENTIAL: dict[str, Any] = {"fading_correlation": 0.99, "switching_cost": 30}

INTRODUCTION = """# Learning results

`make results` trains every row and writes this page; [learning.md](learning.md) explains the methods.

Each row plays the same {channels} unseen channels from {episodes} drops. A score of 0 is random phases and 1 is the
`fast` oracle's action; ± is the 95% interval over drops, paired for scores. "Before training" is the same run's start.
Every run has one thread, and two run at a time on the machine in [performance.md](performance.md); cloning also needs
its dataset of 4,096 samples. Training channels are those asked for: the stock MLP finishes its 2,048-step rollouts, and
so sees a third more.

A score can pass 1, because the env completes the oracle's phases with its own precoder and links, and a policy can
learn what that precoder does well. The untrained network's score is mostly the sign that its random weights give the
alignment step, so it swings between seeds.
"""


def folder(work: Path, env_id: str, name: str) -> Path:
    return work / env_id / name.replace(",", "").replace(" ", "_")


def train_all(work: Path, quick: bool) -> None:
    def job(env_id: str, name: str, settings: dict[str, Any]) -> Any:
        paths = {key: folder(work, env_id, settings[key]) for key in ("dataset", "init") if key in settings}
        arguments = settings | paths | ({"steps": 16} if quick else {})
        return partial(agents.train, folder(work, env_id, name), env_id, threads=1, verbose=False, **arguments)

    for env_id in envs(quick):
        oracle.make_dataset(folder(work, env_id, "dataset"), env_id, episodes=2 if quick else 1024, steps=4)
    for cloned in (False, True):
        jobs = [] if cloned else [job(ENVS[1], "sequential", SEQUENTIAL | {"steps": 102_400})]
        jobs += [
            job(env_id, name, run) for name, run in RUNS.items() if ("init" in run) == cloned for env_id in envs(quick)
        ]
        list(run_tasks(jobs, len(jobs), None, None, "training"))


def envs(quick: bool) -> tuple[str, ...]:
    return ENVS[1:] if quick else ENVS


def seeds_line(report: oracle.Report) -> str:
    floor = report.rewards["random_phases"].mean(axis=1)
    gap = report.rewards["fast"].mean(axis=1) - floor
    after, before = (np.mean([report.rewards[name + end] for name in SEEDS], axis=(0, 2)) for end in ("", " before"))
    return (
        f"PPO from scratch, as the mean of the three seeds, scores {ratio_of(after - floor, gap).text(3)}: "
        f"{ratio_of(after - before, gap).text(3, '+')} on the same seeds untrained."
    )


def env_section(work: Path, page: Path, env_id: str, size: dict[str, Any]) -> str:
    trained = {"shipped": agents.load_policy(env_id)} | {
        name: agents.load_policy(folder(work, env_id, name)) for name in RUNS
    }
    starts = {f"{name} before": agents.load_policy(folder(work, env_id, name) / "untrained.npz") for name in RUNS}
    one_round = {"heuristic, one round": lambda observation: phase_action(aligned_phases(observation, 1)[0], None)}
    report = oracle.compare(env_id, one_round | trained | starts, out=work / env_id, **size)
    rows, table = report.rows, []
    for name, row in rows.items():
        if name not in starts:
            start = rows.get("direct before" if name == "shipped" else f"{name} before")
            made = trained[name].training if name in trained else None
            cost = f"{made['training_steps']:,} in {made['seconds']:.0f} s" if made else ""
            table.append(
                [
                    name,
                    row.reward.text(),
                    row.score.text(3),
                    start.score.text(3) if start else "",
                    cost,
                    f"{1e3 * row.seconds:.2f}",
                ]
            )
    shifted = []
    for name, change in SHIFTS.items():
        each = oracle.compare(env_id, {"shipped": trained["shipped"]}, **size, **change).rows
        shifted.append(
            [name, each["shipped"].score.text(3), each["heuristic"].score.text(3), each["fast"].reward.text()]
        )
    lead = report.difference("shipped", "heuristic")
    curve = Path("figures", f"learning_{env_id}.png")
    write_bytes(page.parent / curve, (folder(work, env_id, SEEDS[0]) / "curve.png").read_bytes())
    return "\n".join(
        [
            f"## {env_id}\n",
            markdown_table(
                ["Policy", "bit/s/Hz", "Score", "Before training", "Training channels", "ms per decision"], table
            ),
            f"The shipped policy leads the heuristic by {lead.text(2, '+')} bit/s/Hz, and decides "
            f"{rows['fast'].seconds / rows['shipped'].seconds:.0f} times faster than `fast`.\n{seeds_line(report)}\n",
            markdown_table(
                ["Without retraining", "Shipped policy's score", "Heuristic's score", "fast, bit/s/Hz"], shifted
            ),
            f"![PPO's learning curve, seed 0]({curve.as_posix()})\n",
        ]
    )


def sequential_section(work: Path, size: dict[str, Any]) -> str:
    run = folder(work, ENVS[1], "sequential")
    policies = {
        "never move": lambda _: np.tile([1.0, 0.0], 64),
        "shipped, trained with no cost": agents.load_policy(ENVS[1]),
        "untrained": agents.load_policy(run / "untrained.npz"),
        "direct, through whole episodes": agents.load_policy(run),
    }
    report = oracle.compare(ENVS[1], policies, **size | {"steps": 16}, **SEQUENTIAL)
    rows = [[name, row.reward.text(), row.versus_oracle.text(2, "+")] for name, row in report.rows.items()]
    settings = ", ".join(f"`{name}={value}`" for name, value in SEQUENTIAL.items())
    return (
        f"## Sequential control\n\n`{ENVS[1]}` with {settings}, over episodes of 16 steps.\n"
        "Here `fast` is the best single step, cost included.\n\n"
        + markdown_table(["Policy", "Reward, bit/s/Hz", "Less fast's"], rows)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--page", type=Path, default=Path("out/learning/results.md"))
    parser.add_argument("--work", type=Path, default=Path("out/learning"), help="where the runs are kept")
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    options = parser.parse_args()
    train_all(options.work, options.quick)
    episodes, steps = (2, 1) if options.quick else (200, 4)
    size = {"episodes": episodes, "steps": steps, "verbose": False} | ({"workers": 1} if options.quick else {})
    sections = [env_section(options.work, options.page, env_id, size) for env_id in envs(options.quick)]
    introduction = INTRODUCTION.format(channels=episodes * steps, episodes=episodes)
    write_bytes(options.page, "\n".join([introduction, *sections, sequential_section(options.work, size)]).encode())
    print(f"Results: {options.page}")
