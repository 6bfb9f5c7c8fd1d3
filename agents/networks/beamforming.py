"""The beamforming inside the unrolled network: beams for given parameters, and the rates that they give.

The rows of G are g_k = direct_k + sum_m v_m cascaded_km. For gates x, AP scales s, uplink powers q and powers p:

    A_k    = diag_n(x_kn^2 s_n)
    m_k    = (G A_k G^H + diag(1 / q))^-1 e_k
    w_k    = sqrt(p_k) unit(A_k G^H m_k)      all scaled alike: the busiest AP is at `level` times its power limit
    r_k    = log(1 + SINR_k), by Lemma 1
    load_n = sum_k x_kn r_k / backhaul_n

This is regularised zero forcing on each user's own APs, which is the form that the optimal beams take: q and 1 / s are
their Lagrange multipliers. A half-open gate pays half the backhaul for a quarter of the weight, so it seldom pays.

It is written once for NumPy and torch (`xp`), in few calls: at the paper's size their number sets the time.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.observation import Observed
from ris_cf_env.support.arrays import Array

from .elements import reflections
from .layers import largest, log_features, relu

STATIC = 5  # features of a link that no round changes
_TINY = 1e-12
_LEAST_FLOOR = 1e-5  # a user's floor is at least this share of its channel's energy, which float32 can resolve


class Channels(NamedTuple):
    """A batch in float32. Each AP's limit is one, and so is each user's noise-plus-leakage floor."""

    direct: Any  # (B, K, D)
    cascaded: Any  # (B, E, K * D)
    static: Any  # (B, K, N, STATIC)
    noise: Any  # (B, K, 1)
    radius: Any  # (B, K, 1)
    weights: Any  # (B, K, 1), of mean one
    ridge: Any  # (B, K, 1): a trace of the channel's energy, which keeps twin users solvable
    power: Any  # (B, N, 1), over the largest
    backhaul: Any  # (B, N, 1) in nats
    min_amplitude: Any  # (B, 1, 1)
    identity: Any  # (K, K)
    others: Any  # (K, K): 1 - identity
    targets: Any  # (1, K, K, 1) complex: e_k
    antennas: Any  # (N, D): which belong to each AP
    over_users: Any  # (1, K): a mean, as a product
    over_aps: Any  # (1, N)


class PrecoderParameters(NamedTuple):
    """All that the beams depend on, besides the channel."""

    phasors: Any  # v (B, 1, E)
    gates: Any  # x (B, K, N), from 0 to 1
    scales: Any  # s (B, 1, N)
    uplink_powers: Any  # q (B, K, 1): the higher, the more the other beams avoid this user
    powers: Any  # p (B, K, 1)
    level: Any = 1.0  # (B, 1, 1): the share of its power limit that the busiest AP uses


class Directions(NamedTuple):
    rows: Any  # (B, K, D)
    coefficients: Any  # m (B, K, K)
    ungated: Any  # conj(G^H m_k), (B, K, D)
    beams: Any  # conj(A_k G^H m_k), (B, K, D)


class Scaled(NamedTuple):
    precoder: Any  # conj(w), (B, K, D)
    share: Any  # (B, K, N) of its user's beam that a link carries
    total: Any  # (B, K, 1): the beam's energy before it was scaled
    powers: Any  # (B, K, 1), as scaled
    power_used: Any  # (B, N, 1): the share of the power limit in use


class Transmission(NamedTuple):
    precoder: Any
    share: Any
    open_share: Any  # (B, K, N): about that share if its gate and scale were one
    user_power: Any  # (B, K, 1): each user's power
    interference: Any  # (B, K, 1), an amplitude
    sinr: Any  # (B, K, 1)
    rates: Any  # (B, K, 1) in nats
    power_used: Any
    load: Any  # (B, N, 1)


@lru_cache(maxsize=16)
def _constants(users: int, aps: int, antennas: int) -> tuple[Array, ...]:
    identity = np.eye(users, dtype=np.float32)
    means = (np.full((1, count), 1 / count, np.float32) for count in (users, aps))
    blocks = np.eye(aps, dtype=np.float32).repeat(antennas, axis=1)
    return identity, 1 - identity, identity.astype(np.complex64)[None, :, :, None], blocks, *means


def normalise_channels(seen: Observed, ap: Array | None = None) -> Channels:
    """With `ap` (B,), these are the local views of those APs, and each becomes a network of one AP."""
    size, users, elements, width = seen.cascaded.shape
    radius = seen.radius[..., None]
    power = (seen.power / seen.power.max(1, keepdims=True))[..., None]
    backhaul = seen.backhaul[..., None]
    floor = 1 + radius * radius * power.sum(1, keepdims=True)
    if ap is not None:
        power = np.take_along_axis(power, ap[:, None, None], 1)
        backhaul = np.take_along_axis(backhaul, ap[:, None, None], 1)
    aps = power.shape[1]
    constants = _constants(users, aps, width // aps)
    *_, antennas, over_users, _ = constants
    limits = antennas.T * power.mT
    parts = seen.cascaded.view(np.float32)
    direct = np.square(abs(seen.direct)) @ limits
    reflected = elements * np.einsum("bkmi,bkmi->bki", parts, parts) @ limits.repeat(2, axis=1)
    trace = _LEAST_FLOOR * (direct + reflected).sum(2, keepdims=True)
    noise = 1 / (floor + trace)
    weights = seen.weights[..., None] / (seen.weights[:, None] @ over_users.T)
    error = np.square(10 * seen.direct_radius[..., None]) * noise
    static = log_features(np, 0.1 * noise * direct, 0.1 * noise * reflected, 10 * noise, error, weights)
    scale = np.sqrt(noise * (power.mT @ antennas), dtype=np.float32)
    cascaded = np.empty((size, elements, users * width), np.complex64)
    out = cascaded.view(np.float32).reshape(size, elements, users, 2 * width)
    np.multiply(parts.swapaxes(1, 2), scale.repeat(2, axis=2)[:, None], out=out)
    nats = np.minimum(math.log(2) * backhaul + 1e-3, 1e4)
    columns = (noise, radius * np.sqrt(noise), weights, trace * noise, power, nats, seen.min_amplitude[:, None, None])
    return Channels(seen.direct * scale, cascaded, static, *(each.astype(np.float32) for each in columns), *constants)


def energy_by_ap(channels: Channels, values: Any) -> Any:
    """The energy (B, K, N) of values (B, K, D) at each AP."""
    sizes = abs(values)
    return (sizes * sizes) @ channels.antennas.T


def zero_force(xp: Any, channels: Channels, parameters: PrecoderParameters, first: bool = False) -> Directions:
    """The `first` parameters have no phasors, and give every user the same gates and so the same system."""
    rows = channels.direct
    if not first:
        reflected = reflections(xp, parameters.phasors, channels.min_amplitude) @ channels.cascaded
        rows = rows + reflected.reshape(rows.shape)
    mask = (parameters.gates * parameters.gates * parameters.scales) @ channels.antennas
    grams = (mask[:, : 1 if first else None, None] * rows[:, None]) @ rows.conj().mT[:, None]
    ridges = channels.identity * (1 / parameters.uplink_powers + channels.ridge)
    systems = grams + ridges[:, None]
    coefficients = xp.linalg.inv(systems)[:, 0].mT if first else xp.linalg.solve(systems, channels.targets)[..., 0]
    ungated = coefficients.conj() @ rows
    return Directions(rows, coefficients, ungated, ungated * mask)


def scale_to_power_limit(xp: Any, channels: Channels, parameters: PrecoderParameters, directions: Directions) -> Scaled:
    by_ap = energy_by_ap(channels, directions.beams)
    total = by_ap.sum(2, keepdims=True) + _TINY
    share = by_ap / total
    power_used = share.mT @ parameters.powers
    busiest = (largest(xp, power_used, 1) + _TINY) / parameters.level
    powers = parameters.powers / busiest
    return Scaled(directions.beams * xp.sqrt(powers / total + 1e-20), share, total, powers, power_used / busiest)


def compute_rates(xp: Any, channels: Channels, parameters: PrecoderParameters, directions: Directions) -> Transmission:
    precoder, share, total, powers, power_used = scale_to_power_limit(xp, channels, parameters, directions)
    user_power = (share @ channels.power) * powers + _TINY
    received = abs(directions.rows @ precoder.conj().mT)
    leaked = received * channels.others
    interference = xp.sqrt((leaked * leaked).sum(2, keepdims=True) + 1e-6)
    margin = relu(xp, received.diagonal(0, 1, 2)[..., None] - channels.radius * xp.sqrt(user_power))
    disturbance = interference + channels.radius * xp.sqrt(channels.others @ user_power + 1e-9)
    sinr = margin * margin / (disturbance * disturbance + channels.noise)
    rates = xp.log1p(sinr)
    open_share = energy_by_ap(channels, directions.ungated) / total
    load = parameters.gates.mT @ rates / channels.backhaul
    return Transmission(precoder, share, open_share, user_power, interference, sinr, rates, power_used, load)


def precoder_of(xp: Any, channels: Channels, parameters: PrecoderParameters) -> Any:
    """(B, K, D), over each AP's largest amplitude."""
    return scale_to_power_limit(xp, channels, parameters, zero_force(xp, channels, parameters)).precoder.conj()
