"""`train`: check a run's arguments, and begin or resume it."""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from oracle import load_dataset
from oracle.benchmark.tasks import choose_env, known_task
from oracle.running.episodes import Recipe
from oracle.running.stored import refuse_other_settings
from ris_cf_env import episode_seed
from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.files import PathLike, sole_writer
from ris_cf_env.support.notices import quietly, warn

from ..networks.policy import CHECKPOINT, POLICY_FILE, UNTRAINED_FILE, Policy, load_policy, module_name
from ..networks.spec import NetworkSpec
from ..networks.table import DEFAULT_NETWORK, NETWORKS, default_network, module_spec, network_spec, trainable_networks
from ..networks.torch_modules import built
from .hyperparameters import TEAM_ENVS, default_hyperparameters, override, released_hyperparameters
from .learner import RunSpec, learner_for
from .loop import TrainingLoop
from .machine import Threads, checked_device, checked_dtype
from .plans import DEFAULT_STEPS, task_network, task_steps
from .records import CURVE, read_checkpoint, restore
from .schedule import Schedule
from .validation import count_to_hold_out, training_part

_MOST_ROUNDS = 64


def _chosen_network(name: Any, view: str | None, recipe: Recipe, start: Policy | None, seed: int) -> NetworkSpec:
    """The default stands for whichever of our networks suits the env, or the start."""
    if not isinstance(name, str):
        if view is not None:
            raise ValueError(f"view is {view!r}, and a torch module cannot play a team: use network unrolled or mlp")
        module = built(name, seed)
        return module_spec(module_name(module), module)
    if ":" in name:
        raise ValueError(f"network is the text {name!r}: in Python, import your module's class and give that")
    if one_of("network", name, trainable_networks()) == DEFAULT_NETWORK:
        name = default_network(recipe.settings)
        if start and start.network != DEFAULT_NETWORK:
            interchangeable = NETWORKS[start.network].differentiable and NETWORKS[name].differentiable
            name = start.network if interchangeable else name
    return network_spec(name, view).for_env(recipe.settings)


def _rounds(rounds: int | None, spec: NetworkSpec, task: str | None, start: Policy | None) -> int | None:
    if rounds is None:
        return None if start or task is None else spec.task_rounds.get(task)
    if start or not spec.takes_rounds:
        names = " or ".join(name for name, each in NETWORKS.items() if each.takes_rounds)
        raise ValueError(f"rounds are those of a new {names} network: leave them out otherwise")
    return whole("rounds", rounds, 1, _MOST_ROUNDS)


def _task_played(task: str | None, run: RunSpec) -> str | None:
    """The task's name, unless further arguments have made its env another. A dict observation is the same env."""
    if task is None:
        return None
    own = known_task(task)
    with quietly():
        usual = Recipe.parse(own.env_id, None, own.arguments)
    changed = usual.stored.differences(run.recipe.stored).keys() - {"observation"}
    return None if changed or own.team != (run.view is not None) else task


def _digest(policy: Policy) -> str:
    content = b"".join(array.tobytes() for _, array in sorted(policy.weights.items()))
    return hashlib.sha256(content).hexdigest()[:16]


def _describe(run: RunSpec) -> dict[str, Any]:
    """What a resumed run must share with the first."""
    dataset = None
    if run.dataset is not None:
        dataset = f"{run.dataset.manifest['fingerprint'][:16]} ({len(run.dataset)} samples)"
    return run.recipe.stored.record() | {
        "algorithm": run.algorithm,
        "network": run.spec.name,
        "view": run.view,
        "rounds": run.rounds,
        "seed": run.seed,
        "training_steps": run.schedule.totals[-1],
        "dataset": dataset,
        "init": _digest(run.start) if run.start else None,
        "hyperparameters": run.hyperparameters,
    }


def _scheduled(run: RunSpec, earlier: Schedule, steps: int) -> RunSpec:
    """Each stage resets the envs. So where an episode's late steps may differ from its first, it plays whole ones."""
    multiple = 1
    steps_differ = run.settings.steps_belong_together or run.settings.draw is not None
    if steps_differ and run.algorithm in run.spec.tuned:
        multiple = run.hyperparameters.get("num_envs", TEAM_ENVS) * run.recipe.steps
    return replace(run, schedule=earlier.reaching(steps, multiple))


def _resumed(run: RunSpec, changed: Iterable[str], steps: int, folder: Path, record: dict[str, Any]) -> RunSpec:
    """The run that goes on from `record`. It keeps its own hyperparameters, whatever a later release's table says."""
    stored = {"view": None} | record["settings"]
    kept = stored.pop("hyperparameters", None)
    if not kept:
        kept = released_hyperparameters(run.algorithm, run.spec, run.settings, warm=run.start is not None)
    earlier = Schedule(tuple(record["totals"]), tuple(record["multiples"]))
    resumed = _scheduled(replace(run, hyperparameters=kept), earlier, steps)
    wanted = _describe(resumed) | {name: run.hyperparameters[name] for name in changed}
    if steps > earlier.totals[-1]:
        del wanted["training_steps"]
    refuse_other_settings(folder, "training run", stored | kept, wanted)
    return resumed


