"""`ris-oracle bench` and `marks`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .. import bench
from ..benchmark.marking import make_marks
from ..benchmark.tasks import TASKS
from . import common as c
from . import entrants as e
from .groups import with_groups

Task = Annotated[str, Argument(help=f"One of {', '.join(TASKS)}.")]


def suite_options(
    task: Task,
    methods: Annotated[str, Option("--methods", "--method", help="Optimisers to play too, separated by commas.")] = "",
    starts: c.Starts = None,
    hybrid: e.Hybrid = False,
    observation: c.Observation = "flat",
    episodes: Annotated[int | None, Option(help="Only the first so many. A figure to quote needs them all.")] = None,
    out: Annotated[Path | None, Option(help="Folder for the report. Default: out/bench/TASK.")] = None,
    as_json: c.Json = False,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> dict[str, Any]:
    """`bench`'s arguments, but for the user's methods."""
    return {
        "task": task,
        "methods": c.listed(methods),
        "starts": starts,
        "hybrid": hybrid,
        "observation": observation,
        "episodes": episodes,
        "out": out or Path("out", "bench", task),
        "verbose": not as_json,
        "workers": workers,
        "scheduler": scheduler,
    }


def run_bench(suite: dict[str, Any], **own: Any) -> None:
    c.finish_report(bench(**suite, **own), suite["out"], not suite["verbose"])


@with_groups(suite=suite_options, own=e.policy_options)
def bench_command(suite: Any, own: Any = None, optimisers: e.Optimisers = None) -> None:
    """Score your methods on a standard task, against its best-known designs."""
    run_bench(suite, optimisers=e.own_optimisers(optimisers), **own)


def marks_command(
    task: Task,
    out: Annotated[Path, Option(help="Folder for TASK.npz.")] = Path("out/marks"),
    episodes: Annotated[int | None, Option(help="Default: the suite's.")] = None,
    rounds: Annotated[int | None, Option(help="Searches of each channel. Default: the suite's.")] = None,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> None:
    """Run the long search behind a task's marks. The same command resumes; the shipped marks never change."""
    path, marks = make_marks(task, out, episodes=episodes, rounds=rounds, workers=workers, scheduler=scheduler)
    print(f"{path}: {marks.values.size:,} designs, with a mean of {marks.values.mean():.4f} bit/s/Hz")
