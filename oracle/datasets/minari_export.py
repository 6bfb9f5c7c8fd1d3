"""Export to Minari."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ris_cf_env.support.files import PARTIAL, PathLike

from .manifest import CHANNELS, Manifest
from .reader import load_dataset


def _episodes(manifest: Manifest) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    for shard in sorted(manifest.checksums):
        arrays = manifest.load(shard)
        for place, number in enumerate(range(*shard)):
            steps = arrays["episode"] == number
            yield EpisodeBuffer(
                id=number,
                seed=int(arrays["episode_seeds"][place]),
                options={"draw": number * manifest.content["steps"]} if "channels" in manifest.content else None,
                observations=np.vstack([arrays["observations"][steps], arrays["final_observations"][place]]),
                actions=arrays["actions"][steps],
                rewards=arrays["rewards"][steps],
                terminations=np.zeros(steps.sum(), bool),
                truncations=arrays["truncations"][steps],
                infos={},
            )


def export_minari(path: PathLike, dataset_id: str) -> Path:
    """Write a dataset as the Minari dataset `dataset_id`, such as "ris/fast-v0", and return its folder.

    It goes where Minari looks (MINARI_DATASETS_PATH), and appears only once it is whole.
    """
    try:
        import minari
        from minari.dataset.minari_dataset import parse_dataset_id
        from minari.dataset.minari_storage import MinariStorage
        from minari.namespace import create_namespace, list_local_namespaces
        from minari.storage import get_dataset_path
    except ImportError:
        raise ImportError('export needs Minari: run pip install ".[minari]" in the ris-cf-env folder') from None
    try:
        namespace, _, _ = parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise ValueError(f"dataset_id must look like name-v0 or group/name-v0, got {dataset_id!r}") from None
    load_dataset(path)  # refuses an unfinished one
    manifest, target = Manifest.read(path), get_dataset_path(dataset_id).absolute()
    if target.exists():
        raise ValueError(f"dataset_id {dataset_id} exists already, in {target}")
    recipe = manifest.recipe()
    env, _ = recipe.episode("dataset", 0, 0).start()
    arguments = recipe.arguments | ({} if recipe.channels is None else {"channels": str(target / CHANNELS)})
    spec = replace(gym.spec(recipe.env_id), kwargs=arguments, max_episode_steps=recipe.steps)

    staging = Path(tempfile.mkdtemp(PARTIAL, ".", get_dataset_path())) / "dataset"  # Minari skips hidden folders
    try:
        staging.mkdir()
        storage = MinariStorage.new(staging / "data", env.observation_space, env.action_space, spec)
        storage.update_metadata(
            {
                "dataset_id": dataset_id,
                "algorithm_name": f"ris-cf-env oracle: {manifest.content['method']}",
                "description": f"The oracle's actions on {recipe.env_id}, seed {manifest.content['seed']}.",
                "minari_version": minari.__version__,
            }
        )
        storage.update_episodes(_episodes(manifest))
        if recipe.channels is not None:
            shutil.copy(manifest.folder / CHANNELS, staging)
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
        os.rename(staging, target)
    finally:
        shutil.rmtree(staging.parent, ignore_errors=True)
    return target
