"""What a design is worth. An objective is a name, or a function of a Problem and a design's Evaluation."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from ..support.arrays import Array
from ..support.checks import brief, number, one_of
from .evaluation import Evaluation, Scores
from .parameters import Parameters
from .problem import Problem

Function = Callable[[Problem, Evaluation], float]
Objective = str | Function


@dataclass(frozen=True, kw_only=True)
class EnergyEfficiency:
    """An objective: the weighted sum rate in Mbit/s, over the watts that the network draws.

    An AP with no link sleeps, and draws nothing. `objective="energy_efficiency"` means these defaults.
    They are the project's own choice, and not measurements of any hardware.
    """

    name: ClassVar[str] = "energy_efficiency"
    unit: ClassVar[str] = "Mbit/J"

    amplifier_efficiency: float = 0.4  # watts sent for each watt drawn
    antenna_w: float = 0.2  # for each antenna of an AP that is awake
    backhaul_w: float = 0.825  # for each AP that is awake
    backhaul_w_per_gbps: float = 0.25
    element_w: float = 0.005
    fixed_w: float = 0.0  # for the whole network
    bandwidth_mhz: float | None = None  # None is the env's; a Problem has none, so outside an env it is 10

    def __post_init__(self) -> None:
        ranges = {"amplifier_efficiency": (1e-6, 1.0), "bandwidth_mhz": (1e-6, 1e5)}
        for name in (each.name for each in fields(EnergyEfficiency)):
            if name != "bandwidth_mhz" or self.bandwidth_mhz is not None:
                object.__setattr__(self, name, number(name, getattr(self, name), *ranges.get(name, (0, 1e12))))

    def __call__(self, problem: Problem, evaluation: Evaluation) -> float:
        awake = evaluation.links.any(axis=1)
        return float(self._ratio(evaluation.sum_rate, evaluation.power, evaluation.backhaul_load, awake, problem.shape))

    def _ratio(self, sum_rate: Any, power: Any, load: Any, awake: Any, shape: tuple[int, ...]) -> Any:
        """Of one design or a batch, in NumPy or torch. The APs are the last axis, and `shape` is (K, E, N, Nt)."""
        _, elements, _, antennas = shape
        mhz = self.bandwidth_mhz or Parameters.bandwidth_mhz
        aps = power / self.amplifier_efficiency + awake * (antennas * self.antenna_w + self.backhaul_w)
        aps = aps + load * (mhz / 1000 * self.backhaul_w_per_gbps)
        watts = aps.sum(-1) + (elements * self.element_w + self.fixed_w)
        return mhz * sum_rate / (watts + (watts == 0))  # a network that draws nothing delivers nothing


RATE_OBJECTIVES = ("sum_rate", "min_rate")  # those that the kernels maximise themselves
_FUNCTIONS: dict[str, Function] = {EnergyEfficiency.name: EnergyEfficiency()}
OBJECTIVES = (*RATE_OBJECTIVES, *_FUNCTIONS)


class ObjectiveError(ValueError):
    """A user's objective failed. `slot` is the design's place in its batch."""

    slot = 0


def objective_function(objective: Objective) -> Function | None:
    """The function to call, or None for the two rates."""
    return _FUNCTIONS.get(objective) if isinstance(objective, str) else objective


def rate_objective(objective: Objective) -> str:
    """The rate for which the backhaul is shared and the built-in precoder is chosen."""
    return "min_rate" if objective == "min_rate" else "sum_rate"


def objective_name(objective: Objective) -> str:
    """A function is known by its attribute `name`, if it has one, or else by its own or its class's name."""
    if isinstance(objective, str):
        return objective
    inner = getattr(objective, "func", objective)  # of a partial
    return str(getattr(objective, "name", None) or getattr(inner, "__name__", type(inner).__name__))


def objective_unit(objective: Objective) -> str:
    """A function's is its attribute `unit`, or empty."""
    function = objective_function(objective)
    return "bit/s/Hz" if function is None else str(getattr(function, "unit", ""))


