"""Scoring a run as it goes, on episodes from the end of the training stream, which no stage reaches."""

from dataclasses import replace

import numpy as np

from oracle.benchmark.players import Player, play, policy_player
from oracle.benchmark.row_specs import method_rows, standing_rows
from ris_cf_env.model.seeds import MAX_INDEX
from ris_cf_env.support.arrays import Array

from ..networks.policy import Policy
from .learner import RunSpec

ORACLE = "fast"
_EPISODE_STEPS = 4
_MOST_STEPS, _FEWEST_STEPS, _NUMBERS = 256, 32, 2**22  # large observations get fewer steps


class Validation:
    def __init__(self, run: RunSpec, thrifty: bool) -> None:
        """A run that began in checkpoint format 1 is not `thrifty`: it keeps the episodes that it was scored on."""
        recipe, settings = run.recipe, run.recipe.settings
        if not settings.ties_steps:
            recipe = replace(recipe, steps=min(_EPISODE_STEPS, recipe.steps) if settings.draw else _EPISODE_STEPS)
        most = min(_MOST_STEPS, max(_NUMBERS // sum(settings.layout.sizes), _FEWEST_STEPS)) if thrifty else _MOST_STEPS
        size = min(most, run.schedule.totals[0] // 64)  # a short run should not wait for it
        indices = range(MAX_INDEX, MAX_INDEX - max(2, size // recipe.steps), -1)
        self._recipe, self._episodes = recipe, [recipe.episode("training", run.seed, index) for index in indices]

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
