"""The training loop: learn for a stage, validate, log, checkpoint."""

import hashlib
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch.utils.tensorboard import SummaryWriter

from oracle import load_dataset
from oracle.benchmark.intervals import mean_of
from oracle.benchmark.tasks import DEFAULT, known_task
from oracle.running.episodes import Recipe, known_env, library_versions
from oracle.running.executors import progress_bar
from oracle.running.stored import refuse_other_settings
from ris_cf_env import episode_seed
from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.files import PathLike, sole_writer
from ris_cf_env.support.machine import usable_cores

from ..networks.policy import POLICY_FILE, Policy, load_policy
from ..networks.spec import NetworkSpec
from ..networks.table import DEFAULT_NETWORK, NETWORKS, default_network, network_spec, trainable_networks
from .algorithms import learner_for
from .hyperparameters import default_hyperparameters, override, released_hyperparameters
from .learner import Learner, RunSpec
from .plans import DEFAULT_STEPS, task_steps
from .records import CHECKPOINT, COSTS, CURVE, read_checkpoint, restore, save_checkpoint, save_curve
from .schedule import Schedule
from .validation import ORACLE, Validation

_MOST_ROUNDS = 64
_PRECISIONS = {"double": torch.float64, "single": torch.float32}


def _device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).cpu().new_zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise ValueError(f"device {name!r} is not available: try cpu") from None


def _dtype(precision: str | None, device: torch.device) -> torch.dtype:
    has_double = device.type != "mps"
    if precision is None:
        return torch.float64 if has_double else torch.float32
    if one_of("precision", precision, _PRECISIONS) == "double" and not has_double:
        raise ValueError(f'precision must be "single" on device {device.type}')
    return _PRECISIONS[precision]


@contextmanager
def _torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _task_env(
    task: str, env_id: str, view: str | None, given: dict[str, Any]
) -> tuple[str, str | None, dict[str, Any]]:
    """The task's env id, view and arguments. Others may be added, but its own cannot change."""
    task_id, arguments, is_team = known_task(task)
    if known_env(env_id) not in (DEFAULT, task_id):
        raise ValueError(f"env_id is {env_id}, and the task {task} is on {task_id}: give one or the other")
    for name in arguments.keys() & given.keys():
        if given[name] != arguments[name]:
            raise ValueError(f"{name} is {given[name]!r}, and the task {task} has {arguments[name]!r}")
    return task_id, "local" if is_team and view is None else view, given | arguments


def _chosen_network(name: str, view: str | None, recipe: Recipe, start: Policy | None) -> NetworkSpec:
    """The default stands for whichever of our networks suits the env, or the start."""
    if one_of("network", name, trainable_networks()) == DEFAULT_NETWORK:
        name = default_network(recipe.settings)
        other_start = start is not None and start.network != DEFAULT_NETWORK
        if start and other_start and NETWORKS[start.network].differentiable and NETWORKS[name].differentiable:
            name = start.network
    return network_spec(name, view)


def _rounds(rounds: int | None, spec: NetworkSpec, task: str | None, start: Policy | None) -> int | None:
    if rounds is None:
        return None if start or task is None else spec.task_rounds.get(task)
    if start or not spec.takes_rounds:
        names = " or ".join(name for name, each in NETWORKS.items() if each.takes_rounds)
        raise ValueError(f"rounds are those of a new {names} network: leave them out otherwise")
    return whole("rounds", rounds, 1, _MOST_ROUNDS)


def _describe(run: RunSpec) -> dict[str, Any]:
    """What a resumed run must share with the first."""
    start = run.start and hashlib.sha256(b"".join(array.tobytes() for _, array in sorted(run.start.weights.items())))
    return run.recipe.stored.record() | {
        "algorithm": run.algorithm,
        "network": run.spec.name,
        "view": run.view,
        "rounds": run.rounds,
        "seed": run.seed,
        "training_steps": run.schedule.totals[-1],
        "dataset": None
        if run.dataset is None
        else f"{run.dataset.manifest['fingerprint'][:16]} ({len(run.dataset)} samples)",
        "init": start.hexdigest()[:16] if start else None,
        "hyperparameters": run.hyperparameters,
    }


def _loop(run: RunSpec, learner: Learner, folder: Path, record: dict[str, Any], verbose: bool) -> None:
    settings, curve = record["settings"], record["curve"]
    validation = Validation(run, thrifty=not curve or record["oracle"] is not None)

    def policy() -> Policy:
        return Policy(
            learner.network_name(run.spec.name), learner.weights(), settings, run.recipe.settings.control, run.view
        )

    def validated() -> dict[str, Any]:
        rewards, oracle = validation.score(policy()), record["oracle"]
        return {"reward": float(rewards.mean()), "margin": oracle and mean_of(rewards - oracle).margin}

    if not curve:
        yardsticks = validation.yardsticks()
        record["lines"] = {name: float(rewards.mean()) for name, rewards in yardsticks.items()}
        record["oracle"] = yardsticks[ORACLE].tolist()
        curve.append({"steps": 0, "seconds": 0.0, **dict.fromkeys(COSTS, 0), **validated()})
        policy().save(folder / "untrained.npz")
        save_checkpoint(folder, record, learner)
    lines, name = record["lines"], settings["algorithm"]
    with SummaryWriter(str(folder / "tensorboard")) as board, progress_bar(verbose) as bar:
        row = bar.add_task(name, total=settings["training_steps"], completed=curve[-1]["steps"])
        for stage in run.schedule.stages[len(curve) - 1 :]:
            (folder / CURVE).unlink(missing_ok=True)  # only a finished run has one
            began, cpu_began = time.perf_counter(), time.process_time()
            logged = learner.learn(stage)
            costs = zip(COSTS, (int(logged.pop("steps", stage.steps)), time.process_time() - cpu_began), strict=True)
            point = {key: curve[-1][key] + cost for key, cost in costs if key in curve[-1]} | validated()
            curve.append({"steps": stage.done, "seconds": curve[-1]["seconds"] + time.perf_counter() - began, **point})
            if (reward := point["reward"]) >= max(each["reward"] for each in curve[1:]):
                policy().save(folder / POLICY_FILE)
            save_checkpoint(folder, record, learner)
            logged |= {f"validation/{label}": value for label, value in (lines | {"policy": reward}).items()}
            for label, value in logged.items():
                board.add_scalar(label, value, stage.done)
            bar.update(row, completed=stage.done, description=f"{name} {reward:.2f} ({ORACLE} {lines[ORACLE]:.2f})")
    made = settings | {
        "seconds": curve[-1]["seconds"],
        **{key: curve[-1].get(key) for key in COSTS},
        "threads": run.threads,
        "versions": library_versions() | {"torch": torch.__version__},
    }
    replace(load_policy(folder), training=made).save(folder / POLICY_FILE)
    save_curve(folder, record)


