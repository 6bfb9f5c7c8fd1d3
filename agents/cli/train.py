"""`ris-agents train`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import agents
from oracle.benchmark.tasks import TASKS
from oracle.cli import common as c
from oracle.cli.groups import with_groups

from ..networks.table import DEFAULT_NETWORK, trainable_networks
from ..training.plans import DEFAULT_STEPS

_NETWORKS = trainable_networks().values()
_NETWORK_HELP = " ".join(f"{spec.name} (by {', '.join(spec.learners)}): {spec.summary}." for spec in _NETWORKS)
_WITH_ROUNDS = ", ".join(spec.name for spec in _NETWORKS if spec.takes_rounds)


@with_groups(env=c.env_options)
def train_command(
    out: Annotated[Path, Argument(help="Folder for the policy, checkpoint, learning curve and TensorBoard log.")],
    task: Annotated[str | None, Option(help=f"In place of the env's options: {', '.join(TASKS)}.")] = None,
    env_id: c.EnvId = "RISCellFree-v0",
    algorithm: Annotated[
        str, Option(help=f"{', '.join(DEFAULT_STEPS)}. direct is ascent on the rate, and clone needs --dataset.")
    ] = "direct",
    steps: Annotated[
        int | None, Option(help="Training steps. The default takes a few minutes; more continue a finished run.")
    ] = None,
    seed: c.Seed = 0,
    network: Annotated[str, Option(help=f"MODULE:NAME for a torch module of yours. {_NETWORK_HELP}")] = DEFAULT_NETWORK,
    rounds: Annotated[int | None, Option(help=f"Of a network: {_WITH_ROUNDS}. More do better, slowly.")] = None,
    view: Annotated[str | None, Option(help="local trains a team, in link control.")] = None,
    dataset: Annotated[Path | None, Option(help="From ris-oracle dataset, to clone.")] = None,
    init: Annotated[str | None, Option(help="Start from this policy: a file, a run, an env id or a task.")] = None,
    hyper: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Change a tuned setting, as in gamma=0.9. Repeatable.")
    ] = None,
    device: Annotated[str, Option(help="A torch device, such as cuda.")] = "cpu",
    precision: Annotated[str | None, Option(help="double or single. Default: double.")] = None,
    threads: Annotated[int | None, Option(help="Default: OMP_NUM_THREADS, or one for torch.")] = None,
    env: Any = None,
) -> None:
    """Train a policy. The same command resumes from the last checkpoint."""
    arguments = env | {"task": task, "steps": steps, "seed": seed, "rounds": rounds, "view": view}
    arguments["network"] = c.imported("network", network) if ":" in network else network
    arguments |= {"device": device, "precision": precision, "threads": threads}
    arguments["hyperparameters"] = c.assignments("--hyper", "NAME", hyper) or None
    agents.train(out, env_id, algorithm, dataset=dataset, init=init, **arguments)
    print(f"Policy: {out / 'policy.npz'}; learning curve: {out / 'curve.png'}")
