"""The record of a network: how it is built and acts, what trains it, and where. It needs no torch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ris_cf_env.envs.actions import CONTROLS
from ris_cf_env.envs.settings import Settings
from ris_cf_env.support.arrays import Array

from .proposal import Differentiable
from .weights import Shapes, Weights

Hyperparameters = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class NetworkSpec:
    name: str  # stored policies hold it, so it never changes
    summary: str = ""  # for help texts

    # How a stored policy acts.
    act: Callable[..., Array]  # of the weights, flat observations (B, size) and the control
    expected_shapes: Callable[[Weights], Shapes]  # those of all the weights, at the size that some of them show
    version: int  # the oldest format of a policy's file that knows it
    controls: tuple[str, ...] = CONTROLS
    remembers: bool = False  # whether `act` also takes a dict, which it keeps its memory of the episode in
    team: "NetworkSpec | None" = None  # the same network for the view "local"

    # How it is built. Stable-Baselines3 builds a stock network, which has none of these.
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

    # Where it trains.
    reads_channel: bool = False  # whether the observation must show the channel
    sees_features: bool = False  # whether its inputs are the alignment features
    check_env: Callable[[Settings], None] | None = None  # refuses any other env that it does not suit
    is_default: Callable[[Settings], bool] | None = None  # whether it trains there when a user names no network

    @property
    def is_stock(self) -> bool:
        return self.first_weights is None

    @property
    def has_gradient(self) -> bool:
        """Whether it can climb the rate's own gradient, as the network of every shipped policy does."""
        return "direct" in self.learners

    def algorithms(self, control: str) -> list[str]:
        """Those that train it. A proposal's precoder is learned by its gradient alone, and none is cloned."""
        if control != "joint":
            return list(self.learners)
        if self.differentiable:
            return ["direct"]
        return [name for name in self.learners if name != "clone"]

    def new_weights(self, rounds: int | None, seed: int) -> dict[str, Array]:
        """The same for every algorithm with one seed, so that they share an untrained score."""
        assert self.first_weights is not None
        return self.first_weights(rounds or self.rounds, np.random.default_rng(seed))
