"""Export to Minari."""

import itertools
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ris_cf_env.inputs.channels import save_problems
from ris_cf_env.support.extras import needs_extra
from ris_cf_env.support.files import PathLike, check_writable, partial_path
from ris_cf_env.support.notices import warn

from ..running.episodes import Recipe
from .manifest import CHANNELS, SITE, Manifest
from .reader import load_dataset
from .shards import ARRAYS, episode_rows

_SCORED_EPISODES = 100  # Minari's own default
_LEAST_GAIN = 1e-3  # of the oracle over random actions, as a share of its return


def _episodes(manifest: Manifest, recipe: Recipe) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    settings = recipe.settings
    draws = recipe.steps  # per episode, in the export's channels
    if manifest.drawn:
        draws += settings.delay + 1
    for shard in sorted(manifest.entries):
        arrays = manifest.open(shard).read(ARRAYS)
        for place, number in enumerate(shard.episodes):
            stored = episode_rows(arrays, place, recipe.steps)
            observations = np.vstack([stored["observations"], stored["final_observations"]])
            yield EpisodeBuffer(
                id=number,
                seed=int(stored["episode_seeds"]),
                options={"draw": number * draws} if settings.given else None,
                observations=settings.layout.shown(observations, settings.observation),
                actions=stored["actions"],
                rewards=stored["rewards"],
                terminations=np.zeros(recipe.steps, bool),
                truncations=stored["truncations"],
                infos={},
            )


def _reference_scores(manifest: Manifest) -> dict[str, Any]:
    """For `minari.get_normalized_score`: the mean returns of random actions and of the oracle, on the same episodes."""
    returns = []
    for shard, number in itertools.islice(manifest.stored_episodes(), _SCORED_EPISODES):
        env, _ = manifest.episode(shard, number).start()
        env.action_space.seed(number)
        shard_rewards = manifest.open(shard).read(["rewards"])["rewards"]
        stored = shard_rewards.reshape(len(shard.episodes), -1)[number - shard.first]
        random_return = sum(float(env.step(env.action_space.sample())[1]) for _ in stored)
        returns.append((random_return, stored.sum()))
    low, high = np.mean(returns, axis=0).tolist()
    if high - low <= _LEAST_GAIN * abs(high):  # Minari would divide by this
        warn(
            f"the oracle's mean return, {high:.6g}, is not clearly above that of random actions, {low:.6g}. So the "
            "export has no reference scores, and minari.get_normalized_score will refuse it"
        )
        return {}
    return {"ref_min_score": low, "ref_max_score": high, "num_episodes_average_score": len(returns)}


def export_minari(path: PathLike, dataset_id: str) -> Path:
    """Write a dataset as the Minari dataset `dataset_id`, such as "ris/fast-v0", and return its folder.

    It goes where Minari looks (MINARI_DATASETS_PATH), and appears only once it is whole.
    """
    with needs_extra("minari", "export"):
        import minari
        from minari.dataset.minari_dataset import parse_dataset_id
        from minari.dataset.minari_storage import MinariStorage
        from minari.namespace import create_namespace, list_local_namespaces
        from minari.storage import get_dataset_path
    try:
        namespace, _, _ = parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise ValueError(f"dataset_id must look like name-v0 or group/name-v0, got {dataset_id!r}") from None
    load_dataset(path)  # refuses an unfinished one
    manifest = Manifest.read(path)
    target = get_dataset_path(dataset_id).absolute()
    if target.exists():
        raise ValueError(f"dataset_id {dataset_id} exists already, in {target}")
    recipe = manifest.recipe(min(manifest.entries))
    arguments = recipe.arguments
    if recipe.channels is not None:
        arguments["channels"] = str(target / CHANNELS)
    if manifest.site is not None:
        arguments["site"] = str(target / SITE)
    description = f"The oracle's actions on {recipe.env_id}, seed {manifest.content['seed']}."
    if manifest.precoder_note:
        description += f" {manifest.precoder_note}."
    algorithm = f"ris-cf-env {' and '.join(manifest.releases)} oracle: {manifest.content['method']}"
    metadata = {"dataset_id": dataset_id, "algorithm_name": algorithm, "description": description}
    spec = replace(gym.spec(recipe.env_id), kwargs=arguments, max_episode_steps=recipe.steps)

    # Minari skips hidden folders, and measures a dataset's size wrongly under a relative path.
    store = get_dataset_path().absolute()
    check_writable(store)
    staging = partial_path(store / "export") / "dataset"
    try:
        staging.mkdir(parents=True)
        spaces = recipe.settings.observation_space(), recipe.settings.action_space()
        storage = MinariStorage.new(staging / "data", *spaces, spec)
        storage.update_metadata(metadata | {"minari_version": minari.__version__} | _reference_scores(manifest))
        storage.update_episodes(_episodes(manifest, recipe))
        if manifest.drawn:  # what a channel function drew becomes a list, so the export's env needs nobody's code
            recipes = (manifest.recipe(shard, number) for shard, number in manifest.stored_episodes())
            save_problems(staging / CHANNELS, [problem for each in recipes for problem in each.channels or ()])
        elif recipe.channels is not None:
            shutil.copy(manifest.folder / CHANNELS, staging / CHANNELS)
        if manifest.site is not None:
            shutil.copy(manifest.folder / SITE, staging / SITE)
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
        os.rename(staging, target)
    finally:
        shutil.rmtree(staging.parent, ignore_errors=True)
    return target
