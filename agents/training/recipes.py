"""The training runs behind the shipped policies and the leaderboard. Only `trained` needs torch."""

from pathlib import Path

from oracle import make_dataset
from oracle.benchmark.tasks import TASKS, known_task
from oracle.running.episodes import Recipe
from oracle.running.stored import refuse_other_settings
from ris_cf_env.model.parameters import FIELDS
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import PathLike

from ..networks.policy import POLICY_FILE, SHIPPED_FILES, Policy, load_policy
from ..networks.table import DEFAULT_NETWORK, network_spec
from .plans import CLONING, LADDER, LADDER_TASK, Run
from .plans import RUNS as RUNS


def untrained(task: str, seed: int = 0) -> Policy:
    """The task's network before any training."""
    known_task(task)
    shipped = load_policy(SHIPPED_FILES[task])
    spec = network_spec(shipped.network, shipped.view)
    weights = spec.new_weights(spec.task_rounds.get(task), seed)
    if spec.has_prior:  # it takes seconds to fit, so keep the shipped policy's
        weights = shipped.weights | weights
    return Policy(spec.name, weights, {}, shipped.control, shipped.view)


def _refuse_other_run(folder: Path, task: str, run: Run) -> None:
    """As `train` would, but for the start, which `make policies` replaces."""
    env_id, arguments, _ = known_task(task)
    fields = {name: value for name, value in run.items() if name in FIELDS}
    wanted = Recipe.parse(env_id, None, fields | arguments).stored.record()
    wanted |= {"algorithm": "direct", "seed": 0}
    wanted |= {name: run[name] for name in ("algorithm", "seed", "network", "rounds") if name in run}
    if wanted.get("network") == DEFAULT_NETWORK:  # it stands for whichever of ours suits the env
        del wanted["network"]
    refuse_other_settings(folder, "training run", load_policy(folder).training, wanted)


def trained(folder: PathLike, task: str, name: str, verbose: bool = True) -> Path:
    """The folder of a run in `RUNS`, `CLONING` or `LADDER`, which is trained first unless it has finished."""
    runs = RUNS.get(one_of("task", task, TASKS), {}) | CLONING.get(task, {})
    if task == LADDER_TASK:
        runs = runs | {each: arguments for each, (_, arguments) in LADDER.items()}
    out = Path(folder, task, one_of("run", name, runs))
    run = dict(runs[name])
    if (out / "curve.csv").exists() and (out / POLICY_FILE).exists():
        _refuse_other_run(out, task, run)
        return out
    from .run import train

    if dataset := run.get("dataset"):  # one that is whole is not made again
        run["dataset"] = Path(folder, task, f"labels_{dataset.samples}")
        make_dataset(run["dataset"], task=task, workers=1, verbose=verbose, **dataset._asdict())
    train(out, task=task, threads=1, verbose=verbose, **run)
    return out
