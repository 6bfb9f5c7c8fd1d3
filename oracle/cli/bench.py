"""`ris-oracle bench` and `marks`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ris_cf_env.model.objectives import objective_unit

from .. import bench
from ..benchmark.core import bench_core, methods_for_task
from ..benchmark.marking import make_marks
from ..benchmark.tasks import CORE_TASKS, SUITE, TASKS, known_task
from . import common as c
from . import own_methods as m
from .compare import report_options, run_report
from .groups import with_groups

_OTHER_TASKS = ", ".join(name for name in TASKS if name not in CORE_TASKS)
Task = Annotated[str, Argument(help=f"A core task: {', '.join(CORE_TASKS)}. Or another: {_OTHER_TASKS}.")]


@with_groups(shared=report_options)
def suite_options(
    task: Task,
    methods: Annotated[str, Option("--methods", "--method", help=f"Further rows. {m.METHODS_HELP}")] = "",
    observation: c.Observation = "flat",
    episodes: Annotated[int | None, Option(help="Only the first so many. A figure to quote needs them all.")] = None,
    out: Annotated[Path | None, Option(help="Folder for the report. Default: out/bench/TASK.")] = None,
    suite: Annotated[int, Option(help="Whose tasks and best-known designs to use.")] = SUITE,
    shared: Any = None,
) -> dict[str, Any]:
    """`bench`'s arguments, but for the user's methods."""
    chosen = {"task": task, "methods": c.listed(methods), "observation": observation, "episodes": episodes}
    return chosen | {"suite": suite, "out": out or Path("out", "bench", task)} | shared


@with_groups(chosen=suite_options, own=m.policy_options)
def bench_command(chosen: Any, own: Any = None, optimisers: m.Optimisers = None) -> None:
    """Score your methods on a standard task, against its best-known designs.

    The task `core` is every core task, each in a folder of its own, and the same command resumes it. A policy, a
    wrapper or an optimiser may be a dict by task.
    """
    arguments = chosen | own | {"optimisers": m.own_optimisers(optimisers)}
    if (task := arguments["task"]) != "core":
        playing = methods_for_task(arguments, task)
        for name, method in (arguments["policies"] | arguments["optimisers"]).items():
            if name not in playing["policies"] | playing["optimisers"]:
                raise ValueError(f"{name} has nothing for the task {task}, only for {', '.join(method)}")
        run_report(bench, **arguments | playing)
        return
    del arguments["task"]
    reports = bench_core(**arguments)
    if chosen["verbose"]:
        print(f"For one table across the tasks, run: ris-oracle leaderboard {chosen['out']}")
    else:
        print(json.dumps({task: report.to_dict() for task, report in reports.items()}))


@with_groups(where=c.worker_options)
def marks_command(
    task: Task,
    out: Annotated[Path, Option(help="Folder for TASK.npz.")] = Path("out/marks"),
    episodes: Annotated[int | None, Option(help="Default: the suite's.")] = None,
    rounds: Annotated[int | None, Option(help="Searches of each channel. Default: the suite's.")] = None,
    where: Any = None,
) -> None:
    """Search for a task's best-known designs. The same command resumes; the shipped designs never change."""
    path, marks = make_marks(task, out, episodes=episodes, rounds=rounds, **where)
    unit = objective_unit(known_task(task).arguments.get("objective", "sum_rate"))
    print(f"{path}: {marks.values.size:,} designs, with a mean of {marks.values.mean():.4f} {unit}")
