"""Making, resuming and extending a dataset. Workers compute shards; only this process writes."""

import hashlib
import json
import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ris_cf_env import Problem, episode_seed, load_channels
from ris_cf_env.inputs.channels import save_problems
from ris_cf_env.inputs.conventions import noted_convention
from ris_cf_env.inputs.review import warn_of_rates
from ris_cf_env.model.problem import as_batch
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.files import PathLike, atomic, read_npz, sole_writer, visible_names
from ris_cf_env.support.notices import quietly

from ..benchmark.tasks import choose_env
from ..optimisers.playing import MethodSetting, require_action
from ..running.episodes import Recipe, library_versions, warn_of_precoder_loss
from ..running.executors import run_jobs, split, worker_count
from ..running.stored import refuse_other_settings
from .manifest import CHANNELS, FIRST_RELEASE, FORMAT, MANIFEST, SITE, Manifest, ShardRecord, checksum, version_for
from .reader import Dataset, load_dataset
from .recording import Recording, episode_bytes, record
from .shards import ARRAYS, DRAWN, Shard

_SHARD_BYTES = 5_000_000
_MANIFEST_SECONDS = 2.0
_UNLESS_STORED = {"starts": None, "outage": None}  # what a manifest means by leaving one out


def _equal_but_for_rounding(old: Problem, new: Problem) -> bool:
    if (old.shape, old.phase_bits, old.outage) != (new.shape, new.phase_bits, new.outage):
        return False
    pairs = zip(as_batch(old), as_batch(new), strict=True)
    return all(np.allclose(first, second, rtol=1e-12, atol=0) for first, second in pairs)


def _with_stored_channels(folder: Path, recipe: Recipe) -> Recipe:
    """The folder's own copy of listed channels, if they differ only by another release's rounding."""
    if recipe.channels is None or not (folder / CHANNELS).is_file():
        return recipe
    with suppress(ValueError):  # a damaged copy is written again
        stored = load_channels(folder / CHANNELS)
        if all(_equal_but_for_rounding(old, new) for old, new in zip(stored, recipe.channels, strict=True)):
            return replace(recipe, settings=replace(recipe.settings, channels=stored))
    return recipe


def _refuse_other_files(folder: Path) -> None:
    """A site or channels are the dataset's own copy only if they lie beside its shards."""
    names = visible_names(folder)
    copies = (CHANNELS, SITE) if any(map(Shard.named, names)) else ()
    others = [name for name in names if not Shard.named(name) and name not in copies]
    if others and MANIFEST not in others:
        raise ValueError(
            f"out: {folder} holds other files, such as {others[0]}, and no dataset; choose an empty folder"
        )


def _open(folder: Path, settings: dict[str, Any]) -> Manifest:
    """The folder's manifest, which must have these settings, or a new one."""
    if not (folder / MANIFEST).exists():
        header = {"format": FORMAT, "format_version": version_for(settings)}
        manifest = Manifest(folder, header | settings | {"episodes": 0, "versions": [], "arrays": {}, "shards": []})
        for name, column in (ARRAYS | DRAWN if manifest.drawn else ARRAYS).items():
            manifest.content["arrays"][name] = column._asdict() | {"axes": column.axes.split(", ")}
        return manifest
    manifest = Manifest.read(folder)
    refuse_other_settings(folder, "dataset", _UNLESS_STORED | manifest.content, _UNLESS_STORED | settings)
    if "convention" in settings:  # an earlier release did not record it
        manifest.content["convention"] = settings["convention"]
    return manifest


def _take_stock(manifest: Manifest) -> None:
    """Forget damaged shards, and adopt whole ones that a crash kept out of the manifest."""
    for shard in list(manifest.entries):
        if fault := manifest.fault(shard):
            print(f"{fault}; rebuilding it", file=sys.stderr)
            del manifest.entries[shard]
            (manifest.folder / shard.file).unlink(missing_ok=True)
    for path in sorted(manifest.folder.glob("shard-*.npz")):
        found = Shard.named(path.name)
        if found is None or found in manifest.entries:
            continue
        try:
            arrays = read_npz(path)
        except ValueError:
            print(f"{path} is damaged; rebuilding it", file=sys.stderr)
            path.unlink()
            continue
        if str(arrays.get("fingerprint")) != manifest.content["fingerprint"]:
            raise ValueError(f"{path} belongs to a dataset with other settings")
        if not any(found.overlaps(shard) for shard in manifest.entries):
            manifest.entries[found] = ShardRecord(checksum(path), str(arrays.get("release", FIRST_RELEASE)))


