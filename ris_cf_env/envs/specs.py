"""Env specs that mean the same after `to_json` and back."""

from dataclasses import replace
from typing import Any

from gymnasium.envs.registration import EnvSpec

from ..model.plain import plain
from ..model.scenario import Scenario
from .settings import env_values


class KeepsPlainSpec:
    """An env whose spec holds a Scenario as the fields that it sets. JSON would list them all, over the id's."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and replace(spec, kwargs={name: _plain(value) for name, value in spec.kwargs.items()})


def _plain(value: Any) -> Any:
    return plain(env_values(value) if isinstance(value, Scenario) else value)