def check_objective(objective: Any, bandwidth_mhz: float | None = None) -> Objective:
    """The objective to use. An env gives its bandwidth, which energy efficiency then takes."""
    if not callable(objective):
        one_of("objective", objective, OBJECTIVES)
    elif isinstance(objective, type):
        raise ValueError(f"objective is the class {objective.__name__}: pass an instance, {objective.__name__}()")
    function = objective_function(objective)
    if bandwidth_mhz is None or not isinstance(function, EnergyEfficiency):
        return objective
    if function.bandwidth_mhz not in (None, bandwidth_mhz):
        raise ValueError(f"objective has bandwidth_mhz={function.bandwidth_mhz:g}, and the env has {bandwidth_mhz:g}")
    return objective if bandwidth_mhz == Parameters.bandwidth_mhz else replace(function, bandwidth_mhz=bandwidth_mhz)


def plain_objective(objective: Objective) -> Objective:
    """The name that gives this objective in an env of its bandwidth, or the function itself if no name does."""
    if type(objective) is EnergyEfficiency and replace(objective, bandwidth_mhz=None) == EnergyEfficiency():
        return EnergyEfficiency.name
    return objective


def objective_from_record(record: Mapping[str, Any]) -> EnergyEfficiency:
    """From the form in which an env's spec holds it: its name and its fields."""
    constants = dict(record)
    if constants.pop("name", None) != EnergyEfficiency.name:
        raise ValueError(
            f'objective is a dict without "name": "{EnergyEfficiency.name}". JSON cannot hold an objective of your '
            "own: pass it again, as in gym.make(spec, objective=...)"
        )
    for name in constants:
        one_of("constant of the objective", name, [each.name for each in fields(EnergyEfficiency)])
    return EnergyEfficiency(**constants)


def stored_objective(objective: Objective, store: str) -> str:
    """The name to write into `store`, such as "a dataset"."""
    if isinstance(plain := plain_objective(objective), str):
        return plain
    raise ValueError(
        f"objective {objective_name(objective)!r} is given as a function, which {store} cannot store: "
        f"use one of the names {', '.join(OBJECTIVES)}"
    )


def call_objective(function: Function, problem: Problem, evaluation: Evaluation, searching: bool = False) -> float:
    """The function's value, which must be finite.

    A search may meet -inf, as in log(0), or a design with no rate at all, as in 0 / 0. Both just rank last.
    """
    cause = None
    try:
        value: Any = function(problem, evaluation)
    except Exception as error:
        cause = error
        fault = f"raised {type(error).__name__}: {error}"
    else:
        scalar = value.item() if getattr(value, "shape", None) == () else value
        is_number = isinstance(scalar, int | float) and not isinstance(scalar, bool)
        if is_number and (math.isfinite(scalar) or (searching and scalar == -math.inf)):
            return float(scalar)
        fault = f"must return one finite number, and returned {brief(scalar)}"
    if searching and not evaluation.rates.any():
        return -math.inf
    rates = brief([float(f"{rate:.3g}") for rate in evaluation.rates])
    raise ObjectiveError(f"objective {objective_name(function)!r} {fault}, at the rates {rates}") from cause


def batch_values(
    function: Function, scores: Scores, shape: tuple[int, ...], problem: Callable[[int], Problem]
) -> Array:
    """The values (B,) of scored designs. `problem(b)` is slow, and energy efficiency needs only their `shape`."""
    if type(function) is EnergyEfficiency:
        return function._ratio(scores.sum_rate, scores.power, scores.backhaul_load, scores.links.any(axis=2), shape)
    values = np.empty(len(scores.value))
    for b in range(len(values)):
        try:
            values[b] = call_objective(function, problem(b), scores.evaluation(b))
        except ObjectiveError as error:
            error.slot = b
            raise
    return values


@contextmanager
def naming_draw(draw: str | Callable[[int], str]) -> Iterator[None]:
    """Add to an objective's error which draw it met: a text, or a function of the slot in the batch."""
    try:
        yield
    except ObjectiveError as error:
        error.args = (f"{error}, on {draw if isinstance(draw, str) else draw(error.slot)}",)
        raise
