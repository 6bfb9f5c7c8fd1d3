"""`ris-oracle dataset`, `verify` and `export`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

from .. import export_minari, make_dataset
from ..benchmark.verification import check_results
from ..datasets.manifest import MANIFEST
from ..datasets.verification import check_dataset
from ..optimisers.methods import FOR_ENVS, METHODS, method_names
from . import common as c
from .groups import with_groups

_TEACHERS = [name for name in method_names(*FOR_ENVS) if METHODS[name].keeps_surfaces]
DatasetFolder = Annotated[Path, Argument(help="The dataset's folder.")]


@with_groups(env=c.env_options, where=c.worker_options)
def dataset_command(
    out: DatasetFolder,
    episodes: Annotated[
        int | None, Option(help="How many; more than before extends. Channel files default to all.")
    ] = None,
    env_id: c.EnvId = "RISCellFree-v0",
    task: c.TaskOption = None,
    method: Annotated[str, Option(help=f"The teacher: one of {', '.join(_TEACHERS)}.")] = "fast",
    starts: c.Starts = None,
    steps: c.Steps = None,
    seed: c.Seed = 0,
    env: Any = None,
    where: Any = None,
) -> None:
    """Record the oracle for imitation learning. The same command resumes after any interruption."""
    dataset = make_dataset(
        out, env_id, task=task, episodes=episodes, steps=steps, seed=seed, method=method, starts=starts, **where, **env
    )
    print(f"{out}: {len(dataset):,} samples in {len(dataset.episodes):,} episodes")
    if failures := np.char.startswith(dataset.status, "solver_failed").sum():
        print(f"A solver failed on {failures} of them; see the array status.")


def verify_command(
    path: Annotated[Path, Argument(help="The folder of a result, of several results or of a dataset.")],
    episodes: Annotated[int, Option(help="How many of a dataset's to replay. A result is replayed whole.")] = 8,
    seed: c.Seed = 0,
) -> None:
    """Replay a result's actions, or check a dataset's checksums and replay a sample. Exits with 1 on any fault."""
    if (path / MANIFEST).exists():
        faults, notes = check_dataset(path, episodes, seed)
        passed = "every checksum is right, and the replayed episodes match"
    elif any(path.rglob("report.json")):
        faults, notes = check_results(path)
        passed = "every replayed number matches"
    else:
        raise ValueError(f"{path} is not a dataset or a result: it is no folder with a {MANIFEST} or a report.json")
    print(*faults or [f"{path}: {passed}"], *notes, sep="\n")
    raise typer.Exit(bool(faults))


def export_command(
    path: DatasetFolder, dataset_id: Annotated[str, Argument(help="Its id in Minari, such as ris/fast-v0.")]
) -> None:
    """Write a dataset into Minari's store (MINARI_DATASETS_PATH)."""
    print(f'Wrote {export_minari(path, dataset_id)}; open it with minari.load_dataset("{dataset_id}")')
