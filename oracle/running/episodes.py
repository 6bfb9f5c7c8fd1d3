"""An env and its episodes as plain values, which can be stored or sent to a worker."""

import hashlib
import importlib
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator

from ris_cf_env import ENV_PRESETS, EPISODE_STEPS, Problem, RISCellFreeEnv, episode_seed
from ris_cf_env.envs.settings import Settings
from ris_cf_env.inputs.site_files import SHIPPED_DIGEST
from ris_cf_env.model.objectives import objective_function, objective_name, stored_objective
from ris_cf_env.model.problem import as_batch
from ris_cf_env.model.seeds import without_stream
from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.notices import quietly, warn

from .stored import StoredSettings, stored_arguments
from .wrapped import changes_actions

_TOLERATED_LOSS = 0.03


def known_env(env_id: str) -> str:
    return one_of("env", str(env_id).removeprefix("ris_cf_env:"), ENV_PRESETS)


def _users_spec(env_id: str) -> EnvSpec | None:
    """The spec of an id that the user has registered, if it is one. It holds its class, so workers need no registry."""
    module, _, name = str(env_id).rpartition(":")
    if module:
        importlib.import_module(module)
    if name in ENV_PRESETS or name not in gym.registry:
        return None
    spec: Any = gym.registry[name]
    return replace(spec, entry_point=load_env_creator(spec.entry_point)) if isinstance(spec.entry_point, str) else spec


def library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("ris-cf-env", "numpy", "numba", "scipy", "gymnasium", "cvxpy", "clarabel")}


def warn_of_precoder_loss(env_value: float, design_value: float, settings: Settings) -> None:
    """Given the mean rewards of the oracle's actions and of its whole designs."""
    if settings.control == "phases" and design_value > 0 and env_value < (1 - _TOLERATED_LOSS) * design_value:
        advice = "links" if objective_function(settings.objective) is None else "joint"
        warn(
            f"with the env's own precoder, the oracle's phases earn only {env_value / design_value:.1%} of its "
            f'own value: with control="{advice}" the agent makes that choice'
        )


def _digest(problems: Sequence[Problem]) -> str:
    """What later releases added counts only if it is set, so that earlier digests still hold."""
    digest = hashlib.sha256(repr((problems[0].shape, problems[0].phase_bits)).encode())
    for problem in problems:
        *arrays, min_amplitude = as_batch(problem)
        if problem.min_amplitude < 1:
            arrays.append(min_amplitude)
        for array in arrays:
            digest.update(array.tobytes())
        if problem.outage is not None:
            digest.update(repr(problem.outage).encode())
    return digest.hexdigest()


def _probe(draw: Callable[..., Problem | Iterable[Problem]], delay: int) -> tuple[str, int]:
    """The digest of what a channel function gives for one fixed seed, and how many steps, up to 16, that can fill."""
    drawn = draw(np.random.default_rng(0))
    problems = [drawn] if isinstance(drawn, Problem) else list(itertools.islice(drawn, EPISODE_STEPS + delay))
    return _digest(problems), EPISODE_STEPS if isinstance(drawn, Problem) else len(problems) - delay


class UsersEnv(NamedTuple):
    """A registered env of the user's. Only its class knows what its arguments mean, so they are kept as given."""

    spec: EnvSpec
    arguments: dict[str, Any]
    own_step: bool  # whether its rewards may differ from ours

    @classmethod
    def probe(cls, spec: EnvSpec, arguments: dict[str, Any]) -> tuple["UsersEnv", Settings]:
        with gym.make(spec, disable_env_checker=True, **arguments) as env:
            core = env.unwrapped
        if not isinstance(core, RISCellFreeEnv):
            raise ValueError(f"env {spec.id!r} is a {type(core).__name__}, which is no subclass of RISCellFreeEnv")
        if changes_actions(env):
            raise ValueError(
                f"env {spec.id!r} has a wrapper that changes actions, so our methods cannot play it: register it "
                "without, and give that wrapper to your policy in wrappers="
            )
        own_step = type(core).step is not RISCellFreeEnv.step or bool(spec.additional_wrappers)
        if own_step:
            warn(
                f"env {spec.id!r} has its own step, which scores every row. The optimisers still maximise "
                f"{objective_name(core.objective)}: give any other reward as objective=function"
            )
        return cls(spec, arguments, own_step), core.settings


class Episode(NamedTuple):
    env_id: str | EnvSpec
    arguments: dict[str, Any]
    seed: int
    steps: int
    first_draw: int | None = None  # of listed channels, if the arguments hold more than this episode's
    own_step: bool = False  # as in UsersEnv: a design is then worth what the env pays for its action

    def make(self) -> gym.Env:
        with quietly():  # its values were checked, and warned of, when they were given
            return gym.make(self.env_id, max_episode_steps=self.steps, disable_env_checker=True, **self.arguments)

    @property
    def options(self) -> dict[str, Any] | None:
        """Those of `reset`."""
        if self.first_draw is not None:
            return {"draw": self.first_draw}
        return {"draw": 0} if isinstance(self.arguments.get("channels"), list) else None

    def method_seed(self, step: int) -> int:
        """For a method's own random draws. Each step of each episode has another."""
        return without_stream(self.seed) * self.steps + step

    def start(self) -> tuple[gym.Env, Any]:
        """The env, reset, and its first observation."""
        env = self.make()
        return env, env.reset(seed=self.seed, options=self.options)[0]


