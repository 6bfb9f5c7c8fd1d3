"""The worst-case sum rate of Lemma 1 in torch, differentiable in the phases and the precoder."""

import math

import numpy as np
import torch
from scipy.optimize import linprog
from torch import Tensor

from ris_cf_env import Problem
from ris_cf_env.model.precoder import OVERLOAD_WIDTH
from ris_cf_env.model.problem import ESTIMATES, Batch, as_batch
from ris_cf_env.support.arrays import Array


def _abs2(values: Tensor) -> Tensor:
    return values.real**2 + values.imag**2


def _root(values: Tensor) -> Tensor:
    return (values + 1e-60).sqrt()  # a finite gradient at zero


def _capacities(batch: Batch, phasors: Tensor, precoder: Tensor, smoothing: float) -> Tensor:
    direct, cascaded, direct_radius, cascaded_radius, noise = (
        torch.as_tensor(getattr(batch, name), device=phasors.device) for name in (*ESTIMATES, "noise")
    )
    gain = noise.rsqrt()
    rows = (direct.conj() + (phasors[:, None, None] @ cascaded)[:, :, 0]) * gain[..., None]
    radius = (direct_radius + math.sqrt(phasors.shape[1]) * cascaded_radius) * gain
    heard, power = _abs2(rows @ precoder.mT), _abs2(precoder).sum(-1)
    apart = 1 - torch.eye(power.shape[1], dtype=power.dtype, device=power.device)
    interference, leak = (heard * apart).sum(-1), radius * _root(power @ apart)
    margin = (_root(heard.diagonal(dim1=1, dim2=2)) - radius * _root(power)).clamp(min=0)
    rounded = _root(interference + (smoothing * leak) ** 2) - smoothing * leak
    return torch.log1p(margin**2 / (1 + interference + leak * (leak + 2 * rounded))) / math.log(2)


def _lp_value(capacity: Tensor, links: Array, backhaul: Array, weights: Array) -> Tensor:
    """The backhaul LP's value, which is linear in the capacities with the LP's own prices."""
    values = capacity.detach().cpu().numpy()
    over = links @ values > backhaul
    if not over.any():
        return capacity @ capacity.new_tensor(weights)
    best = linprog(-weights, links[over], backhaul[over], bounds=np.stack([np.zeros_like(values), values], axis=1))
    return -best.fun - (capacity - capacity.detach()) @ capacity.new_tensor(best.upper.marginals)


def batch_rate(batch: Batch, phasors: Tensor, precoder: Tensor, smoothing: float = 0.0) -> Tensor:
    """Sum rates (B,) for phasors (B, E) and precoders (B, K, D). With `smoothing`, what `precode` climbs."""
    capacity = _capacities(batch, phasors.to(torch.complex128), precoder.to(torch.complex128), smoothing)
    links = (precoder != 0).reshape(*capacity.shape, batch.power.shape[1], -1).any(-1).mT.double()
    if not smoothing:
        return torch.stack(list(map(_lp_value, capacity, links.cpu().numpy(), batch.backhaul, batch.weights)))
    weights, backhaul = capacity.new_tensor(batch.weights), capacity.new_tensor(np.minimum(batch.backhaul, 1e9))
    width = OVERLOAD_WIDTH * smoothing * backhaul + 1e-12
    overload = width * torch.nn.functional.softplus(((links * capacity[:, None]).sum(-1) - backhaul) / width)
    return (weights * capacity).sum(-1) - ((links * weights[:, None]).amax(-1) * overload).sum(-1)


def worst_case_rate(problem: Problem, phases: Tensor, precoder: Tensor) -> Tensor:
    """`evaluate(problem, phases, precoder).sum_rate` as a tensor with gradients. It does not check the power limit."""
    for name, tensor, shape in (("phases", phases, problem.shape[1:2]), ("precoder", precoder, problem.direct.shape)):
        if tuple(tensor.shape) != shape:
            raise ValueError(f"{name} must have shape {shape}, got {tuple(tensor.shape)}")
    return batch_rate(as_batch(problem), torch.exp(1j * phases.double())[None], precoder.flatten(1)[None])[0]
