"""Problems as torch tensors, and the scorer's objectives on them with gradients."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ris_cf_env import EnergyEfficiency, Problem, problem_from_observation
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.model.objectives import Objective, check_objective, objective_function, objective_name
from ris_cf_env.model.portable import squares
from ris_cf_env.model.problem import Batch, as_batch
from ris_cf_env.support.checks import number
from ris_cf_env.support.notices import warn

from .backhaul import equal_rates, loads, lp_rates, smooth_rates
from .elements import amplitudes

SMOOTHING = 0.1  # our own training's. From here up, no exact LP is mixed into the rates.


def _root(values: Tensor) -> Tensor:
    tiny = 1e-60 if values.dtype == torch.float64 else 1e-30
    return (values + tiny).sqrt()  # a finite gradient at zero


def check_differentiable(objective: Objective) -> None:
    function = objective_function(check_objective(objective))
    if function is not None and type(function) is not EnergyEfficiency:
        raise ValueError(
            f"objective {objective_name(objective)!r} is a function, which has no gradient: "
            'use "sum_rate", "min_rate", "energy_efficiency" or an EnergyEfficiency'
        )


@dataclass(frozen=True, eq=False, repr=False)
class ProblemBatch:
    """B Problems of one shape, as tensors. The fields are Problem's, with the batch first.

    It is made in double precision: see `to`. It has no `phase_bits`: any phases are scored as they are given.
    """

    direct: Tensor  # (B, K, N, Nt) complex
    cascaded: Tensor  # (B, K, E, N, Nt) complex
    direct_radius: Tensor  # (B, K)
    cascaded_radius: Tensor  # (B, K)
    power: Tensor  # (B, N) watts
    noise: Tensor  # (B, K) watts
    backhaul: Tensor  # (B, N) bit/s/Hz
    weights: Tensor  # (B, K)
    min_amplitude: Tensor  # (B,)
    bandwidth_mhz: float | None = None  # for energy efficiency. None is the objective's own, or else 10
    _bandwidth_lost: bool = False  # whether it comes from an env whose bandwidth nobody gave

    @classmethod
    def from_problems(cls, problems: Iterable[Problem], bandwidth_mhz: float | None = None) -> "ProblemBatch":
        """From one or more Problems of the same shape."""
        listed = [problems] if isinstance(problems, Problem) else list(problems)
        batches = [as_batch(problem) for problem in listed]
        shapes = {problem.shape for problem in listed}
        if len(shapes) != 1:
            raise ValueError(f"problems must be one or more of the same shape, got the shapes {sorted(shapes)}")
        if bandwidth_mhz is not None:
            bandwidth_mhz = number("bandwidth_mhz", bandwidth_mhz, 1e-6, 1e5)
        joined = Batch(*map(np.concatenate, zip(*batches, strict=True)))
        return replace(as_tensors(joined), bandwidth_mhz=bandwidth_mhz)

    @classmethod
    def from_observations(cls, observations: Any, bandwidth_mhz: float | None = None) -> "ProblemBatch":
        """From raw observations that show the channel: one or a batch, flat or dict, arrays or tensors.

        They do not show the env's `bandwidth_mhz`, which energy efficiency needs.
        """
        if isinstance(observations, Tensor):
            observations = observations.detach().cpu()
        problems = map(problem_from_observation, np.atleast_2d(as_flat(observations)))
        return replace(cls.from_problems(problems, bandwidth_mhz), _bandwidth_lost=bandwidth_mhz is None)

    def to(self, device: torch.device | str, dtype: torch.dtype | None = None) -> "ProblemBatch":
        """The same batch on a torch device. `dtype=torch.float32` gives single precision, which "mps" always gets.

        "mps" cannot solve complex systems, so `zero_forcing` does not run there.
        """
        if dtype is None:
            dtype = torch.float32 if torch.device(device).type == "mps" else self.noise.dtype
        if dtype not in (torch.float32, torch.float64):
            raise ValueError(f"dtype must be torch.float32 or torch.float64, got {dtype}")
        moved: dict[str, Any] = {}
        for name, field in vars(self).items():
            if isinstance(field, Tensor):
                moved[name] = field.to(dtype.to_complex() if field.is_complex() else dtype).to(device)
        return replace(self, **moved)

    @property
    def shape(self) -> tuple[int, ...]:
        """(B, K, E, N, Nt)."""
        return tuple(self.cascaded.shape)

    def __len__(self) -> int:
        return len(self.direct)

    def __repr__(self) -> str:
        return "ProblemBatch(size={}, users={}, elements={}, aps={}, antennas={})".format(*self.shape)

    def rows(self, phases: Tensor) -> Tensor:
        """Each user's effective row (B, K, N, Nt) at `phases` (B, E), in the units of `direct`."""
        return self._rows(phases)[0]

    def hops(self) -> tuple[Tensor, Tensor]:
        """The cascaded channel's two factors: AP to element (B, E, N, Nt), and element to user (B, K, E).

        `cascaded[b, k, e]` is `to_user[b, k, e] * to_element[b, e]`, and each `to_element[b, e]` has a norm of one.
        Where an estimate's error or a user's own model breaks that form, they keep the part along the strongest row.
        """
        rows = self.cascaded.flatten(3)
        parts = torch.view_as_real(rows.resolve_conj())  # whose norm is many times quicker than a complex one
        strengths = parts.flatten(3).norm(dim=3, keepdim=True)
        strongest = strengths.argmax(1, keepdim=True)
        lengths = strengths.take_along_dim(strongest, 1)
        to_element = rows.take_along_dim(strongest, 1) / lengths.where(lengths > 0, 1)
        return to_element[:, 0].unflatten(2, self.shape[3:]), (rows * to_element.conj()).sum(3)

    def value(
        self,
        phases: Tensor,
        precoder: Tensor,
        gates: Tensor | None = None,
        objective: Objective = "sum_rate",
        smoothing: float = 0.0,
    ) -> Tensor:
        """The objective (B,) under Lemma 1's worst case. With no smoothing and no gates it is `evaluate(...).value`.

        phases: (B, E) in radians.
        precoder: (B, K, N, Nt). Its squared magnitudes are watts. An AP over its power limit is scaled down to it,
            as in joint control.
        gates: (B, N, K) from 0 for a shut link to 1 for an open one. A link with gate x sends x times its part of the
            precoder, and takes x times that part's power and its user's rate from its AP.
        objective: "sum_rate", "min_rate", "energy_efficiency" or an `EnergyEfficiency`.
        smoothing: from 0 to 1; 0.1 is good for training. It softens the kinks, and keeps a gradient where the
            backhaul is full. The value is then no longer a rate to report.
        """
        check_differentiable(objective)
        smoothing = number("smoothing", smoothing, 0, 1)
        precoder = self._checked("precoder", precoder, self.direct.shape, real=False)
        gates = self._gates(gates) * (precoder != 0).any(3).mT
        power = sent_power(precoder, gates)
        precoder = precoder * (gates * (power / self.power).clamp(min=1).rsqrt()[..., None]).mT[..., None]
        capacity = self._capacities(phases, precoder.flatten(2), smoothing)

        rates = smooth_rates(capacity, gates, self.backhaul, smoothing) if smoothing else capacity
        if smoothing < SMOOTHING:
            exact = (equal_rates if objective == "min_rate" else lp_rates)(capacity, gates, self.backhaul, self.weights)
            rates = exact.lerp(rates, smoothing / SMOOTHING)
        if objective == "min_rate":
            rates = rates.masked_fill(self.weights == 0, 1e30)
            return -smoothing * torch.logsumexp(-rates / smoothing, 1) if smoothing else rates.amin(1)
        total = (self.weights * rates).sum(1)
        function = objective_function(check_objective(objective, self.bandwidth_mhz))
        if not isinstance(function, EnergyEfficiency):
            return total
        if self._bandwidth_lost and self.bandwidth_mhz is None and function.bandwidth_mhz is None:
            warn(
                "observations do not show the bandwidth, so energy efficiency assumes 10 MHz: "
                "give the env's, as in from_observations(observations, bandwidth_mhz=10)"
            )
        awake = 1 - (1 - gates).prod(2)
        return function._ratio(total, power.minimum(self.power), loads(gates, rates), awake, self.shape[1:])

    def zero_forcing(self, phases: Tensor, gates: Tensor | None = None) -> Tensor:
        """A precoder (B, K, N, Nt): regularised zero forcing on each user's open links, with gradients.

        Users' powers follow their weights, and the busiest AP is at its limit. Give `value` the same `gates`.
        """
        rows, radius = self._rows(phases)
        gates = self._gates(gates)
        share = self.weights / self.weights.sum(1, keepdim=True)
        floor = self.noise + radius**2 * self.power.sum(1, keepdim=True)  # with the channel error's leakage
        amplitude = self.power.sqrt()[:, None, :, None]
        served = (gates.shape[1] * share).sqrt() * gates.amax(1)  # no beam avoids a user with no link
        rows = rows * amplitude * (served / floor.sqrt())[..., None, None]
        gated = (rows[:, None] * gates.mT[:, :, None, :, None]).flatten(3)  # (B, K, K, D): all rows, on user k's links
        identity = torch.eye(share.shape[1], dtype=rows.dtype, device=rows.device)
        ridge = 1e-12 if share.dtype == torch.float64 else 1e-5  # twin users stay solvable at any SNR
        grams = gated @ gated.mH * (1 + ridge * identity) + identity
        beams = (gated.mH @ torch.linalg.solve(grams, identity[None, :, :, None])).reshape(rows.shape)
        beams = beams * (share.sqrt() / _root(squares(beams).sum((2, 3))))[..., None, None] * amplitude
        return beams / _root((sent_power(beams, gates) / self.power).amax(1))[:, None, None, None]

    def _checked(self, name: str, values: Any, shape: tuple[int, ...], real: bool = True) -> Tensor:
        tensor = values if isinstance(values, Tensor) else torch.tensor(np.array(values))
        if tensor.shape != shape:
            raise ValueError(f"{name} must have shape {tuple(shape)}, got {tuple(tensor.shape)}")
        if (real and tensor.is_complex()) or not tensor.isfinite().all():
            raise ValueError(f"{name} must be finite {'real numbers' if real else 'numbers'}")
        return tensor.to(self.noise.dtype if real else self.direct.dtype).to(self.noise.device)

    def _gates(self, gates: Tensor | None) -> Tensor:
        size, users, _, aps, _ = self.shape
        if gates is None:
            return self.noise.new_ones(size, aps, users)
        gates = self._checked("gates", gates, (size, aps, users))
        if gates.min() < 0 or gates.max() > 1:
            raise ValueError(f"gates must be from 0 to 1, got {gates.min():.3g} to {gates.max():.3g}")
        return gates

    def _rows(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        """The effective rows, and the radius (B, K) of the error on each."""
        phases = self._checked("phases", phases, (len(self), self.shape[2]))
        sizes = amplitudes(torch, phases, self.min_amplitude[:, None])
        reflected = (sizes * torch.exp(1j * phases))[:, None, None] @ self.cascaded.flatten(3)
        radius = self.direct_radius + _root((sizes * sizes).sum(1, keepdim=True)) * self.cascaded_radius
        return self.direct.conj() + reflected.reshape(self.direct.shape), radius

    def _capacities(self, phases: Tensor, precoder: Tensor, smoothing: float) -> Tensor:
        """log2(1 + SINR) by Lemma 1, for precoders (B, K, D). Smoothing softens its kink at no interference."""
        rows, radius = self._rows(phases)
        gain = self.noise.rsqrt()
        received = squares((rows.flatten(2) * gain[..., None]) @ precoder.mT)
        radius = radius * gain
        power = squares(precoder).sum(-1)
        others = 1 - torch.eye(power.shape[1], dtype=power.dtype, device=power.device)
        interference = (received * others).sum(-1)
        leak = radius * _root(power @ others)
        margin = (_root(received.diagonal(dim1=1, dim2=2)) - radius * _root(power)).clamp(min=0)
        rounded = _root(interference + (smoothing * leak) ** 2) - smoothing * leak
        return torch.log1p(margin**2 / (1 + interference + leak * (leak + 2 * rounded))) / math.log(2)


def sent_power(precoder: Tensor, gates: Tensor) -> Tensor:
    """Each AP's watts (B, N). Counting x of a link's power, not x squared, keeps small gates from passing it free."""
    return (squares(precoder).sum(3).mT * gates).sum(2)


def as_tensors(batch: Batch) -> ProblemBatch:
    """A copy of the kernels' batch, which a simulator overwrites."""
    tensors: dict[str, Any] = {name: torch.tensor(array) for name, array in batch._asdict().items()}
    aps = batch.power.shape[1]
    by_ap = {name: tensors[name].unflatten(-1, (aps, batch.direct.shape[2] // aps)) for name in ("direct", "cascaded")}
    return ProblemBatch(**tensors | by_ap)


def worst_case_rate(problem: Problem, phases: Tensor, precoder: Tensor) -> Tensor:
    """`evaluate(problem, phases, precoder).sum_rate` as a tensor with gradients. It does not check the power limit.

    `ProblemBatch.value` does the same for a batch, and for other objectives.
    """
    batch = as_tensors(as_batch(problem)).to(phases.device)
    for name, tensor, shape in (("phases", phases, problem.shape[1:2]), ("precoder", precoder, problem.direct.shape)):
        batch._checked(name, tensor, shape, real=False)
    return replace(batch, power=batch.power * math.inf).value(phases[None], precoder[None])[0]
