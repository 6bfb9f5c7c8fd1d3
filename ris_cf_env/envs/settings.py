"""An env's arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..inputs.channels import Channels, resolve_channels, scenario_for
from ..inputs.scenario_files import ScenarioLike, scenario_values
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..model.score import WORST_CASES
from ..support.checks import one_of, whole
from .actions import CONTROLS
from .observation import Layout

EPISODE_STEPS = 16
PRESETS: dict[str, dict[str, Any]] = {"paper": {}, "blocked": {"direct_blockage_db": 20.0}}


@dataclass(frozen=True)
class Settings:
    """An env's arguments, checked."""

    scenario: Scenario
    control: str
    worst_case: str
    channels: Sequence[Problem] | None

    @classmethod
    def parse(
        cls,
        scenario: ScenarioLike = None,
        control: str = "phases",
        worst_case: str = "bound",
        channels: Channels | None = None,
        preset: str = "paper",
        **fields: Any,
    ) -> "Settings":
        one_of("control", control, CONTROLS)
        one_of("worst_case", worst_case, WORST_CASES)
        values = PRESETS[one_of("preset", preset, PRESETS)] | scenario_values(scenario) | scenario_values(fields)
        if channels is None:
            return cls(Scenario().replace(**values), control, worst_case, None)
        problems = resolve_channels(channels, values)
        return cls(scenario_for(problems[0], values), control, worst_case, problems)

    @property
    def layout(self) -> Layout:
        return Layout(*self.scenario.shape, self.scenario.switching_cost > 0)

    def playlist(self, options: Mapping[str, Any] | None) -> tuple[Sequence[Problem] | None, int | None]:
        """The given problems that `reset(options=...)` plays, if any, and the index of the first."""
        options = options or {}
        for key in options:
            one_of("reset option", key, ("problem", "draw"))
        if "problem" in options:
            problem, bits = options["problem"], self.scenario.phase_bits
            if not isinstance(problem, Problem) or problem.shape != self.scenario.shape:
                raise ValueError(
                    f"problem must be a Problem of shape (K, E, N, Nt) = {self.scenario.shape}, got {problem!r:.80}"
                )
            if problem.phase_bits not in (None, bits):
                raise ValueError(f"problem has phase_bits {problem.phase_bits}, and the env has {bits}")
            return [problem if problem.phase_bits == bits else replace(problem, phase_bits=bits)], 0
        if "draw" not in options:
            return self.channels, None
        if self.channels is None:
            raise ValueError("the reset option draw needs an env made with channels=")
        return self.channels, whole("draw", options["draw"], 0, len(self.channels) - 1)
