"""Env specs that rebuild the env as it now is, and mean the same after `to_json` and back."""

import gc
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ..model.objectives import EnergyEfficiency, objective_record
from ..model.plain import plain
from ..model.scenario import Scenario
from .settings import env_values


class KeepsPlainSpec:
    """An env whose spec holds a Scenario as the fields that it sets. JSON would list them all, over the id's."""

    _spec: EnvSpec | None = None
    _spec_was_read = False  # since it last changed. Only then can a wrapper hold a copy

    @property
    def spec(self) -> EnvSpec | None:
        self._spec_was_read = True
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and replace(spec, kwargs={name: _plain(value) for name, value in spec.kwargs.items()})

    def _update_spec(self, changes: Mapping[str, Any]) -> None:
        if self._spec is None:
            return
        self.spec = replace(self._spec, kwargs={**self._spec.kwargs, **changes})
        if self._spec_was_read and isinstance(self, gym.Env):  # vector wrappers keep no copy
            for wrapper in _wrappers_around(self):
                wrapper._cached_spec = None
            self._spec_was_read = False


def _wrappers_around(env: gym.Env) -> Iterator[gym.Wrapper]:
    """Gymnasium gives an env no way to reach its wrappers, so this looks through every object. That is slow."""
    for candidate in gc.get_objects():
        inner = candidate
        while issubclass(type(inner), gym.Wrapper):  # `isinstance` would wake lazy proxies
            inner = vars(inner).get("env")
        if inner is env and candidate is not env:
            yield candidate


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return plain(env_values(value))
    if type(value) is EnergyEfficiency:
        return objective_record(value)
    return plain(value)
