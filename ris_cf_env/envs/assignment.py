"""Changing an env's arguments after it is made, as a curriculum does."""

from typing import Any

import numpy as np

from ..model.drop import limits
from ..model.parameters import FIELDS
from ..model.scenario import Scenario
from ..support.notices import warn
from .knowledge import PILOT_DEFAULTS
from .settings import Settings, env_values

_ATTRIBUTES = ("scenario", "control", "worst_case", "observation", "objective", "channels", "knowledge")
_DERIVED = ("settings", "pilot_phases")
_ARGUMENTS = frozenset((*_ATTRIBUTES, *FIELDS, *PILOT_DEFAULTS, "preset"))
_TIGHT_BACKHAUL = 5.0  # bit/s/Hz; examples/benchmarks/tight_backhaul.py measures the loss around it


def _interface(settings: Settings) -> tuple[Any, ...]:
    """All that the spaces, and a team's agents, depend on."""
    scenario = settings.scenario
    return settings.layout, settings.observation, settings.control, scenario.phase_bits, scenario.num_ris


def _warn_of_tight_backhaul(settings: Settings) -> None:
    scenario = settings.scenario
    if settings.control == "phases" and 1 < scenario.num_users < 2 * scenario.num_aps:
        backhaul = settings.channels[0].backhaul if settings.channels else limits(scenario)["backhaul"]
        if 0 < np.median(backhaul) < _TIGHT_BACKHAUL:
            warn(
                f"the backhaul is only {np.median(backhaul):.2g} bit/s/Hz an AP, where the env's choice of links "
                'can lose more than 3% of the rate: with control="links" the agent chooses them'
            )


class Assignable:
    """An env on which an assigned argument is checked at once, and holds from the next reset.

    Until then the attribute reads as it is in force. A value that would change the spaces is refused.
    """

    settings: Settings
    scenario: Scenario
    control: str
    worst_case: str
    observation: str
    objective: Any
    channels: Any
    knowledge: str
    pilot_phases: Any

    def _take_arguments(self, arguments: dict[str, Any]) -> Settings:
        self._arguments, self._next = arguments, Settings.parse(**arguments)
        _warn_of_tight_backhaul(self._next)
        self._apply_settings()
        return self.settings

    def _apply_settings(self) -> bool:
        """Put what was assigned in force. Returns whether anything was."""
        if vars(self).get("settings") is self._next:
            return False
        vars(self).update(
            {name: getattr(self._next, name) for name in (*_ATTRIBUTES, "pilot_phases")}, settings=self._next
        )
        vars(self)["knowledge"] = self._next.knowledge.name
        return True

    def _assign(self, name: str, value: Any) -> None:
        changes = {name: value}
        if name == "scenario" and isinstance(value, Scenario):  # taken whole, even where it has a default
            env_values(value)
            changes = {
                key: getattr(value, key) for key in FIELDS if getattr(value, key) != getattr(self._next.scenario, key)
            }
        elif name == "scenario":
            changes = env_values(value)
        settings = Settings.parse(**self._arguments | changes)
        if _interface(settings) != _interface(self.settings):
            raise ValueError(f"{name} cannot be assigned this value, which would change the spaces: make a new env")
        _warn_of_tight_backhaul(settings)
        self._arguments, self._next = self._arguments | changes, settings

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and hasattr(self, "settings"):
            if name in _DERIVED:
                raise AttributeError(f"{name} follows from the env's arguments: assign those")
            # A subclass may have attributes of its own with names such as `weights`.
            if name in (_ARGUMENTS if type(self).__module__.startswith("ris_cf_env.") else _ATTRIBUTES):
                return self._assign(name, value)
        super().__setattr__(name, value)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Gymnasium's own would leave a Scenario field, which is no attribute, on the outermost wrapper."""
        if name in _ARGUMENTS and name not in vars(self):
            self._assign(name, value)
        elif force or hasattr(self, name):
            setattr(self, name, value)
        else:
            return False
        vars(self)["knowledge"] = self._next.knowledge.name
        return True
