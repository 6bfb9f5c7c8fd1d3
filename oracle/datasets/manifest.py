"""The dataset format: what a folder holds, and how to tell that it is whole."""

import hashlib
import re
from pathlib import Path
from typing import Any, NamedTuple

from ris_cf_env.support.arrays import Array
from ris_cf_env.support.files import PathLike, read_json, read_npz, write_json

from ..running.episodes import Recipe

FORMAT, FORMAT_VERSION = "ris-cf-env dataset", 1
MANIFEST, CHANNELS = "manifest.json", "channels.npz"
_SHARD = re.compile(r"shard-(\d{9})-(\d{9})\.npz")

# name: axes, unit, meaning
ARRAYS = {
    "observations": ("sample, observation", "", "what the env showed"),
    "actions": ("sample, action", "", "the oracle's action"),
    "rewards": ("sample", "bit/s/Hz", "the env's reward for that action"),
    "episode": ("sample", "", "the episode's number"),
    "step": ("sample", "", "the step within the episode"),
    "truncations": ("sample", "", "true at an episode's last step"),
    "phases": ("sample, element", "rad", "the oracle's design"),
    "precoder": ("sample, user, ap, antenna", "sqrt(W)", "the oracle's design"),
    "links": ("sample, ap, user", "", "who serves whom in that design"),
    "rates": ("sample, user", "bit/s/Hz", "that design's scheduled worst-case rates"),
    "sum_rate": ("sample", "bit/s/Hz", "their weighted sum"),
    "sinr": ("sample, user", "linear", "that design's worst-case SINRs"),
    "backhaul_load": ("sample, ap", "bit/s/Hz", "that design's loads"),
    "status": ("sample", "", "the solver's status"),
    "episode_seeds": ("episode", "", "the seed for env.reset"),
    "final_observations": ("episode, observation", "", "the observation after the last step"),
}


def per_episode(name: str) -> bool:
    return ARRAYS[name][0].startswith("episode")


class Shard(NamedTuple):
    """The episodes from `first` up to, but without, `stop`."""

    first: int
    stop: int

    @property
    def file(self) -> str:
        return f"shard-{self.first:09d}-{self.stop:09d}.npz"

    @classmethod
    def named(cls, file: str) -> "Shard | None":
        match = _SHARD.fullmatch(file)
        return cls(int(match[1]), int(match[2])) if match else None


def checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Manifest:
    def __init__(self, folder: PathLike, content: dict[str, Any]) -> None:
        self.folder, self.content = Path(folder), content
        self.checksums: dict[Shard, str] = {}
        for entry in content["shards"]:
            shard = Shard.named(entry["file"])
            if shard is None:
                raise ValueError(f"{self.folder / MANIFEST}: {entry['file']!r} is not a shard's name")
            self.checksums[shard] = entry["sha256"]

    @classmethod
    def read(cls, folder: PathLike) -> "Manifest":
        path = Path(folder, MANIFEST)
        if not path.is_file():
            raise ValueError(f"{folder} is not a dataset: it has no {MANIFEST}")
        content = read_json(path, FORMAT, FORMAT_VERSION)
        kinds = {
            "env_id": str,
            "env_arguments": dict,
            "steps": int,
            "method": str,
            "seed": int,
            "episodes": int,
            "versions": list,
        }
        for key, kind in kinds.items():
            if not isinstance(content.get(key), kind):
                raise ValueError(f"{path}: {key} is missing or damaged")
        try:
            return cls(folder, content)
        except (KeyError, TypeError):
            raise ValueError(f"{path}: shards is missing or damaged") from None

    def write(self) -> None:
        self.content["shards"] = [
            {"file": shard.file, "first_episode": shard.first, "episodes": shard.stop - shard.first, "sha256": digest}
            for shard, digest in sorted(self.checksums.items())
        ]
        write_json(self.folder / MANIFEST, self.content)

    def recipe(self) -> Recipe:
        content = self.content
        channels = {"channels": self.folder / CHANNELS} if "channels" in content else {}
        return Recipe.parse(content["env_id"], content["steps"], content["env_arguments"] | channels)

    def fault(self, shard: Shard) -> str | None:
        path = self.folder / shard.file
        if not path.is_file():
            return f"{path} is missing"
        return None if checksum(path) == self.checksums[shard] else f"{path} is damaged: its checksum is wrong"

    def load(self, shard: Shard) -> dict[str, Array]:
        if fault := self.fault(shard):
            raise ValueError(f"{fault}; run the dataset command again to rebuild it")
        return read_npz(self.folder / shard.file)

    def gaps(self) -> list[Shard]:
        """The runs of episodes that no shard holds."""
        shards = sorted(self.checksums)
        edges = zip([0, *(s.stop for s in shards)], [*(s.first for s in shards), self.content["episodes"]], strict=True)
        return [Shard(first, stop) for first, stop in edges if first < stop]
