"""The training runs behind the shipped policies and the leaderboard. Only `trained` needs torch."""

from pathlib import Path

from oracle.benchmark.tasks import TASKS, known_task
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import PathLike

from ..networks.policy import POLICY_FILE, Policy
from .plans import ROUNDS, first_policy, own_network
from .plans import RUNS as RUNS


def untrained(task: str, seed: int = 0) -> Policy:
    """The task's network before any training."""
    _, arguments, is_team = known_task(task)
    control = arguments.get("control", "phases")
    network = own_network(control, arguments.get("objective", "sum_rate"))
    return first_policy(network, control, "local" if is_team else None, ROUNDS.get(task), seed)


def trained(folder: PathLike, task: str, name: str, verbose: bool = True) -> Path:
    """The folder of a run in `RUNS`, which is trained first unless it has finished."""
    from .run import train

    arguments, out = RUNS[one_of("task", task, TASKS)][one_of("run", name, RUNS[task])], Path(folder, task, name)
    if not (out / "curve.csv").exists() or not (out / POLICY_FILE).exists():
        train(out, task=task, threads=1, verbose=verbose, **arguments)
    return out
