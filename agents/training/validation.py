"""Scoring a run as it goes, on channels that it does not train on.

Drawn ones come from the end of the training stream, which no stage reaches. Of listed ones, the last are held out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oracle import Dataset
from oracle.benchmark.players import Player, play, policy_player
from oracle.benchmark.row_specs import method_rows, standing_rows
from oracle.running.episodes import Recipe
from ris_cf_env.model.seeds import MAX_INDEX
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.notices import warn

from ..networks.policy import Policy
from .learner import RunSpec

ORACLE = "fast"
_EPISODE_STEPS = 4
_MOST_STEPS = 256
_FEWEST_STEPS = 32
_MOST_NUMBERS = 2**22  # of all the observations, so large ones get fewer steps
_TRAINING_STEPS = 64  # for each step of validation, at least: a short run should not wait for it
_HOLD_OUT_ONE_IN = 5


def count_to_hold_out(recipe: Recipe) -> int:
    if recipe.channels is None:
        return 0
    count = min(len(recipe.channels) // _HOLD_OUT_ONE_IN, _MOST_STEPS + recipe.settings.delay)
    if count <= recipe.settings.delay:
        least = _HOLD_OUT_ONE_IN * (recipe.settings.delay + 1)
        warn(f"channels has under {least} Problems, so none is held out: validation plays the training ones")
        return 0
    return count


def _with_channels(recipe: Recipe, part: slice) -> Recipe:
    assert recipe.channels is not None
    return replace(recipe, settings=replace(recipe.settings, channels=recipe.channels[part]))


def _without_held_out(dataset: Dataset, recipe: Recipe, held_out: int) -> Dataset:
    """A dataset that was made from the same listed channels plays them in order."""
    assert recipe.channels is not None
    if dataset.manifest.get("channels") != recipe.stored.channels:
        return dataset
    count = (len(recipe.channels) - held_out - recipe.settings.delay) // dataset.manifest["steps"]
    episodes = dataset.episodes[dataset.episodes < count]
    if not len(episodes):
        raise ValueError("dataset has only episodes that play the channels held out for validation: use shorter ones")
    return Dataset(dataset._manifest, episodes)


def training_recipe(recipe: Recipe, held_out: int) -> Recipe:
    return _with_channels(recipe, slice(-held_out)) if held_out else recipe


def training_part(run: RunSpec, held_out: int) -> RunSpec:
    """The run as its learner may see it."""
    if not held_out:
        return run
    dataset = None if run.dataset is None else _without_held_out(run.dataset, run.recipe, held_out)
    return replace(run, recipe=training_recipe(run.recipe, held_out), dataset=dataset)


class Validation:
    def __init__(
        self, recipe: Recipe, seed: int, held_out: int, training_steps: int | None = None, heeds_size: bool = True
    ) -> None:
        """A run that began in checkpoint format 1 did not heed the observation's size, and keeps its episodes."""
        settings = recipe.settings
        steps = _MOST_STEPS if training_steps is None else min(_MOST_STEPS, training_steps // _TRAINING_STEPS)
        if heeds_size:
            steps = min(steps, max(_MOST_NUMBERS // sum(settings.layout.sizes), _FEWEST_STEPS))
        playable = held_out - settings.delay
        if held_out:
            recipe = replace(_with_channels(recipe, slice(-held_out, None)), steps=min(recipe.steps, playable))
        elif not settings.steps_belong_together:
            recipe = replace(recipe, steps=min(_EPISODE_STEPS, recipe.steps) if settings.draw else _EPISODE_STEPS)
        count = max(2, steps // recipe.steps)
        indices: Sequence[int] = range(MAX_INDEX, MAX_INDEX - count, -1)
        if held_out:  # each at most once
            indices = range(min(count, playable // recipe.steps))
        self._recipe = recipe
        self._episodes = [recipe.episode("training", seed, index) for index in indices]

    def _means(self, player: Player) -> Array:
        return np.array([np.mean(play("validation", player, episode).rewards) for episode in self._episodes])

    def score(self, policy: Policy) -> Array:
        """The mean reward of each episode."""
        return self._means(policy_player(policy, view=policy.view))

    def yardsticks(self) -> dict[str, Array]:
        """The mean rewards of the simple rows, which neither learn nor search, and of the oracle."""
        simple = standing_rows(self._recipe).items()
        rows = {name: row for name, row in simple if row.setting is None or row.sees != "channel"}
        rows |= method_rows([ORACLE], self._recipe, None)
        return {name: self._means(row.players[0]) for name, row in rows.items()}
