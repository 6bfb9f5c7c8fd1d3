"""Making, resuming and extending a dataset. Workers compute shards; only this process writes."""

import hashlib
import json
import shutil
import sys
import time
from collections import defaultdict
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ris_cf_env import episode_seed
from ris_cf_env.inputs.channels import save_problems
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import LOCK, PARTIAL, PathLike, atomic, read_npz, sole_writer

from ..optimisers.design_files import design_arrays
from ..optimisers.methods import check_method
from ..optimisers.references import oracle_action
from ..running.episodes import Episode, Recipe, library_versions, refuse_other_settings
from ..running.executors import run_tasks, worker_count
from .manifest import ARRAYS, CHANNELS, FORMAT, FORMAT_VERSION, MANIFEST, Manifest, Shard, checksum
from .reader import Dataset, load_dataset

_SHARD_BYTES = 5_000_000
_MOST_SAMPLES = {"fast": 128, "ao": 8}  # per shard: seconds of work, which is all that a crash can lose
_MANIFEST_SECONDS = 2.0


def _record(episodes: list[Episode], first: int, method: str) -> dict[str, Array]:
    columns, solutions = defaultdict[str, list[Any]](list), []
    for number, episode in enumerate(episodes, first):
        env, observation = episode.start()
        for step in range(episode.steps):
            action, solution = oracle_action(env, method)
            solutions.append(solution)
            row = {"observations": observation, "actions": action, "episode": number, "step": step}
            observation, row["rewards"], _, row["truncations"], _ = env.step(action)
            for name, value in row.items():
                columns[name].append(value)
        columns["episode_seeds"].append(episode.seed)
        columns["final_observations"].append(observation)
    return {name: np.array(values) for name, values in columns.items()} | design_arrays(solutions)