def _run(
    run: RunSpec, changes: Mapping[str, Any] | None, task: str | None, folder: Path, steps: int, verbose: bool
) -> None:
    record: dict[str, Any] = {"curve": []}
    arrays = None
    if (folder / CHECKPOINT).exists():
        record, arrays = read_checkpoint(folder)
        run = replace(run, schedule=Schedule(tuple(record["totals"])).reaching(steps))
        wanted, stored = _describe(run), {"view": None} | record["settings"]
        kept = stored.pop("hyperparameters", None)  # a run keeps its own, whatever a later release's table says
        if kept is None:
            kept = released_hyperparameters(run.algorithm, run.spec, run.recipe.settings, run.start is not None)
        if steps > record["totals"][-1]:
            del wanted["training_steps"]
        wanted |= {name: run.hyperparameters[name] for name in changes or {}}
        refuse_other_settings(folder, "training run", stored | kept, wanted)
        run = replace(run, hyperparameters=kept)
    record |= {"settings": _describe(run) | {"task": task}, "totals": run.schedule.totals}
    with _torch_threads(run.threads), closing(learner_for(run)(run)) as learner:
        if arrays is not None:
            restore(learner, arrays)
        _loop(run, learner, folder, record, verbose)


def train(
    out: PathLike,
    env_id: str = "RISCellFree-v0",
    algorithm: str = "direct",
    *,
    task: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    network: str = "symmetric",
    rounds: int | None = None,
    view: str | None = None,
    dataset: PathLike | None = None,
    init: PathLike | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    device: str = "cpu",
    precision: str | None = None,
    threads: int | None = None,
    verbose: bool = True,
    **env_arguments: Any,
) -> Policy:
    """Train a policy in the folder `out`, or resume the same call there. Returns the stage that validated best.

    algorithm: "direct" (ascent on the differentiable rate), "clone" (needs `dataset`), "ppo", "sac", "td3" or "ddpg".
    task: a standard task, in place of `env_id` and the env's arguments. It also sets the default `steps` and `rounds`.
    steps: training channels, rounded up to whole stages and batches. A run that is given more than it had goes on.
    network: "symmetric" is ours: the "unrolled" one where it decides more than phases for the sum rate. "mlp" is
        Stable-Baselines3's own, for its four algorithms, and "mlp_features" gives it the alignment features. PPO also
        trains "shared", which is one small MLP for all elements and one for all links, and the recurrent "lstm".
    rounds: those of the unrolled or the shared network.
    view: "local" trains a team.
    init: a policy to start from, as `load_policy` takes it.
    hyperparameters: changes to the tuned settings, such as {"gamma": 0.9}. `policy.training` lists them all.
    precision: "double" or "single", of the objective that "direct" and "clone" climb. The device "mps" gets "single".
    """
    folder = Path(out)
    one_of("algorithm", algorithm, DEFAULT_STEPS)
    if task is not None:
        env_id, view, env_arguments = _task_env(task, env_id, view, env_arguments)
    episode_seed("training", seed, 0)
    recipe = Recipe.parse(env_id, None, env_arguments)
    start = None if init is None else load_policy(init)
    recipe.require_storable("a training run")
    spec = _chosen_network(network, view, recipe, start)
    if steps is None:
        steps = task_steps(str(task), algorithm, spec) or DEFAULT_STEPS[algorithm]
    steps = whole("steps", steps, 1)
    tuned = default_hyperparameters(algorithm, spec, recipe.settings, warm=start is not None)
    torch_device = _device(device)
    run = RunSpec(
        recipe=recipe,
        algorithm=algorithm,
        spec=spec,
        view=view,
        rounds=_rounds(rounds, spec, task, start),
        seed=int(seed),
        schedule=Schedule().reaching(steps),
        device=torch_device,
        dtype=_dtype(precision, torch_device),
        threads=whole("threads", usable_cores() if threads is None else threads, 1),
        dataset=None if dataset is None else load_dataset(dataset),
        start=start,
        hyperparameters=override(tuned, hyperparameters, team=view is not None),
    )
    learner_for(run)  # refuses before a folder is made
    if (folder / POLICY_FILE).exists() and not (folder / CHECKPOINT).exists():
        raise ValueError(f"out: {folder} holds a policy but no checkpoint to resume; choose another folder")
    with sole_writer(folder):
        _run(run, hyperparameters, task, folder, steps, verbose)
    return load_policy(folder / POLICY_FILE)
