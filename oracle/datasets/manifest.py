"""The dataset format: what a folder holds, and how to tell that it is whole."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ris_cf_env import Site, episode_seed, load_site
from ris_cf_env.inputs.conventions import CONVENTIONS
from ris_cf_env.support.files import PathLike, read_json, write_json
from ris_cf_env.support.notices import quietly

from ..running.episodes import Episode, Recipe, known_env
from ..running.stored import StoredSettings
from .shards import Shard, ShardFile, drawn_problems

FORMAT = "ris-cf-env dataset"
FORMAT_VERSION = 4  # which adds a site, delay, and the outage target of given channels
FIRST_RELEASE = "0.1.0"  # the only one that wrote version 1, which does not name a shard's release
MANIFEST = "manifest.json"
CHANNELS = "channels.npz"
SITE = "site.npz"
_KINDS = {"env_id": str, "env_arguments": dict, "steps": int, "method": str, "seed": int, "episodes": int}


class ShardRecord(NamedTuple):
    sha256: str
    release: str  # of ris-cf-env, whose oracle made the shard


def version_for(settings: Mapping[str, Any]) -> int:
    """The version to write. A dataset that needs nothing of version 4 stays open to older releases."""
    if "outage" in settings or settings["env_arguments"].keys() & {"site", "delay"}:
        return FORMAT_VERSION
    return 3


def checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Manifest:
    def __init__(self, folder: PathLike, content: dict[str, Any]) -> None:
        self.folder = Path(folder)
        self.content = content
        self.entries: dict[Shard, ShardRecord] = {}
        self._checked: dict[Shard, tuple[tuple[int, int], ShardFile]] = {}
        for entry in content["shards"]:
            shard = Shard.named(entry["file"])
            if shard is None:
                raise ValueError(f"{self.folder / MANIFEST}: {entry['file']!r} is not a shard's name")
            release = FIRST_RELEASE if content["format_version"] == 1 else entry["release"]
            self.entries[shard] = ShardRecord(entry["sha256"], str(release))

    @classmethod
    def read(cls, folder: PathLike) -> "Manifest":
        path = Path(folder, MANIFEST)
        if not path.is_file():
            raise ValueError(f"{folder} is not a dataset: it has no {MANIFEST}")
        content = read_json(path, FORMAT, FORMAT_VERSION)
        for key, kind in (_KINDS | {"versions": list}).items():
            if not isinstance(content.get(key), kind):
                raise ValueError(f"{path}: {key} is missing or damaged")
        if not isinstance(content.get("channels", {}), dict):
            raise ValueError(f"{path}: channels is damaged")
        if content.get("convention") not in (None, *CONVENTIONS):
            raise ValueError(f"{path}: convention is damaged")
        try:
            return cls(folder, content)
        except (KeyError, TypeError):
            raise ValueError(f"{path}: shards is missing or damaged") from None

    def write(self) -> None:
        listed = []
        for shard, record in sorted(self.entries.items()):
            entry = {"file": shard.file, "first_episode": shard.first, "episodes": len(shard.episodes)}
            entry["sha256"] = record.sha256
            if self.content["format_version"] > 1:
                entry["release"] = record.release
            listed.append(entry)
        self.content["shards"] = listed
        write_json(self.folder / MANIFEST, self.content)

    @property
    def drawn(self) -> bool:
        """Whether a channel function made the channels, which the shards then hold."""
        return "function" in self.content.get("channels", {})

    @property
    def precoder_note(self) -> str | None:
        """What a reader must know whose formula is that of the channels' files."""
        name = self.content.get("convention")  # in which listed channels were read, if it is known
        if name is None or not CONVENTIONS[name].conjugates_precoder:
            return None
        return (
            f"Its channels were read as {name}: a user hears {CONVENTIONS[name].formula}. "
            "The stored precoder is conj(w), so call .conj() before you use it in that formula"
        )

    @property
    def releases(self) -> list[str]:
        """Those that made the shards, in the order of the episodes."""
        return list(dict.fromkeys(entry.release for _, entry in sorted(self.entries.items())))

    @cached_property
    def site(self) -> Site | None:
        """The folder's copy of the site, if the dataset was made on one."""
        digest = self.content["env_arguments"].get("site")
        if digest is None:
            return None
        path = self.folder / SITE
        if not path.is_file():
            raise ValueError(f"{path} is missing; run the dataset command again to write it")
        with quietly():  # making the dataset has warned of it
            site = load_site(path)
        if site.digest != digest:
            raise ValueError(f"{path} is not the dataset's site; run the dataset command again to write it")
        return site

    def recipe(self, shard: Shard | None = None, episode: int = 0) -> Recipe:
        """The recipe, from stored values alone. For a channel function it lists the Problems of one given episode."""
        arguments = self.content["env_arguments"]
        if self.drawn and shard is not None:
            problems = drawn_problems(self.open(shard), episode - shard.first, self.content.get("outage"))
            arguments = StoredSettings.from_record(self.content).beside_problems() | {"channels": problems}
        elif "channels" in self.content:
            arguments = arguments | {"channels": self.folder / CHANNELS}
        elif self.site is not None:
            arguments = arguments | {"site": self.site}
        return Recipe.parse(known_env(self.content["env_id"]), self.content["steps"], arguments)

    @cached_property
    def shared_recipe(self) -> Recipe | None:
        """That of every episode, unless each has its own drawn Problems."""
        return None if self.drawn else self.recipe()

    def episode(self, shard: Shard, number: int) -> Episode:
        """A stored episode, to play again."""
        seed = self.content["seed"]
        if self.shared_recipe:
            return self.shared_recipe.episode("dataset", seed, number)
        episode = self.recipe(shard, number).episode("dataset", seed, 0)
        return episode._replace(seed=episode_seed("dataset", seed, number))

    def stored_episodes(self) -> Iterator[tuple[Shard, int]]:
        """Each episode's shard and number, in order."""
        for shard in sorted(self.entries):
            for number in shard.episodes:
                yield shard, number

    def fault(self, shard: Shard) -> str | None:
        path = self.folder / shard.file
        if not path.is_file():
            return f"{path} is missing"
        return None if checksum(path) == self.entries[shard].sha256 else f"{path} is damaged: its checksum is wrong"

    def open(self, shard: Shard) -> ShardFile:
        """Its checksum is checked on first use, and again whenever the file changes."""
        path = self.folder / shard.file
        status = path.stat() if path.is_file() else None
        state = (status.st_size, status.st_mtime_ns) if status else (-1, -1)
        if shard not in self._checked or self._checked[shard][0] != state:
            if fault := self.fault(shard):
                raise ValueError(f"{fault}; run the dataset command again to rebuild it")
            self._checked[shard] = state, ShardFile(path)
        return self._checked[shard][1]

    def gaps(self) -> list[Shard]:
        """The runs of episodes that no shard holds."""
        shards = sorted(self.entries)
        firsts = [0, *(shard.stop for shard in shards)]
        stops = [*(shard.first for shard in shards), self.content["episodes"]]
        return [Shard(first, stop) for first, stop in zip(firsts, stops, strict=True) if first < stop]
