"""`ris-agents compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import agents
from oracle import compare
from oracle.cli import common as c
from oracle.running.episodes import known_env


def compare_command(
    policies: Annotated[
        list[str] | None, Argument(help="Policy files or runs' folders. Default: the one shipped for --env.")
    ] = None,
    env_id: c.EnvId = "RISCellFree-v0",
    methods: c.Methods = "fast",
    episodes: c.CompareEpisodes = None,
    steps: c.Steps = None,
    seed: c.Seed = 0,
    worst_case: c.WorstCase = "bound",
    out: c.ReportFolder = Path("out/compare"),
    as_json: c.Json = False,
    scenario: c.ScenarioFile = None,
    overrides: c.Overrides = None,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> None:
    """Play trained policies, random phases, the heuristic and the oracle on the same unseen channels."""
    arguments: dict[str, Any] = c.scenario_from(scenario, overrides) | {
        "worst_case": worst_case,
        "workers": workers,
        "scheduler": scheduler,
    }
    arguments |= {"episodes": episodes, "steps": steps, "seed": seed, "out": out, "verbose": not as_json}
    named = (
        {path: agents.load_policy(path) for path in policies}
        if policies
        else {"learned": agents.load_policy(known_env(env_id))}
    )
    c.finish_report(compare(env_id, named, methods=c.listed(methods), **arguments), out, as_json)
