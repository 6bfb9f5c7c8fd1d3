"""The training loop: learn for a stage, validate, log, checkpoint."""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from oracle import load_dataset
from oracle.benchmark.comparison import Player, built_in_players, play, policy_player
from oracle.running.episodes import Recipe, library_versions
from oracle.running.executors import progress_bar
from ris_cf_env import episode_seed
from ris_cf_env.model.seeds import MAX_INDEX
from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.files import PathLike, sole_writer
from ris_cf_env.support.machine import usable_cores

from ..networks.module import ROUNDS, WIDTH
from ..networks.policy import NETWORKS, POLICY_FILE, Policy, load_policy
from .learner import Job, Learner
from .records import CHECKPOINT, load_checkpoint, save_checkpoint, save_curve
from .reinforcement import ProximalPolicy, SoftActorCritic
from .supervised import Cloning, DirectAscent

# name: the learner, and its default number of training channels
ALGORITHMS: dict[str, tuple[Callable[[Job], Learner], int]] = {
    "direct": (DirectAscent, 163_840),
    "clone": (Cloning, 61_440),
    "ppo": (ProximalPolicy, 61_440),
    "sac": (SoftActorCritic, 20_480),
}
_MOST_STAGES, _LEAST_STAGE_STEPS = 20, 1024
_VALIDATION_STEPS = 256


def _device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).cpu().new_zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise ValueError(f"device {name!r} is not available: try cpu") from None


@contextmanager
def _torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _validate(job: Job, player: Player) -> float:
    """The mean reward on episodes from the end of the training stream, which no stage reaches."""
    recipe = job.recipe if job.recipe.settings.scenario.switching_cost else replace(job.recipe, steps=4)
    size = min(_VALIDATION_STEPS, job.stages * job.stage_steps // 64)  # a short run should not wait for it
    episodes = (recipe.episode("training", job.seed, MAX_INDEX - i) for i in range(max(2, size // recipe.steps)))
    return float(np.mean([play("validation", player, episode).rewards for episode in episodes]))


def _check(job: Job, algorithm: str) -> None:
    settings = job.recipe.settings
    if settings.control != "phases" or settings.scenario.phase_bits or not settings.scenario.shape[1]:
        raise ValueError(
            'training needs control="phases", some elements and no phase_bits; a trained policy rounds by itself'
        )
    if (job.dataset is None) == (algorithm == "clone"):
        raise ValueError("dataset is needed for the algorithm clone, and for no other")
    if job.network != "symmetric" and (algorithm != "ppo" or job.start is not None):
        raise ValueError(f"network {job.network} is trained by ppo only, and from scratch")
    if job.start is not None and (
        job.start.network != "symmetric" or job.start.weights["round_bias"].shape != (ROUNDS, WIDTH)
    ):
        raise ValueError("init must be a policy with the symmetric network")
    if algorithm == "direct" and settings.worst_case != "bound":
        raise ValueError("direct cannot optimise worst_case='exact': use ppo, sac or clone")


def _describe(job: Job, algorithm: str) -> dict[str, Any]:
    """What a resumed run must share with the first."""
    start = job.start and hashlib.sha256(b"".join(array.tobytes() for _, array in sorted(job.start.weights.items())))
    return job.recipe.describe() | {
        "algorithm": algorithm,
        "network": job.network,
        "seed": job.seed,
        "training_steps": job.stages * job.stage_steps,
        "dataset": None
        if job.dataset is None
        else f"{job.dataset.manifest['fingerprint'][:16]} ({len(job.dataset)} samples)",
        "init": start.hexdigest()[:16] if start else None,
    }


def _loop(job: Job, learner: Learner, folder: Path, settings: dict[str, Any], verbose: bool) -> None:
    def policy() -> Policy:
        return Policy(job.network, learner.weights())

    if (folder / CHECKPOINT).exists():
        record = load_checkpoint(folder, settings, learner)
    else:
        players = built_in_players(["fast"], job.recipe.settings.worst_case)
        record = {"settings": settings, "lines": {name: _validate(job, player) for name, player in players.items()}}
        record["curve"] = [{"steps": 0, "seconds": 0.0, "reward": _validate(job, policy_player(policy()))}]
        policy().save(folder / "untrained.npz")
        save_checkpoint(folder, record, learner)
    curve, lines = record["curve"], record["lines"]
    with SummaryWriter(str(folder / "tensorboard")) as board, progress_bar(verbose) as bar:
        row = bar.add_task(settings["algorithm"], total=settings["training_steps"], completed=curve[-1]["steps"])
        for stage in range(len(curve) - 1, job.stages):
            began = time.perf_counter()
            logged = learner.learn(stage)
            reward, steps = _validate(job, policy_player(policy())), (stage + 1) * job.stage_steps
            curve.append(
                {"steps": steps, "seconds": curve[-1]["seconds"] + time.perf_counter() - began, "reward": reward}
            )
            if reward >= max(point["reward"] for point in curve[1:]):
                replace(policy(), training=settings).save(folder / POLICY_FILE)
            save_checkpoint(folder, record, learner)
            for name, value in (
                logged | {f"validation/{name}": r for name, r in (lines | {"policy": reward}).items()}
            ).items():
                board.add_scalar(name, value, steps)
            bar.update(
                row, completed=steps, description=f"{settings['algorithm']} {reward:.2f} (fast {lines['fast']:.2f})"
            )
    save_curve(folder, record)
    made = settings | {
        "seconds": curve[-1]["seconds"],
        "threads": job.threads,
        "versions": library_versions() | {"torch": torch.__version__},
    }
    replace(load_policy(folder), training=made).save(folder / POLICY_FILE)


def train(
    out: PathLike,
    env_id: str = "RISCellFree-v0",
    algorithm: str = "direct",
    *,
    steps: int | None = None,
    seed: int = 0,
    network: str = "symmetric",
    dataset: PathLike | None = None,
    init: PathLike | None = None,
    device: str = "cpu",
    threads: int | None = None,
    verbose: bool = True,
    **env_arguments: Any,
) -> Policy:
    """Train a policy in the folder `out`, or resume the same call there. Returns the stage that validated best.

    algorithm: "direct" (ascent on the differentiable rate), "clone" (needs `dataset`), "ppo" or "sac".
    steps: training channels, rounded up to whole stages and batches.
    network: "symmetric", or with PPO SB3's stock MLP on the raw observation ("mlp") or the features ("mlp_features").
    init: a policy to start from, as `load_policy` takes it.
    """
    make_learner, default_steps = ALGORITHMS[one_of("algorithm", algorithm, ALGORITHMS)]
    steps = whole("steps", default_steps if steps is None else steps, 1)
    stages, folder = min(_MOST_STAGES, -(-steps // _LEAST_STAGE_STEPS)), Path(out)
    episode_seed("training", seed, 0)
    job = Job(
        Recipe.parse(env_id, None, env_arguments),
        one_of("network", network, NETWORKS),
        int(seed),
        -(-steps // stages),
        stages,
        _device(device),
        whole("threads", usable_cores() if threads is None else threads, 1),
        None if dataset is None else load_dataset(dataset),
        None if init is None else load_policy(init),
    )
    _check(job, algorithm)
    if (folder / POLICY_FILE).exists() and not (folder / CHECKPOINT).exists():
        raise ValueError(f"out: {folder} holds a policy but no checkpoint to resume; choose another folder")
    with sole_writer(folder), _torch_threads(job.threads), closing(make_learner(job)) as learner:
        _loop(job, learner, folder, _describe(job, algorithm), verbose)
    return load_policy(folder / POLICY_FILE)
