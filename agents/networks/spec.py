"""The record of a network: how it is built and acts, what trains it, and where. It needs no torch."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ris_cf_env.envs.actions import CONTROLS
from ris_cf_env.envs.settings import Settings
from ris_cf_env.support.arrays import Array

from .layers import Shapes, Weights
from .proposal import Differentiable

Hyperparameters = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class NetworkSpec:
    name: str  # stored policies hold it, so it never changes
    summary: str = ""  # for help texts

    # How a stored policy acts. A torch module needs neither function.
    act: Callable[..., Array] | None = None  # of the weights, flat observations (B, size) and the control
    expected_shapes: Callable[[Weights], Shapes] | None = None  # of all the weights, at the size that some show
    version: int  # the oldest format of a policy's file that knows it
    controls: tuple[str, ...] = CONTROLS
    remembers: bool = False  # whether `act` also takes a dict, which it keeps its memory of the episode in
    team: "NetworkSpec | None" = None  # the same network for the view "local"

    # How it is built. Stable-Baselines3 builds a stock network, which has none of these.
    module: Any = None  # a torch module, or what builds one. Ours have `first_weights` in its place
    # Flags of what builds the module, and where each is set. Each names the submodule that it adds.
    parts: Mapping[str, Callable[[Settings], bool]] = field(default_factory=dict)
    first_weights: Callable[[int, np.random.Generator], dict[str, Array]] | None = None  # for a number of rounds
    rounds: int = 0  # by default
    task_rounds: Mapping[str, int] = field(default_factory=dict)  # by task, where they differ from the default
    takes_rounds: bool = False  # whether a user may choose them
    has_prior: bool = False  # whether further weights are fitted to the env, and not trained
    can_start_from: Callable[[Weights], bool] | None = None  # None is a network that always trains from scratch
    builds_on: str | None = None  # another network that it can start from, whose weights `adapt` completes
    adapt: Callable[[Weights, Settings], dict[str, Array]] | None = None  # changes the first weights for an env
    differentiable: Differentiable | None = None

    # What trains it. A learner is named as "module.Class" of `agents.training`.
    learners: Mapping[str, str] = field(default_factory=dict)  # by algorithm
    tuned: Mapping[str, Hyperparameters] = field(default_factory=dict)  # by algorithm, for Stable-Baselines3's
    sb3_policies: Mapping[str, str] = field(default_factory=dict)  # by algorithm: a name in `agents.sb3`, or in SB3
    rounds_of: Callable[[Weights], int] | None = None  # where that policy takes `rounds`
    descent: Callable[[str, Settings, bool], Hyperparameters] | None = None  # for other algorithms: see `tuning.py`
    betas: tuple[float, float] = (0.9, 0.999)  # Adam's, in those
    longest_gradient: float = 0.5
    # For a network whose outputs are the action's own numbers, to clone it. The first is of torch, the module and
    # flat observations. It gives (rounds, B, action). The second gives a stock network's first weights, for a seed.
    action_outputs: Callable[[Any, Any, Array, str], Any] | None = None
    stock_weights: Callable[[Settings, int], dict[str, Array]] | None = None

    # Where it trains.
    reads_channel: bool = False  # whether the observation must show the channel
    sees_features: bool = False  # whether its inputs are the alignment features
    check_env: Callable[[Settings], None] | None = None  # refuses any other env that it does not suit
    is_default: Callable[[Settings], bool] | None = None  # whether it trains there when a user names no network

    @property
    def is_module(self) -> bool:
        """Whether it is plain torch, and so acts through torch too."""
        return self.act is None

    @property
    def is_stock(self) -> bool:
        return self.first_weights is None and not self.is_module

    @property
    def has_gradient(self) -> bool:
        """Whether it can climb the rate's own gradient, as the network of every shipped policy does."""
        return "direct" in self.learners

    def algorithms(self, control: str) -> list[str]:
        """Those that train it. In ours, a precoder is learned by its gradient alone, and none is cloned."""
        if control != "joint" or self.is_module:
            return list(self.learners)
        if self.differentiable:
            return ["direct"]
        return [name for name in self.learners if name != "clone"]

    def for_env(self, settings: Settings) -> "NetworkSpec":
        return self._with_parts(name for name, is_needed in self.parts.items() if is_needed(settings))

    def for_weights(self, names: Iterable[str]) -> "NetworkSpec":
        return self._with_parts(self.parts.keys() & {name.partition(".")[0] for name in names})

    def _with_parts(self, parts: Iterable[str]) -> "NetworkSpec":
        return replace(self, module=partial(self.module, **dict.fromkeys(parts, True))) if self.parts else self

    def new_weights(self, rounds: int | None, seed: int) -> dict[str, Array]:
        """The same for every algorithm with one seed, so that they share an untrained score."""
        assert self.first_weights is not None
        return self.first_weights(rounds or self.rounds, np.random.default_rng(seed))
