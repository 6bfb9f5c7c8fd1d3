"""Changing an env's arguments after it is made, as a curriculum does."""

import difflib
import functools
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..inputs.notation import COUNTS
from ..inputs.site_files import SiteInSpec
from ..model.drop import limits
from ..model.objectives import EnergyEfficiency
from ..model.parameters import FIELDS
from ..model.plain import plain
from ..model.scenario import Scenario
from ..model.site import Site
from ..support.notices import warn
from .feeds import SHARED_FIELDS
from .knowledge import PILOT_DEFAULTS
from .on_site import REPLACED_FIELDS, SITE_ARGUMENTS
from .settings import Settings, env_values

_ATTRIBUTES = ("scenario", "control", "worst_case", "observation", "objective", "channels", "knowledge")
_DERIVED = ("settings", "pilot_phases")
_ARGUMENTS = (*_ATTRIBUTES, *FIELDS, *PILOT_DEFAULTS, *SITE_ARGUMENTS, "delay", "preset")
SETTING_NAMES = frozenset((*_ARGUMENTS, *_DERIVED))
_FIXED = ("max_episode_steps", "num_threads")  # arguments of `gym.make` and `gym.make_vec`
_TRUE_OF_GIVEN_CHANNELS = (*COUNTS.values(), *SHARED_FIELDS, "switching_cost")
_UNIT = re.compile(r"_(dbm|db|mhz|mbps|kmh|ms|m)$")
_ABSENT = object()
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


def _is_slip_for(name: str, argument: str) -> bool:
    """Whether `name` is the argument with a letter or two wrong, or with its unit wrong or missing."""
    name = name.lower()
    if _UNIT.sub("", name) == _UNIT.sub("", argument):
        return True
    return abs(len(name) - len(argument)) <= 2 and difflib.SequenceMatcher(None, name, argument).ratio() > 0.8


def _mistake(name: str) -> str | None:
    """What is wrong with a new attribute's name that looks meant to change the env, and would not."""
    if name in _FIXED:
        return f"{name} is fixed once the env is made: make a new env with {name}="
    if slips := [argument for argument in (*_ARGUMENTS, *_FIXED) if _is_slip_for(name, argument)]:
        meant = difflib.get_close_matches(name.lower(), slips, n=1, cutoff=0)[0]
        return f"the env has no argument {name!r} to assign: did you mean {meant!r}?"
    return None


def check_new_attribute(name: str) -> None:
    if mistake := _mistake(name):
        raise ValueError(mistake)


