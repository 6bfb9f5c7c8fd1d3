"""An env's arguments."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gymnasium.spaces import Box, Dict, MultiDiscrete

from ..inputs.channels import AXES, Channels, resolve_channels, scenario_for
from ..inputs.scenario_files import ScenarioLike, scenario_values
from ..inputs.values import scenario_of
from ..model.parameters import FIELDS, plain_values
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.score import OBJECTIVES, WORST_CASES
from ..support.checks import brief, one_of, whole
from ..support.notices import warn
from .actions import CONTROLS, action_space
from .feeds import Draw, first_problem
from .layout import OBSERVATIONS, Layout

EPISODE_STEPS = 16
PRESETS: dict[str, dict[str, Any]] = {"paper": {}, "blocked": {"direct_blockage_db": 20.0}}
RESET_OPTIONS = ("problem", "draw")
DEFAULTS = {"observation": "flat", "objective": "sum_rate"}  # what stored arguments mean by leaving these out


class UnknownArgumentError(TypeError, ValueError):
    """Libraries such as TorchRL probe for a keyword by catching Python's own TypeError, and reading its words."""


class Playlist(NamedTuple):
    """The listed problems that an episode plays, if any, and the index of the first; None is a random one."""

    problems: Sequence[Problem] | None
    first: int | None


def env_values(scenario: ScenarioLike) -> dict[str, Any]:
    """The fields that `scenario` sets. They are all that an env takes from it, so a channel model in it is refused."""
    if isinstance(scenario, Scenario) and type(scenario) is not Scenario:
        if type(scenario).sample is not Scenario.sample:
            raise ValueError(
                f"scenario is a {type(scenario).__name__} with its own sample method, which would never be called: "
                "pass channels=scenario.sample in its place"
            )
        scenario = Scenario(**{name: getattr(scenario, name) for name in FIELDS})
    return scenario_values(scenario)


def _check_names(fields: Mapping[str, Any]) -> None:
    for name in fields.keys() - FIELDS:
        known = [*FIELDS, *(each for each in inspect.signature(Settings.parse).parameters if each != "fields")]
        try:
            one_of("scenario field", name, known)
        except ValueError as error:
            raise UnknownArgumentError(f"{error} (unexpected keyword argument {name!r})") from None


def _warn_of_lost_preset(scenario: ScenarioLike, preset: Mapping[str, Any], values: Mapping[str, Any]) -> None:
    """JSON turns a Scenario into a dict of every field, which then overrides what the object would have left alone."""
    if isinstance(scenario, Mapping) and scenario.keys() >= set(FIELDS):
        for name in (name for name in preset if values[name] == getattr(Scenario, name)):
            warn(
                f"scenario lists every field, so its {name}={values[name]} replaces the env id's {preset[name]}: "
                f"leave {name} out of it to keep the id's"
            )


@dataclass(frozen=True)
class Settings:
    """An env's arguments, checked."""

    scenario: Scenario
    control: str
    worst_case: str
    channels: Sequence[Problem] | None  # given as a list or as files
    observation: str = "flat"
    objective: str = "sum_rate"
    draw: Draw | None = None  # given as a function
    values: Mapping[str, Any] = field(default_factory=dict)  # the scenario values to apply to the function's problems

    @classmethod
    def parse(
        cls,
        scenario: ScenarioLike = None,
        control: str = "phases",
        worst_case: str = "bound",
        channels: Channels | Draw | None = None,
        preset: str = "paper",
        observation: str = "flat",
        objective: str = "sum_rate",
        **fields: Any,
    ) -> "Settings":
        _check_names(fields)
        options: dict[str, Any] = {
            "control": one_of("control", control, CONTROLS),
            "worst_case": one_of("worst_case", worst_case, WORST_CASES),
            "observation": one_of("observation", observation, OBSERVATIONS),
            "objective": one_of("objective", objective, OBJECTIVES),
        }
        base, values = PRESETS[one_of("preset", preset, PRESETS)], env_values(scenario) | scenario_values(fields)
        if channels is None:
            _warn_of_lost_preset(scenario, {name: base[name] for name in base.keys() - fields}, values)
            return cls(Scenario().replace(**base | values), channels=None, **options)
        if callable(channels):
            first = first_problem(channels, values)
            shaped = scenario_of(first.shape, {"phase_bits": first.phase_bits} | values)
            return cls(shaped, channels=None, draw=channels, values=values, **options)
        if isinstance(channels, Iterator):
            raise ValueError(
                "channels is an iterator, which cannot be seeded or replayed: pass a list, or a function draw(rng)"
            )
        if isinstance(channels, Mapping) and any(channels.get(role) for role in AXES):
            values = base | values  # bare arrays take everything else from the scenario; Problems are whole already
        problems = resolve_channels(channels, values)
        return cls(scenario_for(problems[0], values), channels=problems, **options)

    @property
    def given(self) -> bool:
        """Whether the channels are the user's."""
        return self.channels is not None or self.draw is not None

    @property
    def arguments(self) -> dict[str, Any]:
        """Arguments, as JSON can hold them, that make this env again when `channels` or `draw` is added to them."""
        values = vars(self.scenario)
        if self.given:
            values = {"switching_cost": self.scenario.switching_cost, **self.values}
            values |= {"num_ris": self.scenario.num_ris} if self.scenario.num_ris != 1 else {}
            values = {name: getattr(self.scenario, name) for name in values}  # as checked, so no arrays
        options = {name: getattr(self, name) for name in DEFAULTS if getattr(self, name) != DEFAULTS[name]}
        return (
            {"preset": "paper", "control": self.control, "worst_case": self.worst_case} | options | plain_values(values)
        )

    @property
    def layout(self) -> Layout:
        return Layout(*self.scenario.shape, self.scenario.switching_cost > 0)

    def observation_space(self) -> Box | Dict:
        return self.layout.space(self.observation)

    def action_space(self) -> Box | MultiDiscrete:
        return action_space(self.scenario.shape, self.control, self.scenario.phase_bits)

    def playlist(self, options: Mapping[str, Any] | None) -> Playlist:
        """What `reset(options=...)` asks to be played."""
        options = options or {}
        if not isinstance(options, Mapping):
            raise ValueError(f"options must be a dict, got {brief(options)}")
        for key in options:
            one_of("reset option", key, RESET_OPTIONS)
        if "problem" in options:
            problem, bits = options["problem"], self.scenario.phase_bits
            if not isinstance(problem, Problem) or problem.shape != self.scenario.shape:
                raise ValueError(
                    f"problem must be a Problem of shape (K, E, N, Nt) = {self.scenario.shape}, got {problem!r:.80}"
                )
            if problem.phase_bits not in (None, bits):
                raise ValueError(f"problem has phase_bits {problem.phase_bits}, and the env has {bits}")
            return Playlist([problem if problem.phase_bits == bits else replace(problem, phase_bits=bits)], 0)
        if "draw" not in options:
            return Playlist(self.channels, None)
        if self.channels is None:
            raise ValueError("the reset option draw needs an env made with channels= as Problems or files")
        return Playlist(self.channels, whole("draw", options["draw"], 0, len(self.channels) - 1))
