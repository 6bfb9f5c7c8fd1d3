"""What a scenario's values mean for a channel that is given, not drawn."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.drop import error_levels, limits
from ..model.portable import powers, squares
from ..model.problem import ESTIMATES, Problem, with_outage
from ..model.scenario import Scenario
from ..support.arrays import Array
from ..support.checks import whole
from ..support.notices import quietly
from .notation import COUNTS

# The scenario fields that mean something for a given channel, and the Problem field that each sets.
APPLIES = {
    "power_dbm": "power",
    "noise_dbm": "noise",
    "bandwidth_mhz": "backhaul",
    "backhaul_mbps": "backhaul",
    "backhaul_margin": "backhaul",
    "weights": "weights",
    "direct_error": "direct_radius",
    "cascaded_error": "cascaded_radius",
    "phase_bits": "phase_bits",
    "min_amplitude": "min_amplitude",
    "direct_blockage_db": "direct",
    "outage": "outage",
    "switching_cost": None,
}


def check_applies(values: Mapping[str, Any]) -> None:
    for name in values:
        if name not in APPLIES and name not in COUNTS.values():
            raise ValueError(f"{name} has no effect on given channels; these do: {', '.join(APPLIES)}")


def scenario_of(shape: tuple[int, int, int, int], values: Mapping[str, Any]) -> Scenario:
    """A scenario of this shape. Counts among the values must agree with it; `num_ris` shares out the elements."""
    check_applies(values)
    users, elements, aps, antennas = shape
    counts = {name: values[name] for name in COUNTS.values() if name in values}
    counts = {name: whole(name, count, 0) for name, count in counts.items()}
    surfaces = counts.get("num_ris", elements // counts["num_elements"] if counts.get("num_elements") else 1)
    sizes = {"num_users": users, "num_aps": aps, "num_antennas": antennas}
    sizes |= {"num_ris": surfaces, "num_elements": elements // max(surfaces, 1)}
    for name, count in counts.items():
        if count != sizes[name] or (
            name in ("num_ris", "num_elements") and surfaces * sizes["num_elements"] != elements
        ):
            raise ValueError(
                f"{name} is {count}, which has no effect on given channels and does not fit these: {users} users, "
                f"{aps} APs of {antennas} antennas, {elements} elements"
            )
    return Scenario().replace(**sizes | dict(values))


def scenario_for(problem: Problem, values: Mapping[str, Any]) -> Scenario:
    """A scenario of the problem's shape with the given values, which must be ones that apply to a given channel."""
    with quietly():  # `resolve_channels` has warned of these values
        own = {"phase_bits": problem.phase_bits, "min_amplitude": problem.min_amplitude, "outage": problem.outage}
        return scenario_of(problem.shape, own | dict(values))


def _norms(channel: Array) -> Array:
    """Each user's."""
    return np.sqrt(squares(channel).reshape(len(channel), channel[0].size).sum(1))


def _with_channel_values(problem: Problem, scenario: Scenario, changed: set[str]) -> Problem:
    """With the scenario's blockage and error levels, where they are among the `changed` fields."""
    sized = with_outage(problem, None)  # its radii are the errors' sizes
    through = powers(10.0, np.ravel(scenario.direct_blockage_db) / -20)
    direct = sized.direct * through[:, None, None]
    direct_level, cascaded_level = error_levels(scenario)
    direct_size = direct_level * _norms(direct) if "direct_radius" in changed else sized.direct_radius * through
    cascaded_size = cascaded_level * _norms(sized.cascaded) if "cascaded_radius" in changed else sized.cascaded_radius
    sized = replace(sized, direct=direct, direct_radius=direct_size, cascaded_radius=cascaded_size)
    return with_outage(sized, problem.outage)


def with_values(problems: Iterable[Problem], values: Mapping[str, Any]) -> list[Problem]:
    """The problems, with each field that the scenario values bear on worked out from them."""
    changed = {field for name in values if (field := APPLIES.get(name))}
    result = list[Problem]()
    for problem in problems:
        if not result:
            scenario = scenario_for(problem, values)
            fields: dict[str, Any] = limits(scenario) | {"phase_bits": scenario.phase_bits}
            fields = {name: value for name, value in fields.items() if name in changed}
        if not changed.isdisjoint(ESTIMATES):
            problem = _with_channel_values(problem, scenario, changed)
        if fields:
            problem = replace(problem, **fields)
        if "outage" in changed:
            problem = with_outage(problem, scenario.outage)
        result.append(problem)
    return result
