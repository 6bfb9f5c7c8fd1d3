"""`ris-oracle compare`, and what every command that makes a report shares with it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .. import Report, compare
from . import common as c
from . import own_methods as m
from .groups import with_groups


@with_groups(where=c.worker_options)
def report_options(
    starts: c.Starts = None,
    hybrid: m.Hybrid = False,
    equal_time: Annotated[
        bool, Option(help="Play the optimiser at several settings, to give your rows a lead.")
    ] = True,
    rival: m.Rivals = None,
    as_json: c.Json = False,
    where: Any = None,
) -> dict[str, Any]:
    """The arguments that `compare` and `bench` share."""
    rows = {"starts": starts, "hybrid": hybrid, "equal_time": equal_time, "rivals": rival or []}
    return rows | {"verbose": not as_json} | where


@with_groups(shared=report_options)
def compare_options(
    methods: Annotated[
        str | None,
        Option("--methods", "--method", help=f"{m.METHODS_HELP} The first scores 1. Default: the env's best."),
    ] = None,
    episodes: Annotated[int | None, Option(help="Each is a new drop. Default: 20, or all own channels.")] = None,
    steps: c.Steps = None,
    seed: c.Seed = 0,
    out: Annotated[Path, Option(help="Folder for the report's numbers and plots.")] = Path("out/compare"),
    shared: Any = None,
) -> dict[str, Any]:
    """`compare`'s arguments, but for the env and the user's methods."""
    names = None if methods is None else c.listed(methods)
    return {"methods": names, "episodes": episodes, "steps": steps, "seed": seed, "out": out} | shared


def run_report(make: Callable[..., Report], **arguments: Any) -> None:
    report = make(**arguments)
    plot = arguments["out"] / "report.png"
    where = f"Plot: {plot}; numbers: report.json and report.csv beside it"
    print(where if arguments["verbose"] else json.dumps(report.to_dict()))


@with_groups(env=c.env_options, own=m.policy_options, played=compare_options)
def compare_command(
    env_id: c.EnvId = "RISCellFree-v0",
    task: c.TaskOption = None,
    own: Any = None,
    optimisers: m.Optimisers = None,
    view: m.View = None,
    played: Any = None,
    env: Any = None,
) -> None:
    """Play a random action, the heuristic, the oracle and your methods on the same channels."""
    users = m.own_optimisers(optimisers)
    run_report(compare, env_id=env_id, task=task, optimisers=users, view=view, **played, **own, **env)