def _parse(arguments: dict[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """The settings, and the arguments with each file's contents in its place, so that none is read twice."""
    scenario = arguments.get("scenario")
    values = env_values(scenario)
    kept = arguments | {"scenario": values}
    settings = Settings.parse(**(arguments if isinstance(scenario, Scenario) else kept))  # it may warn of an object
    if arguments.get("site") is not None:
        kept["site"] = settings.site
    if settings.kept_channels is not None:
        kept["channels"] = settings.kept_channels
    return settings, kept


def _for_spec(value: Any) -> Any:
    """An argument in a form that means the same after the spec's `to_json` and back."""
    if isinstance(value, Scenario):  # JSON would list every field, over the env id's
        return plain(env_values(value))
    if isinstance(value, Site):
        return SiteInSpec.of(value)
    if type(value) is EnergyEfficiency:
        return {"name": value.name, **vars(value)}
    return plain(value)


def _flagging(init: Callable[..., None]) -> Callable[..., None]:
    """The same `__init__`, during which the env's `_in_init` is true."""

    @functools.wraps(init)
    def flagged(self: "Assignable", /, *args: Any, **kwargs: Any) -> None:
        before = self._in_init
        self._in_init = True
        init(self, *args, **kwargs)
        self._in_init = before

    return flagged


class _ArgumentReader:
    """Reads an argument as an attribute. Unlike a property, it gives way to a subclass's own attribute.

    A `__getattr__` would do the same, but it slows every other attribute, and so each step.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: "Assignable | None", owner: Any) -> Any:
        if env is not None and self._name in vars(env):
            return vars(env)[self._name]
        later_bases = super(Assignable, owner if env is None else env)
        if hasattr(later_bases, self._name):  # a mixin's own
            return getattr(later_bases, self._name)
        if env is None:
            return self
        if "settings" not in vars(env):
            raise AttributeError(f"{self._name} is not set until the env's __init__ has run")
        return env._argument(self._name)

    def __set__(self, env: "Assignable", value: Any) -> None:
        """Only a subclass's own attribute gets here, past `Assignable.__setattr__`."""
        vars(env)[self._name] = value

    def __delete__(self, env: "Assignable") -> None:
        vars(env).pop(self._name, None)


class Assignable:
    """An env on which an assigned argument is checked at once, and holds from the next reset.

    `settings` and the attributes below read as they are in force. `_next` is what the next reset puts in force, and is
    `settings` itself unless an assignment is pending. The spec, and fields such as `power_dbm`, read as last assigned.
    A value that would change the spaces is refused.

    What a subclass sets in its `__init__` or its class body is its own attribute, even under a field's name. After
    `__init__`, an assignment means the same whoever makes it.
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
    _in_init = False
    _spec: EnvSpec | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        owner = next(base for base in cls.__mro__ if "__init__" in vars(base))
        if owner is cls or not issubclass(owner, Assignable):  # any other is flagged already
            cls.__init__ = _flagging(cls.__init__)  # type: ignore[method-assign]

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and replace(spec, kwargs={name: _for_spec(value) for name, value in spec.kwargs.items()})

    def _take_arguments(self, arguments: dict[str, Any]) -> Settings:
        self._next, self._arguments = _parse(arguments)
        _warn_of_tight_backhaul(self._next)
        self._apply_settings()
        return self.settings

    def _apply_settings(self) -> bool:
        """Put what was assigned in force. Returns whether anything was."""
        settings = self._next
        if vars(self).get("settings") is settings:
            return False
        attributes = {name: getattr(settings, name) for name in (*_ATTRIBUTES, "pilot_phases")}
        vars(self).update(attributes, settings=settings, knowledge=settings.knowledge.name)
        return True

    def _changes(self, name: str, value: Any) -> dict[str, Any]:
        """An assignment as arguments of the env."""
        if name != "scenario":
            return {name: value}
        values = env_values(value)
        if not isinstance(value, Scenario):
            return values
        # An object is taken whole, even where it has a default.
        return {key: getattr(value, key) for key in FIELDS if getattr(value, key) != getattr(self._next.scenario, key)}

    def _assign(self, name: str, value: Any) -> None:
        changes = self._changes(name, value)
        settings, arguments = _parse(self._arguments | changes)
        if _interface(settings) != _interface(self.settings):
            raise ValueError(f"{name} cannot be assigned this value, which would change the spaces: make a new env")
        _warn_of_tight_backhaul(settings)
        self._arguments = arguments
        self._next = settings
        if self._spec is not None:  # a wrapper keeps the copy that it made when it was first asked for its spec
            self.spec = replace(self._spec, kwargs={**self._spec.kwargs, **changes})

    def _has_own(self, name: str) -> bool:
        in_class = getattr(type(self), name, _ABSENT)
        return name in vars(self) or not (in_class is _ABSENT or isinstance(in_class, _ArgumentReader))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_") or "settings" not in vars(self):
            return super().__setattr__(name, value)
        if name in _DERIVED:
            raise AttributeError(f"{name} follows from the env's arguments: assign those")
        if name in _ATTRIBUTES:
            return self._assign(name, value)
        if self._in_init:
            return super().__setattr__(name, value)
        if self._has_own(name):
            if name in self._arguments:
                warn(
                    f"{name} is an attribute of {type(self).__name__}'s own, so assigning it leaves the env's argument "
                    f"as it is: to change a field, assign scenario={{{name!r}: ...}}"
                )
        elif name in _ARGUMENTS:
            return self._assign(name, value)
        elif Assignable in type(self).__bases__:
            check_new_attribute(name)
        elif mistake := _mistake(name):  # a user's subclass may mean it
            warn(f"{mistake} (If {name} is {type(self).__name__}'s own attribute, set it first in __init__.)")
        super().__setattr__(name, value)

    def _argument(self, name: str) -> Any:
        """One that is no attribute, as last assigned."""
        settings = self._next
        if name == "preset":
            return self._arguments.get(name, "paper")
        if name in SITE_ARGUMENTS and settings.site is None:
            raise AttributeError(f"{name} has a meaning only on a site")
        if name in REPLACED_FIELDS and settings.site is not None:
            raise AttributeError(f"{name} has no meaning on a site: {REPLACED_FIELDS[name]}")
        if name not in FIELDS:
            return getattr(settings, name)
        if settings.given and name not in (*_TRUE_OF_GIVEN_CHANNELS, *self._arguments, *self._arguments["scenario"]):
            raise AttributeError(f"{name} is not set, so the given channels decide it: see the env's problem")
        return getattr(settings.scenario, name)

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(self, name)

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As Gymnasium's. Its wrappers pass `force=False`, and leave a name that nobody has on the outermost."""
        if name in _ARGUMENTS and name not in vars(self):
            self._assign(name, value)
            return True
        if not self._has_own(name):
            check_new_attribute(name)
            warn(f"{name} is no argument of the env, so setting it changes nothing in the env")
            if not force:
                return False
        setattr(self, name, value)
        return True


for _name in set(_ARGUMENTS) - set(_ATTRIBUTES):
    setattr(Assignable, _name, _ArgumentReader(_name))