def _episode_bytes(recipe: Recipe) -> int:
    users, elements, aps, antennas = recipe.settings.scenario.shape
    observation, precoder = 4 * sum(recipe.settings.layout.sizes), 16 * users * aps * antennas
    action = 8 * elements + (precoder // 2 + 4 * users * aps) * (recipe.settings.control == "joint")
    design = 8 * elements + precoder + users * aps + 16 * users + 8 * aps + 420
    return observation + recipe.steps * (observation + action + design)


def _open(folder: Path, settings: dict[str, Any]) -> Manifest:
    """The folder's manifest, which must have these settings, or a new one."""
    for leftover in folder.glob(f".*{PARTIAL}"):
        leftover.unlink()
    if not (folder / MANIFEST).exists():
        arrays = {
            name: {"axes": axes.split(", "), "unit": unit, "meaning": text}
            for name, (axes, unit, text) in ARRAYS.items()
        }
        header = {"format": FORMAT, "format_version": FORMAT_VERSION}
        return Manifest(folder, header | settings | {"episodes": 0, "versions": [], "arrays": arrays, "shards": []})
    manifest = Manifest.read(folder)
    refuse_other_settings(folder, "dataset", manifest.content, settings)
    return manifest


def _take_stock(manifest: Manifest, fingerprint: str) -> None:
    """Forget damaged shards, and adopt whole ones that a crash kept out of the manifest."""
    for shard in list(manifest.checksums):
        if fault := manifest.fault(shard):
            print(f"{fault}; rebuilding it", file=sys.stderr)
            del manifest.checksums[shard]
            (manifest.folder / shard.file).unlink(missing_ok=True)
    for path in sorted(manifest.folder.glob("shard-*.npz")):
        found = Shard.named(path.name)
        if found is None or found in manifest.checksums:
            continue
        try:
            stamp = str(read_npz(path).get("fingerprint"))
        except ValueError:
            print(f"{path} is damaged; rebuilding it", file=sys.stderr)
            path.unlink()
            continue
        if stamp != fingerprint:
            raise ValueError(f"{path} belongs to a dataset with other settings")
        if not any(found.first < shard.stop and shard.first < found.stop for shard in manifest.checksums):
            manifest.checksums[found] = checksum(path)


def _plan(manifest: Manifest, recipe: Recipe, verbose: bool) -> list[Shard]:
    each = _episode_bytes(recipe)
    size = max(1, min(_SHARD_BYTES // each, _MOST_SAMPLES[manifest.content["method"]] // recipe.steps))
    gaps, free = manifest.gaps(), shutil.disk_usage(manifest.folder).free
    missing, episodes = sum(gap.stop - gap.first for gap in gaps), manifest.content["episodes"]
    if missing * each > free:
        raise ValueError(
            f"episodes: {missing:,} more need {missing * each / 1e6:,.0f} MB, and {free / 1e6:,.0f} MB are free"
        )
    if verbose:
        total = f"{episodes * recipe.steps:,} samples, about {episodes * each / 1e6:,.1f} MB on disk"
        print(f"{manifest.folder}: {total}; {missing:,} of {episodes:,} episodes to make", file=sys.stderr, flush=True)
    return [Shard(first, min(first + size, gap.stop)) for gap in gaps for first in range(gap.first, gap.stop, size)]


def make_dataset(
    out: PathLike,
    env_id: str = "RISCellFree-v0",
    *,
    episodes: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    method: str = "fast",
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
    **env_arguments: Any,
) -> Dataset:
    """Record the oracle playing `episodes` episodes into the folder `out`.

    The same call resumes, and more `episodes` extend; the arrays do not depend on `workers`, `scheduler` or crashes.
    `method` is "fast" by default because "ao" takes some forty times as long for lower rates. With `channels=`,
    `episodes` defaults to all the draws.
    """
    recipe, folder = Recipe.parse(env_id, steps, env_arguments), Path(out)
    count, workers = recipe.count(episodes, None), worker_count(workers)
    check_method(one_of("method", method, _MOST_SAMPLES), recipe.settings.worst_case)
    episode_seed("dataset", seed, count)
    settings = recipe.describe() | {"method": method, "seed": int(seed)}
    strangers = [
        p.name
        for p in folder.glob("*")
        if p.name not in (LOCK, CHANNELS) and not p.name.endswith(PARTIAL) and not Shard.named(p.name)
    ]
    if (strangers or (folder / CHANNELS).exists()) and MANIFEST not in strangers:
        raise ValueError(f"out: {folder} holds other files and no dataset; choose an empty folder")

    with sole_writer(folder):
        manifest = _open(folder, settings)
        fingerprint = manifest.content.setdefault(
            "fingerprint", hashlib.sha256(json.dumps(settings).encode()).hexdigest()
        )
        held = max((shard.stop for shard in manifest.checksums), default=0)
        _take_stock(manifest, fingerprint)
        manifest.content["episodes"] = max(count, held, *(shard.stop for shard in manifest.checksums))
        plan = _plan(manifest, recipe, verbose)
        if plan and library_versions() not in manifest.content["versions"]:
            manifest.content["versions"].append(library_versions())
        manifest.write()
        if recipe.channels is not None:
            save_problems(folder / CHANNELS, recipe.channels)

        tasks = (
            partial(_record, [recipe.episode("dataset", seed, i) for i in range(*shard)], shard.first, method)
            for shard in plan
        )
        written = time.monotonic()
        try:
            with closing(run_tasks(tasks, len(plan), workers, scheduler, "shards" if verbose else None)) as results:
                for index, arrays in results:
                    with atomic(folder / plan[index].file) as file:
                        np.savez(
                            file, allow_pickle=False, format_version=FORMAT_VERSION, fingerprint=fingerprint, **arrays
                        )
                    manifest.checksums[plan[index]] = checksum(folder / plan[index].file)
                    if time.monotonic() - written > _MANIFEST_SECONDS:
                        manifest.write()
                        written = time.monotonic()
        except BaseException:
            with suppress(OSError):  # on a full disk the next run adopts the shards instead
                manifest.write()
            raise
        manifest.write()
    return load_dataset(folder)
