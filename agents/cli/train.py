"""`ris-agents train`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import agents
from oracle.cli import common as c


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
