"""An env and its episodes as plain values, which can be stored or sent to a worker."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from ris_cf_env import ENV_PRESETS, EPISODE_STEPS, Problem, episode_seed
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.parameters import plain_values
from ris_cf_env.model.problem import as_batch
from ris_cf_env.support.checks import one_of, whole


def known_env(env_id: str) -> str:
    return one_of("env", str(env_id).removeprefix("ris_cf_env:"), ENV_PRESETS)


def library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("ris-cf-env", "numpy", "numba", "scipy", "gymnasium", "cvxpy", "clarabel")}


def refuse_other_settings(folder: Path, what: str, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Compare two of `Recipe.describe`, with any further keys. A key that an older release did not store is skipped."""
    there, here = ({"channels": None} | settings | settings["env_arguments"] for settings in (stored, wanted))
    keys = [key for key in here if key != "env_arguments" and there.get(key, here[key]) != here[key]]
    if keys:
        differences = "; ".join(f"{key} is {there[key]} there and {here[key]} here" for key in keys)
        raise ValueError(f"{folder} holds a {what} with other settings: {differences}")


class Episode(NamedTuple):
    env_id: str
    arguments: dict[str, Any]
    seed: int
    steps: int

    def start(self) -> tuple[gym.Env, Any]:
        """The env, reset, and its first observation."""
        env = gym.make(self.env_id, max_episode_steps=self.steps, disable_env_checker=True, **self.arguments)
        return env, env.reset(seed=self.seed, options={"draw": 0} if "channels" in self.arguments else None)[0]


@dataclass(frozen=True)
class Recipe:
    env_id: str
    settings: Settings
    steps: int  # per episode

    @classmethod
    def parse(cls, env_id: str, steps: int | None, arguments: dict[str, Any]) -> "Recipe":
        """By default an episode has 16 steps, but given channels are one episode each unless a cost ties them."""
        env_id = known_env(env_id)
        settings = Settings.parse(**{"preset": ENV_PRESETS[env_id], **arguments})
        if steps is None and settings.channels is not None:
            steps = min(EPISODE_STEPS, len(settings.channels)) if settings.scenario.switching_cost else 1
        return cls(env_id, settings, EPISODE_STEPS if steps is None else whole("steps", steps, 1, 100_000))

    @property
    def channels(self) -> Sequence[Problem] | None:
        return self.settings.channels

    @property
    def arguments(self) -> dict[str, Any]:
        """The env's arguments as JSON can hold them, apart from `channels`, whose Problems hold their own limits."""
        scenario = self.settings.scenario
        values = vars(scenario) if self.channels is None else {"switching_cost": scenario.switching_cost}
        return {
            "preset": "paper",
            "control": self.settings.control,
            "worst_case": self.settings.worst_case,
            **plain_values(values),
        }

    def describe(self) -> dict[str, Any]:
        described: dict[str, Any] = {"env_id": self.env_id, "env_arguments": self.arguments, "steps": self.steps}
        if self.channels is not None:
            digest = hashlib.sha256(repr((self.channels[0].shape, self.channels[0].phase_bits)).encode())
            for problem in self.channels:
                for array in as_batch(problem):
                    digest.update(array.tobytes())
            described["channels"] = {"draws": len(self.channels), "sha256": digest.hexdigest()}
        return described

    def count(self, episodes: int | None, default: int | None) -> int:
        """How many episodes to run. Given channels are played in order, each at most once; by default all of them."""
        if self.channels is None:
            return whole("episodes", default if episodes is None else episodes, 1, 10**8)
        most = len(self.channels) // self.steps
        wanted = max(most, 1) if episodes is None else whole("episodes", episodes, 1)
        if wanted > most:
            raise ValueError(
                f"episodes is {wanted}, but {len(self.channels)} draws make only {most} of {self.steps} steps"
            )
        return wanted

    def episode(self, stream: str, seed: int, index: int) -> Episode:
        """It carries its own share of any given channels, so a worker needs no files."""
        arguments = self.arguments
        if self.channels is not None:
            draws = range(index * self.steps, (index + 1) * self.steps + 1)
            arguments["channels"] = [self.channels[draw % len(self.channels)] for draw in draws]
        return Episode(self.env_id, arguments, episode_seed(stream, seed, index), self.steps)
