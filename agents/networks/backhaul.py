"""The rates (B, K) that the backhaul carries, in torch. AP n's load is sum_k gates[n, k] rate_k."""

import torch
from torch import Tensor

from ris_cf_env.model.relaxed import scheduled_rates

_TOLERANCE = 1e-9  # within which a constraint is active
_TIE = 1e-4  # the weight of a tie between users, against a constraint
# For each unit of smoothing.
_ROUNDING = 0.4
_LEAK = 0.2


def loads(gates: Tensor, rates: Tensor) -> Tensor:
    return (gates @ rates[..., None])[..., 0]


def lp_rates(capacity: Tensor, gates: Tensor, backhaul: Tensor, weights: Tensor) -> Tensor:
    """The scorer's own solution of the LP, which is found on the CPU in double precision."""
    rates = _solved(*(tensor.cpu().double() for tensor in (capacity, gates, backhaul, weights)))
    return rates.to(capacity.dtype).to(capacity.device)


def _solved(capacity: Tensor, gates: Tensor, backhaul: Tensor, weights: Tensor) -> Tensor:
    """The solution's gradient is that of the linear equations that hold there.

    Those are: a user at its capacity or at zero, a full AP, and two users whom the fair tie-break made equal.
    """
    arrays = (tensor.detach().numpy() for tensor in (capacity, gates, backhaul, weights))
    rates = capacity.new_tensor(scheduled_rates(*arrays))
    load = loads(gates, rates)
    capped = rates >= capacity - _TOLERANCE
    free = ~capped & (rates > _TOLERANCE)
    full = load >= backhaul - _TOLERANCE
    users = torch.eye(rates.shape[1], dtype=rates.dtype)
    tied = (free[:, :, None] & free[:, None] & ((rates[:, :, None] - rates[:, None]).abs() < _TOLERANCE)).double()
    ties = _TIE * (users * tied.sum(2, keepdim=True) - tied)
    equations = torch.cat([users * ~free[..., None], gates.detach() * full[..., None], ties], 1)
    sides = torch.cat([capacity * capped, -load * full, torch.zeros_like(rates)], 1)
    return rates + loads(torch.linalg.pinv(equations, rtol=1e-12), sides - sides.detach())


def equal_rates(capacity: Tensor, gates: Tensor, backhaul: Tensor, weights: Tensor) -> Tensor:
    """Each capacity, up to the rate that the backhaul can carry to every user of non-zero weight at once."""
    count = loads(gates, (weights > 0).to(gates.dtype))
    used = count > 0
    share = torch.where(used, backhaul.clamp(max=1e9) / torch.where(used, count, 1), torch.inf)
    return capacity.minimum(share.amin(1, keepdim=True))


def smooth_rates(capacity: Tensor, gates: Tensor, backhaul: Tensor, smoothing: float) -> Tensor:
    """Each capacity, cut by the overload of its user's fullest AP, with the kink at a full load rounded.

    A little of what is cut still counts. Without that, a full backhaul would leave the phases no gradient.
    """
    excess = 1 - 1 / (loads(gates, capacity) / (backhaul + 1e-3) + 1e-3)
    cut = (excess + (excess * excess + (_ROUNDING * smoothing) ** 2).sqrt()).clamp(0, 2) / 2
    return capacity * (1 - (1 - _LEAK * smoothing) * (gates * cut[..., None]).amax(1))