def _missing_shards(manifest: Manifest, recipe: Recipe, teacher: MethodSetting, verbose: bool) -> list[Shard]:
    each = episode_bytes(recipe)
    size = max(1, min(_SHARD_BYTES // each, teacher.runner.shard_samples // recipe.steps))
    gaps = manifest.gaps()
    missing = sum(len(gap.episodes) for gap in gaps)
    episodes = manifest.content["episodes"]
    free = shutil.disk_usage(manifest.folder).free
    if missing * each > free:
        raise ValueError(
            f"episodes: {missing:,} more need {missing * each / 1e6:,.0f} MB, and {free / 1e6:,.0f} MB are free"
        )
    if verbose:
        total = f"{episodes * recipe.steps:,} samples, about {episodes * each / 1e6:,.1f} MB on disk"
        print(f"{manifest.folder}: {total}; {missing:,} of {episodes:,} episodes to make", file=sys.stderr, flush=True)
    return [Shard(part.start, part.stop) for gap in gaps for part in split(gap.episodes, size)]


def _sign(manifest: Manifest, verbose: bool) -> None:
    """Record that this release adds shards. Until one does, a manifest keeps the version that it has."""
    versions = library_versions()
    manifest.content["format_version"] = version_for(manifest.content)
    if versions not in manifest.content["versions"]:
        manifest.content["versions"].append(versions)
    if verbose and (others := [each for each in manifest.releases if each != versions["ris-cf-env"]]):
        mixed = f"the oracles of releases {', '.join(others)} and {versions['ris-cf-env']}"
        print(f"{manifest.folder}: it will mix {mixed}; {MANIFEST} names each shard's", file=sys.stderr)


def _store(manifest: Manifest, shards: Iterable[tuple[Shard, Recording]]) -> Array:
    """Write each shard as it arrives, and the manifest now and then. Returns the sum of their totals."""
    release = library_versions()["ris-cf-env"]
    written = time.monotonic()
    totals = np.zeros(2)
    stamps = {name: manifest.content[name] for name in ("format_version", "fingerprint")}
    stamps["release"] = release
    try:
        for shard, recording in shards:
            totals += recording.totals
            with atomic(manifest.folder / shard.file) as file:
                np.savez(file, allow_pickle=False, **stamps, **recording.arrays)
            manifest.entries[shard] = ShardRecord(checksum(manifest.folder / shard.file), release)
            if time.monotonic() - written > _MANIFEST_SECONDS:
                manifest.write()
                written = time.monotonic()
    except BaseException:
        with suppress(OSError):  # on a full disk the next run adopts the shards instead
            manifest.write()
        raise
    manifest.write()
    return totals


def make_dataset(
    out: PathLike,
    env_id: str = "RISCellFree-v0",
    *,
    task: str | None = None,
    episodes: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    method: str = "fast",
    starts: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
    **env_arguments: Any,
) -> Dataset:
    """Record the oracle playing `episodes` episodes into the folder `out`.

    The same call resumes, and more `episodes` extend; the arrays do not depend on `workers`, `scheduler` or crashes.
    `task` names a standard task's env, in place of `env_id` and its arguments. No dataset holds a test episode.
    `method` is any that `reference` takes, and `starts` goes to it. Under limited `knowledge`, only "lmmse" and "bayes"
    act on the observations, and under `delay` only "stale", "predict", "fingerprinting" and "heuristic". The others are
    given the channel that is scored. With listed `channels`, `episodes` defaults to all the draws.
    """
    folder = Path(out)
    env_id, env_arguments, _ = choose_env(task, env_id, env_arguments)
    recipe = Recipe.parse(env_id, steps, env_arguments)
    convention = noted_convention(recipe.channels or ())
    recipe = _with_stored_channels(folder, recipe)
    recipe.require_storable("a dataset")
    count = recipe.count(episodes, None)
    workers = worker_count(workers)
    teacher = MethodSetting.for_env(method, recipe, starts)
    require_action(teacher.method)
    episode_seed("dataset", seed, count)
    settings = recipe.stored.record() | {"method": method, "seed": int(seed)}
    if starts is not None:
        settings["starts"] = teacher.starts
    outage = recipe.settings.scenario.outage
    if recipe.settings.given and outage is not None:  # Problems can bring their own, which no env argument shows
        settings["outage"] = outage
    fingerprint = hashlib.sha256(json.dumps(settings).encode()).hexdigest()
    if convention is not None:  # it changes no array, so it is no part of the fingerprint
        settings["convention"] = convention
    _refuse_other_files(folder)

    with sole_writer(folder):
        manifest = _open(folder, settings)
        manifest.content.setdefault("fingerprint", fingerprint)
        held = max((shard.stop for shard in manifest.entries), default=0)
        _take_stock(manifest)
        manifest.content["episodes"] = max(count, held, *(shard.stop for shard in manifest.entries))
        missing = _missing_shards(manifest, recipe, teacher, verbose)
        if missing:
            _sign(manifest, verbose)
        manifest.write()
        if recipe.channels is not None:
            save_problems(folder / CHANNELS, recipe.channels)
        if recipe.settings.site is not None:
            recipe.settings.site.save(folder / SITE)
        jobs = (
            partial(record, [recipe.episode("dataset", seed, i) for i in shard.episodes], shard.first, teacher)
            for shard in missing
        )
        with closing(run_jobs(jobs, len(missing), workers, scheduler, "shards" if verbose else None)) as results:
            played, designed = _store(manifest, ((missing[index], recording) for index, recording in results))
    warn_of_precoder_loss(played, designed, recipe.settings)
    with quietly():  # loading the channels has told of their convention
        dataset = load_dataset(folder)
    if missing and recipe.channels is not None:
        warn_of_rates(recipe.channels[: len(dataset)], dataset.sum_rate)
    return dataset