def _run(run: RunSpec, changed: Iterable[str], task: str | None, folder: Path, steps: int, verbose: bool) -> None:
    """`changed` names the hyperparameters that the user gave."""
    arrays = None
    if (folder / CHECKPOINT).exists():
        record, arrays = read_checkpoint(folder)
        run = _resumed(run, changed, steps, folder, record)
        if record["curve"][-1]["steps"] == run.schedule.totals[-1] and (folder / CURVE).exists():
            return
        if run.spec.is_module and (folder / UNTRAINED_FILE).exists():
            load_policy(folder / UNTRAINED_FILE, run.spec.module)  # refuses other layers, and warns of other code
    else:
        record = {"curve": [], "held_out": count_to_hold_out(run.recipe)}
        run = _scheduled(run, Schedule(), steps)
    record |= {"settings": _describe(run) | {"task": task}, **run.schedule._asdict()}
    warm_up = run.hyperparameters.get("learning_starts", 0)
    if run.schedule.totals[-1] <= warm_up:
        warn(f"the first {warm_up} steps (learning_starts) only fill the replay buffer: give more steps to learn")
    training = training_part(run, record["held_out"])
    with run.threads.limiting_algebra(), closing(learner_for(training)(training)) as learner:
        if arrays is not None:
            restore(learner, arrays)
            last = record["curve"][-1]
            learner.resume(last.get("env_steps", last["steps"]))
        TrainingLoop(run, learner, folder, record).finish(verbose)


def train(
    out: PathLike,
    env_id: str = "RISCellFree-v0",
    algorithm: str = "direct",
    *,
    task: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    network: Any = "symmetric",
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
    """Train a policy in the folder `out`, or resume the same call there. Returns the best checkpoint, by validation.

    algorithm: "direct" (ascent on the differentiable rate), "clone" (needs `dataset`), "ppo", "sac", "td3" or "ddpg".
    task: a standard task, in place of `env_id` and the env's arguments. It also sets the default `steps`, `rounds` and
        `network`. A run records its name only if no further argument changes its env.
    steps: training channels. It is raised so that the steps between two validations are equal, and fill whole batches.
        A run that is given more than it had goes on.
    network: a name, a torch module, or a class or function that builds one under the run's seed. A module's `forward`
        takes `Inputs`, and gives a `Decision`. A copy of it is trained, by "direct", "clone" or "ppo", and the result
        is `policy.module`. "gnn" is such a module.
        "symmetric" is ours: the "unrolled" one where it decides more than phases for the sum rate. "mlp" is
        Stable-Baselines3's own, for its four algorithms, and "mlp_features" gives it the alignment features. PPO also
        trains "shared", which is one small MLP for all elements and one for all links, and the recurrent "lstm".
        "clone" trains "symmetric", "unrolled", both MLPs and "shared". Only "direct" trains "primal_dual" for dense
        networks, "belief" for a hidden channel, and "forecast" for joint control with delay=1.
    rounds: those of a network that has a choice of them. More do better, slowly.
    view: "local" trains a team.
    init: a policy to start from, as `load_policy` takes it.
    hyperparameters: changes to the tuned settings, such as {"gamma": 0.9}. `policy.training` lists them all.
    device: a torch device. Our own networks refuse "mps", which cannot solve complex systems.
    precision: "double", the default, or "single", of the objective that "direct" and "clone" climb.
    threads: by default OMP_NUM_THREADS, if it is set. Otherwise torch gets one, and the envs one for each core.
    """
    folder = Path(out)
    one_of("algorithm", algorithm, DEFAULT_STEPS)
    beside_preset = {name: value for name, value in env_arguments.items() if name != "preset"}
    env_id, chosen, view = choose_env(task, env_id, beside_preset, view)  # release 0.3.0 let a preset go with a task
    episode_seed("training", seed, 0)
    recipe = Recipe.parse(env_id, None, env_arguments | chosen)
    start = None if init is None else load_policy(init, None if isinstance(network, str) else network)
    recipe.require_storable("a training run")
    if network == DEFAULT_NETWORK and algorithm == "direct" and start is None and view is None:
        network = task_network(str(task))
    spec = _chosen_network(network, view, recipe, start, int(seed))
    if steps is None:
        steps = task_steps(str(task), algorithm, spec) or DEFAULT_STEPS[algorithm]
    steps = whole("steps", steps, 1)
    tuned = default_hyperparameters(algorithm, spec, recipe.settings, warm=start is not None)
    run = RunSpec(
        recipe=recipe,
        algorithm=algorithm,
        spec=spec,
        view=view,
        rounds=_rounds(rounds, spec, task, start),
        seed=int(seed),
        schedule=Schedule(),
        device=checked_device(device, spec, algorithm),
        dtype=checked_dtype(precision),
        threads=Threads.choose(threads),
        dataset=None if dataset is None else load_dataset(dataset),
        start=start,
        hyperparameters=tuned,
    )
    learner = learner_for(run)  # refuses before a folder is made
    is_sb3_team = view is not None and algorithm in spec.tuned
    run = replace(run, hyperparameters=override(tuned, hyperparameters, is_sb3_team))
    if spec.is_module:
        learner(run)  # its trial step refuses a wrong shape
    if (folder / POLICY_FILE).exists() and not (folder / CHECKPOINT).exists():
        raise ValueError(f"out: {folder} holds a policy but no checkpoint to resume; choose another folder")
    with sole_writer(folder):
        _run(run, hyperparameters or {}, _task_played(task, run), folder, steps, verbose)
    return load_policy(folder / POLICY_FILE, spec.module)