@dataclass(frozen=True, eq=False)
class Recipe:
    env_id: str
    settings: Settings
    steps: int  # per episode
    users_env: UsersEnv | None = None

    @classmethod
    def parse(cls, env_id: str, steps: int | None, arguments: dict[str, Any]) -> "Recipe":
        """By default an episode has 16 steps, or as many as a channel function yields if that is fewer.

        Listed channels are one episode each, unless a cost, feedback or delay ties them.
        """
        users_env = None
        usual_steps = EPISODE_STEPS
        if spec := _users_spec(env_id):
            env_id = spec.id
            users_env, settings = UsersEnv.probe(spec, arguments)
            usual_steps = spec.max_episode_steps or EPISODE_STEPS
        else:
            env_id = known_env(env_id)
            settings = Settings.parse(**{"preset": ENV_PRESETS[env_id], **arguments})
        if settings.channels is not None:
            playable = len(settings.channels) - settings.delay
            usual_steps = min(EPISODE_STEPS, playable) if settings.steps_belong_together else 1
        if settings.draw is not None:
            digest, length = _probe(settings.draw, settings.delay)
            if (digest, length) != _probe(settings.draw, settings.delay):
                raise ValueError(
                    "channels gave other Problems for the same seed: the function must take all its randomness from "
                    "the generator that it is given, and keep no state between calls"
                )
            if length < 1:
                given = length + settings.delay
                raise ValueError(f"delay is {settings.delay}, and channels gave only {given} Problems")
            if length < EPISODE_STEPS:
                usual_steps = length
        return cls(env_id, settings, whole("steps", usual_steps if steps is None else steps, 1, 100_000), users_env)

    def require_storable(self, store: str) -> None:
        """Refuse the user's code where `store`, such as "a dataset", must make the env again from plain values."""
        stored_objective(self.settings.objective, store)
        if self.users_env:
            raise ValueError(
                f"env {self.env_id!r} is your own, which {store} cannot store: use {' or '.join(ENV_PRESETS)}"
            )

    @property
    def channels(self) -> Sequence[Problem] | None:
        """Listed channels. A function is `settings.draw`."""
        return self.settings.channels

    @property
    def arguments(self) -> dict[str, Any]:
        """The env's arguments but `channels`. JSON can hold them, but for a user's objective or site."""
        arguments = stored_arguments(self.settings)
        if arguments.get("site", SHIPPED_DIGEST) != SHIPPED_DIGEST:  # every worker has the shipped one already
            arguments["site"] = self.settings.site
        return arguments

    @property
    def env_arguments(self) -> dict[str, Any]:
        """All the env's arguments, for `gym.make` or `make_vec`."""
        if self.users_env:
            return dict(self.users_env.arguments)
        return self.arguments | {"channels": self.channels if self.settings.draw is None else self.settings.draw}

    @property
    def stored(self) -> StoredSettings:
        arguments = stored_arguments(self.settings)
        if callable(arguments.get("objective")):
            arguments["objective"] = {"function": objective_name(arguments["objective"])}
        channels = None
        if self.channels is not None:
            channels = {"draws": len(self.channels), "sha256": _digest(self.channels)}
        if (draw := self.settings.draw) is not None:
            digest, _ = _probe(draw, self.settings.delay)
            channels = {"function": getattr(draw, "__name__", type(draw).__name__), "sha256": digest}
        return StoredSettings(self.env_id, arguments, self.steps, channels)

    def count(self, episodes: int | None, default: int | None) -> int:
        """How many episodes to run. Listed channels are played in order, each at most once; by default all of them."""
        if self.channels is None:
            return whole("episodes", default if episodes is None else episodes, 1, 10**8)
        most = (len(self.channels) - self.settings.delay) // self.steps
        wanted = max(most, 1) if episodes is None else whole("episodes", episodes, 1)
        if wanted > most:
            raise ValueError(
                f"episodes is {wanted}, but {len(self.channels)} draws make only {most} of {self.steps} steps"
            )
        return wanted

    def episode(self, stream: str, seed: int, index: int) -> Episode:
        """It carries its own share of any listed channels, or the function, so a worker needs no files."""
        env_seed = episode_seed(stream, seed, index)
        if own := self.users_env:
            first = None if self.channels is None else index * self.steps % len(self.channels)
            return Episode(own.spec, dict(own.arguments), env_seed, self.steps, first, own.own_step)
        arguments = self.arguments
        if self.channels is not None:
            draws = range(index * self.steps, (index + 1) * self.steps + self.settings.delay + 1)
            arguments["channels"] = [self.channels[draw % len(self.channels)] for draw in draws]
        elif self.settings.draw is not None:
            arguments["channels"] = self.settings.draw
        return Episode(self.env_id, arguments, env_seed, self.steps)
