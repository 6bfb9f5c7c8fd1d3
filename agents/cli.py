"""The `ris-agents` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import agents
from oracle import compare
from oracle.cli import common as c
from oracle.episodes import known_env

app = c.new_app('Train phase-shift policies, and compare them with the oracle. Training needs pip install ".[agents]".')


@app.command("train")
def train_command(
    out: Annotated[Path, Argument(help="Folder for the policy, checkpoint, learning curve and TensorBoard log.")],
    env_id: c.EnvId = "RISCellFree-v0",
    algorithm: Annotated[
        str, Option(help="direct (ascent on the rate), clone (needs --dataset), ppo or sac.")
    ] = "direct",
    steps: Annotated[int | None, Option(help="Training channels. The default takes a few minutes.")] = None,
    seed: c.Seed = 0,
    network: Annotated[str, Option(help="symmetric; or, with ppo, SB3's stock mlp or mlp_features.")] = "symmetric",
    dataset: Annotated[Path | None, Option(help="From ris-oracle dataset, to clone.")] = None,
    init: Annotated[str | None, Option(help="Start from this policy: a file, a run's folder or an env id.")] = None,
    device: Annotated[str, Option(help="A torch device, such as cuda.")] = "cpu",
    threads: Annotated[int | None, Option(help="Default: one per core.")] = None,
    worst_case: c.WorstCase = "bound",
    scenario: c.ScenarioFile = None,
    overrides: c.Overrides = None,
) -> None:
    """Train a policy. The same command resumes from the last checkpoint."""
    arguments: dict[str, Any] = c.scenario_from(scenario, overrides) | {
        "worst_case": worst_case,
        "device": device,
        "threads": threads,
    }
    agents.train(
        out, env_id, algorithm, steps=steps, seed=seed, network=network, dataset=dataset, init=init, **arguments
    )
    print(f"Policy: {out / 'policy.npz'}; learning curve: {out / 'curve.png'}")


@app.command("compare")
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


def main() -> None:
    c.run(app, "ris-agents")
