"""The virtual uplink inside the primal-dual network. One linear solve a user gives its beam, rate and gradients.

User k sends with power q_k, and AP n adds noise 1 / s_n. The rows of G are the users' channels. With gates x:

    A_k   = diag_n(x_kn^2 s_n)
    m_k   = (G A_k G^H + diag(1 / q))^-1 e_k
    error = m_kk / q_k = 1 / (1 + SINR_k)         at the best receiver on the user's own APs
    w_k   = sqrt(mu_k / m_kk) A_k G^H m_k         the downlink beam, for a weight mu_k on the user's rate

Where q and s are stationary for sum_k mu_k log(1 + SINR_k), these beams have the same SINRs in the downlink, and
1 / s_n is the multiplier of AP n's power limit. It is written once for NumPy and torch (`xp`).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.observation import Observed
from ris_cf_env.support.arrays import Array

from .elements import reflections
from .layers import energy, log_features

STATIC = 3  # features of a link that no round changes
_LEAST_FLOOR = 1e-6  # a user's floor is at least this share of its channel's energy, which float32 can resolve
_LEAST_ERROR = 1e-6
_LEAST_SLOPE = 1e-3


class Hops(NamedTuple):
    """A batch in float32. Each AP's limit is one, and so is each user's noise-plus-leakage floor."""

    direct: Any  # (B, K, D)
    outgoing: Any  # (B, K, E): from the elements to the users
    incoming: Any  # (B, E, D): from the APs to the elements, in rows of norm one
    outgoing_gains: Any  # (B, K, E): |outgoing|^2 over an AP's antennas
    static: Any  # (B, K, N, STATIC)
    weights: Any  # (B, K, 1), of mean one
    backhaul: Any  # (B, 1, N) in nats
    min_amplitude: Any  # (B, 1, 1)
    identity: Any  # (K, K)
    antennas: Any  # (N, D): which belong to each AP


class UplinkPoint(NamedTuple):
    """All that the beams depend on, besides the channel and the gates."""

    phasors: Any  # v (B, 1, E)
    powers: Any  # q (B, K, 1)
    scales: Any  # s (B, 1, N)
    priorities: Any  # mu (B, K, 1)


class Reception(NamedTuple):
    coefficients: Any  # m (B, K, K)
    beams: Any  # conj(A_k G^H m_k), (B, K, D)
    beam_gains: Any  # mu_k / m_kk, (B, K, 1)
    errors: Any  # (B, K, 1)
    rates: Any  # (B, K, 1) in nats
    slopes: Any  # (B, K, N): d rate_k / d log(x_kn^2)
    worth: Any  # (B, K, N): about the rate that a link adds, from shut to open
    link_power: Any  # (B, K, N) in the downlink
    ap_power: Any  # (B, 1, N)
    interference: Any  # (B, K, 1) in the downlink
    load: Any  # (B, 1, N): the share of the backhaul in use


def split_hops(cascaded: Array) -> tuple[Array, Array]:
    """Rows (B, K, E, D) as outgoing (B, K, E) times incoming (B, E, D).

    An element passes one wave on to every user, so this is exact for the envs' own channels. Of any others, it keeps
    the part along the strongest user's row.
    """
    parts = cascaded.view(np.float32)
    strongest = np.vecdot(parts, parts).argmax(1)
    size, elements = strongest.shape
    incoming = cascaded[np.arange(size)[:, None], strongest, np.arange(elements)]
    incoming /= np.linalg.norm(incoming, axis=2, keepdims=True) + 1e-20
    return np.vecdot(incoming[:, None], cascaded), incoming


def prepare(seen: Observed) -> Hops:
    _, users, width = seen.direct.shape
    aps = seen.power.shape[1]
    antennas = np.eye(aps, dtype=np.float32).repeat(width // aps, axis=1)
    amplitudes = np.sqrt(seen.power / seen.power.max(1, keepdims=True), dtype=np.float32)[:, None] @ antennas
    direct = seen.direct * amplitudes
    outgoing, incoming = split_hops(seen.cascaded)
    incoming *= amplitudes
    direct_gains = energy(direct) @ antennas.T
    reflected_gains = energy(outgoing) @ (energy(incoming) @ antennas.T)
    trace = _LEAST_FLOOR * (direct_gains + outgoing.shape[2] * reflected_gains).sum(2, keepdims=True)
    floor = seen.floor[..., None].astype(np.float32) + trace
    outgoing *= floor**-0.5
    weights = (seen.weights / seen.weights.mean(1, keepdims=True)).astype(np.float32)[..., None]
    return Hops(
        direct=direct * floor**-0.5,
        outgoing=outgoing,
        incoming=incoming,
        outgoing_gains=energy(outgoing) * (aps / width),
        static=log_features(np, 0.1 * direct_gains / floor, 0.3 * reflected_gains / floor, weights),
        weights=weights,
        backhaul=np.minimum(math.log(2) * seen.backhaul + 1e-2, 1e4, dtype=np.float32)[:, None],
        min_amplitude=seen.min_amplitude[:, None, None].astype(np.float32),
        identity=np.eye(users, dtype=np.float32),
        antennas=antennas,
    )


def _real_product(xp: Any, real: Any, values: Any) -> Any:
    """real @ complex values, at half the cost of a complex product."""
    if xp is np:
        return (real @ values.view(np.float32)).view(np.complex64)
    return xp.view_as_complex((real @ xp.view_as_real(values).flatten(2)).unflatten(2, (-1, 2)))


def receive(xp: Any, hops: Hops, point: UplinkPoint, gates: Any) -> Reception:
    size, users, aps = gates.shape
    rows = hops.direct + (hops.outgoing * reflections(xp, point.phasors, hops.min_amplitude)) @ hops.incoming
    by_ap = rows.reshape(size, users, aps, -1).swapaxes(1, 2)
    grams = (by_ap @ by_ap.conj().mT).reshape(size, aps, -1)
    mask = gates * gates * point.scales
    ridges = 1 / point.powers
    systems = _real_product(xp, mask, grams).reshape(size, users, users, users) + (hops.identity * ridges)[:, None]
    coefficients = xp.linalg.solve(systems, (hops.identity + 0j)[None, :, :, None])[..., 0]
    errors = (coefficients.diagonal(0, 1, 2).real[..., None] * ridges).clip(_LEAST_ERROR, 1)
    rates = -xp.log(errors)
    inverse = ridges / errors  # 1 / m_kk
    ungated = coefficients.conj() @ rows
    by_mask = (energy(ungated) @ hops.antennas.T) * inverse  # d rate_k / d mask_kn
    slopes = mask * by_mask
    beam_gains = point.priorities * inverse
    link_power = point.priorities * mask * slopes
    return Reception(
        coefficients=coefficients,
        beams=ungated * (mask @ hops.antennas),
        beam_gains=beam_gains,
        errors=errors,
        rates=rates,
        slopes=slopes,
        worth=xp.log1p(point.scales * by_mask / (1 - slopes).clip(_LEAST_SLOPE, None)),
        link_power=link_power,
        ap_power=link_power.sum(1, keepdims=True),
        interference=((energy(coefficients) * (1 - hops.identity)).mT @ beam_gains) * ridges * ridges,
        load=(rates.mT @ gates) / hops.backhaul,
    )


def phase_gradient(hops: Hops, received: Reception, link_factors: Any) -> Any:
    """d sum_k mu_k rate_k / d conj(v), (B, 1, E), with the part through each link times its factor (B, K, N)."""
    beams = received.beams * ((received.beam_gains * link_factors) @ hops.antennas)
    by_rows = (received.coefficients.mT @ beams).conj()
    return ((by_rows @ hops.incoming.mT) * hops.outgoing).sum(1, keepdims=True).conj()


def downlink_precoder(received: Reception) -> Any:
    """(B, K, D), over each AP's largest amplitude. An AP may be over its limit."""
    return (received.beams * received.beam_gains**0.5).conj()
