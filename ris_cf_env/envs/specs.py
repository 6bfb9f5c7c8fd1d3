"""Env specs that rebuild the env as it now is, and mean the same after `to_json` and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gymnasium.envs.registration import EnvSpec

from ..inputs.site_files import SiteInSpec
from ..model.objectives import EnergyEfficiency, objective_record
from ..model.plain import plain
from ..model.scenario import Scenario
from ..model.site import Site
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

    def _update_spec(self, changes: Mapping[str, Any]) -> None:
        """A wrapper keeps the copy that it made when it was first asked for its spec."""
        if self._spec is not None:
            self.spec = replace(self._spec, kwargs={**self._spec.kwargs, **changes})


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return plain(env_values(value))
    if isinstance(value, Site):
        return SiteInSpec.of(value)
    if type(value) is EnergyEfficiency:
        return objective_record(value)
    return plain(value)
