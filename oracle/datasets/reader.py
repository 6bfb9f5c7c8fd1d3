"""Reading a dataset, whole or in batches."""

import bisect
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ris_cf_env import Problem
from ris_cf_env.envs.layout import as_dict, as_flat
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import number, one_of, whole
from ris_cf_env.support.files import PathLike
from ris_cf_env.support.notices import warn

from .manifest import Manifest
from .shards import ARRAYS, DRAWN, Shard, per_episode

_SAMPLE_ARRAYS = [name for name in ARRAYS if not per_episode(name)]
_NUMBERS = [name for name in _SAMPLE_ARRAYS if name != "status"]


def _holds_any(shard: Shard, episodes: Array) -> bool:
    """`episodes` are sorted."""
    before_first, before_stop = np.searchsorted(episodes, [shard.first, shard.stop])
    return before_stop > before_first


class Dataset:
    """Some or all episodes of a dataset. Every array in `manifest["arrays"]` is an attribute, read on first use.

    `dataset[i]` reads just sample i, as a dict of its numbers, so a torch DataLoader can shuffle a dataset of any size.
    Observations come in the form that the env gave them, flat or as a dict.
    """

    def __init__(self, manifest: Manifest, episodes: Array) -> None:
        self._manifest = manifest
        self.episodes = episodes
        self._shards = [shard for shard in sorted(manifest.entries) if _holds_any(shard, episodes)]

    @property
    def manifest(self) -> dict[str, Any]:
        return self._manifest.content

    def __len__(self) -> int:
        return len(self.episodes) * self.manifest["steps"]

    def _shown(self, arrays: dict[str, Array]) -> dict[str, Any]:
        named = self.manifest["env_arguments"].get("observation") == "dict"
        return {name: as_dict(each) if named and "observations" in name else each for name, each in arrays.items()}

    def _shard_of(self, episode: int) -> Shard:
        return self._shards[bisect.bisect(self._shards, episode, key=lambda each: each.first) - 1]

    def __getitem__(self, index: int) -> dict[str, Any]:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"sample {index} is not among the {len(self)} of this dataset")
        place, step = divmod(operator.index(index), self.manifest["steps"])
        episode = int(self.episodes[place])
        shard = self._shard_of(episode)
        row = (episode - shard.first) * self.manifest["steps"] + step
        return self._shown(self._manifest.open(shard).read(_NUMBERS, row))

    def _read(self, shard: Shard, names: Sequence[str]) -> dict[str, Array]:
        arrays = self._manifest.open(shard).read(names)
        my_episodes = np.isin(shard.episodes, self.episodes)
        my_samples = my_episodes.repeat(self.manifest["steps"])
        return {name: arrays[name][my_episodes if per_episode(name) else my_samples] for name in names}

    def __getattr__(self, name: str) -> Any:
        if name not in ARRAYS and not (name in DRAWN and self._manifest.drawn):
            raise AttributeError(f"a Dataset has no {name!r}; its arrays are {', '.join(ARRAYS)}")
        rows = len(self.episodes) if per_episode(name) else len(self)
        whole_array = np.empty(0)
        filled = 0
        for shard in self._shards:
            part = self._read(shard, [name])[name]
            if not filled:
                whole_array = np.empty((rows, *part.shape[1:]), part.dtype)
            whole_array[filled : filled + len(part)] = part
            filled += len(part)
        vars(self).update(self._shown({name: whole_array}))
        return vars(self)[name]

    def problems(self) -> Iterator[Problem]:
        """Each sample's Problem, in order, by playing its episode again. Limited knowledge and delay hide it."""
        steps = self.manifest["steps"]
        for place, episode in enumerate(self.episodes.tolist()):
            env, observation = self._manifest.episode(self._shard_of(episode), episode).start()
            for sample in map(self.__getitem__, range(place * steps, (place + 1) * steps)):
                if not np.allclose(as_flat(observation), as_flat(sample["observations"]), rtol=0, atol=1e-5):
                    raise ValueError(f"{self._manifest.folder}: episode {episode} replays to other observations")
                yield env.get_wrapper_attr("problem")
                observation = env.step(sample["actions"])[0]

    def split(self, validation: float = 0.1, seed: int = 0) -> tuple["Dataset", "Dataset"]:
        """Training and validation parts. They share no episode, since an episode's steps share a drop."""
        if not 0 < number("validation", validation, 0, 1) < 1 or len(self.episodes) < 2:
            raise ValueError("validation must be a share between 0 and 1, of a dataset with at least two episodes")
        count = min(max(round(validation * len(self.episodes)), 1), len(self.episodes) - 1)
        order = np.random.default_rng(whole("seed", seed, 0)).permutation(self.episodes)
        return Dataset(self._manifest, np.sort(order[count:])), Dataset(self._manifest, np.sort(order[:count]))

    def batches(
        self,
        batch_size: int,
        *,
        seed: int = 0,
        names: Sequence[str] = ("observations", "actions", "rewards"),
        buffer_mb: float = 128,
    ) -> Iterator[dict[str, Any]]:
        """One shuffled pass. Shards come in random order and mix in a buffer; memory stays near twice `buffer_mb`."""
        names = [one_of("array", name, _SAMPLE_ARRAYS) for name in names]
        rng = np.random.default_rng(whole("seed", seed, 0))
        return self._stream(whole("batch_size", batch_size, 1), rng, names, 1e6 * number("buffer_mb", buffer_mb, 0))

    def _stream(self, size: int, rng: np.random.Generator, names: list[str], limit: float) -> Iterator[dict[str, Any]]:
        parts = []
        for count, index in enumerate(rng.permutation(len(self._shards)), 1):
            parts.append(self._read(self._shards[index], names))
            is_last = count == len(self._shards)
            held_bytes = sum(array.nbytes for part in parts for array in part.values())
            if held_bytes < limit and not is_last:
                continue
            buffer = {name: np.concatenate([part.pop(name) for part in parts]) for name in names}
            order = rng.permutation(len(buffer[names[0]]))
            usable = len(order) if is_last else len(order) - len(order) % size  # the rest waits for more shards
            for start in range(0, usable, size):
                yield self._shown({name: array[order[start : start + size]] for name, array in buffer.items()})
            parts = [{name: buffer.pop(name)[order[usable:]] for name in names}]


def load_dataset(path: PathLike, *, partial: bool = False) -> Dataset:
    """Open a dataset folder. Each shard's checksum is checked on first use. `partial` accepts an unfinished one."""
    manifest = Manifest.read(path)
    if not manifest.entries or (manifest.gaps() and not partial):
        raise ValueError(
            f"{path} is unfinished: run the dataset command again to finish it, or load it with partial=True"
        )
    if manifest.precoder_note:
        warn(f"{path}: {manifest.precoder_note}")
    return Dataset(manifest, np.concatenate([np.arange(*shard) for shard in sorted(manifest.entries)]))
