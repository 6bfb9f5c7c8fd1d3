"""The suite's best-known designs, and their files."""

from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ris_cf_env.model.score import switching_charge
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.files import PathLike, atomic, check_format, read_npz

from ..optimisers.solution import Design
from .tasks import SUITE, SUITES, known_task

FORMAT, FORMAT_VERSION = "ris-cf-env marks", 1


@dataclass(frozen=True, eq=False)
class Marks:
    """A design for each step of some of a task's episodes. `values` are exactly what `evaluate` gives them."""

    seeds: Array  # (episodes,) for `env.reset`
    phases: Array  # (episodes, steps, E) radians
    precoder: Array  # (episodes, steps, K, N, Nt, 2) real and imaginary parts, whose squares are in watts
    values: Array  # (episodes, steps) in the objective's unit, before any switching charge
    rounds: Array  # (episodes,) how many searches found them; 0 for a user's record

    def design(self, episode: int, step: int = 0) -> Design:
        """(phases, precoder), for `evaluate`."""
        return Design(self.phases[episode, step].astype(float), from_parts(self.precoder[episode, step]))

    def rewards(self, switching_cost: float) -> Array:
        """(episodes, steps): the values less the charges along each episode, which starts at zero phases."""
        phases = self.phases.astype(float)
        previous = np.concatenate([np.zeros_like(phases[:, :1]), phases[:, :-1]], axis=1)
        return self.values - switching_charge(phases, previous, switching_cost)

    def by_seed(self) -> dict[int, tuple[Any, ...]]:
        """Each episode's entries of the other fields."""
        columns = (getattr(self, field.name) for field in fields(self))
        return {int(seed): tuple(rest) for seed, *rest in zip(*columns, strict=True)}

    @classmethod
    def from_seeds(cls, episodes: dict[int, tuple[Any, ...]]) -> "Marks":
        rows = ((seed, *rest) for seed, rest in sorted(episodes.items()))
        return cls(*map(np.array, zip(*rows, strict=True)))

    def save(self, path: PathLike) -> None:
        with atomic(path) as file:
            np.savez_compressed(file, format=FORMAT, format_version=FORMAT_VERSION, suite=SUITE, **vars(self))

    @classmethod
    def load(cls, path: PathLike) -> "Marks":
        arrays = read_npz(path)
        header = {key: arrays[key].tolist() for key in ("format", "format_version", "suite") if key in arrays}
        if check_format(path, header, FORMAT, FORMAT_VERSION).get("suite") not in tuple(SUITES):
            raise ValueError(f"{path}: its designs are for suite {header.get('suite')}, and the newest is {SUITE}")
        names = [field.name for field in fields(cls)]
        if not set(names) <= set(arrays) or len({arrays[name].shape[:1] for name in names}) > 1:
            raise ValueError(f"{path}: damaged: it must hold {', '.join(names)}, each by episode")
        return cls(*(arrays[name] for name in names))


def marked_task(task: str) -> str:
    """The task whose best-known designs `task` uses."""
    record = known_task(task)
    if task not in SUITES[SUITE]:
        raise ValueError(
            f"task {task!r} is your own, so it has no test episodes or best-known designs: use compare(task={task!r})"
        )
    return record.marks_of or task


def shipped_paths(task: str, suite: int = SUITE) -> tuple[Path, ...]:
    """From the oldest. To keep the package small, a suite's file holds only the episodes that it added or replaced."""
    known_task(task, suite)
    paths = (Path(__file__).with_name(f"suite{each}") / f"{marked_task(task)}.npz" for each in range(1, suite + 1))
    return tuple(filter(Path.exists, paths))


@cache
def _shipped(paths: tuple[Path, ...]) -> Marks:
    episodes: dict[int, tuple[Any, ...]] = {}
    for path in paths:
        episodes |= Marks.load(path).by_seed()
    marks = Marks.from_seeds(episodes)
    for array in vars(marks).values():
        array.flags.writeable = False
    return marks


def load_marks(task: str, suite: int = SUITE) -> Marks:
    """A task's best-known designs: `seeds` (episodes,) for `env.reset`, `design(episode, step)` and their `values`."""
    return _shipped(shipped_paths(task, suite))


def real_parts(precoder: Array) -> Array:
    return np.stack([precoder.real, precoder.imag], axis=-1)


def from_parts(parts: Array) -> Array:
    return parts.astype(float, order="C").view(complex)[..., 0]
