"""The network that decides phases alone: rounds of alignment, steered by a small graph network over the AP-user links.

With rows g_k = direct_k + sum_m v_m cascaded_km, each round takes the phasors v to

    w_k   = G_k^H (G_k G_k^H + I)^-1 e_k        zero forcing; G_k is every row, weighed by k's gates and uplink powers
    h_kn  = tanh(W h_kn + W' mean_n h + W'' mean_k h)     after h_kn has taken in the magnitudes of g_kn and w_kn
    out   = A h_kn + b                          a link's gate and gain, and the constants below
    grad  = sum_kn gain_kn weight_k d log(1 + SINR_k) / d conj(v), through AP n's beam, + c * previous
    u     = grad / rms(grad) + momentum * u
    v     = unit(u + inertia * v)

With lossy elements the rows use their amplitudes, and the gradient is turned as `elements.py` says.

No weight has an axis of users, APs, antennas or elements, and the graph network sees only magnitudes. So the output
follows any permutation of those, and turning an element's channel turns its phase back.

It is written once for NumPy and torch (`xp`): torch trains it, and NumPy decides several times faster.
"""

from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.actions import phase_action
from ris_cf_env.envs.observation import Observed, read_observations
from ris_cf_env.support.arrays import Array

from .elements import reflections, turn_for_loss
from .layers import Shapes, Weights, energy, graph_shapes, random_weights
from .proposal import Proposal

ROUNDS = 4
WIDTH = 32
_STATIC = 6  # features of a link that no round changes
_DYNAMIC = 6  # the others
# What the graph network sets on each link. The second is pooled over a user's links, and the last three over all.
_GATE, _UPLINK, _GAIN, _MOMENTUM, _INERTIA, _SWITCHING = range(_OUTPUTS := 6)


class PhaseInputs(NamedTuple):
    """A batch in float32. Each user's channels are over the root of its noise-plus-leakage floor."""

    direct: Any  # (B, K, D)
    cascaded: Any  # (B, K, E, D)
    static: Any  # (B, K, N, _STATIC)
    weights: Any  # (B, K), of mean one
    previous: Any  # (B, E)
    switching: Any  # (B, 1): the switching charge's weight on one element
    min_amplitude: Any  # (B, 1)
    identity: Any  # (K, K)


def _log(xp: Any, values: Any) -> Any:
    return 0.25 * xp.log(values + 1e-5)


def prepare(seen: Observed) -> PhaseInputs:
    size, users, elements, width = seen.cascaded.shape
    aps = seen.power.shape[1]
    floor = seen.floor
    scale = (floor**-0.5).astype(np.float32)[..., None]
    amplitude = np.sqrt(seen.power / seen.power.max(-1, keepdims=True), dtype=np.float32).repeat(width // aps, axis=1)
    scale = scale * amplitude[:, None]
    direct = seen.direct * scale
    cascaded = seen.cascaded * scale[:, :, None]
    parts = cascaded.view(np.float32).reshape(size, users, elements, aps, 2 * width // aps)
    mean_weight = seen.weights.mean(-1, keepdims=True)
    static = np.empty((size, users, aps, _STATIC), np.float32)
    static[..., 0] = _log(np, energy(direct).reshape(size, users, aps, -1).sum(-1))
    static[..., 1] = _log(np, elements * np.einsum("bkmna,bkmna->bkn", parts, parts))
    static[..., 2] = (1 / floor)[..., None]
    static[..., 3] = (seen.weights / mean_weight - 1)[..., None]
    static[..., 4] = (users / (users + seen.backhaul / 4))[:, None]
    static[..., 5] = (seen.switching_cost / (1 + seen.switching_cost))[:, None, None]
    weights = (seen.weights / mean_weight).astype(np.float32)
    switching = (seen.switching_cost[:, None] / (2 * max(elements, 1) * mean_weight)).astype(np.float32)
    min_amplitude = seen.min_amplitude[:, None].astype(np.float32)
    identity = np.eye(users, dtype=np.float32)
    return PhaseInputs(direct, cascaded, static, weights, seen.previous.copy(), switching, min_amplitude, identity)


def weight_shapes(rounds: int, width: int) -> Shapes:
    own: Shapes = {"bias": (width,), "knobs": (width, _OUTPUTS), "knob_bias": (rounds, _OUTPUTS)}
    return graph_shapes(_STATIC, _DYNAMIC, rounds, width) | own


def expected_shapes(weights: Weights) -> Shapes:
    return weight_shapes(*weights["round_bias"].shape)


def can_start_from(weights: Weights) -> bool:
    return bool(weights["round_bias"].shape == (ROUNDS, WIDTH))


def first_weights(rounds: int, rng: np.random.Generator) -> dict[str, Array]:
    """Random, with no hint of the heuristic."""
    # Small outputs start every gate half open; large random ones trap some seeds in a poor optimum.
    return random_weights(weight_shapes(rounds, WIDTH), rng, 0.6, knobs=0.1)


def _zero_force(xp: Any, inputs: PhaseInputs, rows: Any, gates: Any) -> tuple[Any, Any, Any]:
    """Regularised zero forcing in which user k weighs AP n by gates[k, n].

    Returns the coefficients (B, K, K) of the rows that make each beam, the conjugated beams (B, K, D), and each
    user's mean square error (B, K), which is 1 / (1 + SINR).
    """
    size, users, aps = gates.shape
    gated = (rows.reshape(size, 1, users, aps, -1) * gates[:, :, None, :, None]).reshape(size, users, users, -1)
    grams = gated @ rows.conj().mT[:, None]
    # The small relative ridge keeps float32 sound at very high SNR.
    grams = grams * (1 + 1e-5 * inputs.identity) + inputs.identity
    coefficients = xp.linalg.solve(grams, (inputs.identity + 0j)[None, :, :, None])
    beams = (coefficients.conj().mT @ gated)[:, :, 0]
    return coefficients[..., 0], beams, abs((coefficients[..., 0].real * inputs.identity).sum(-1)) + 1e-12


def update_links(
    xp: Any, weights: Weights, inputs: PhaseInputs, phasors: Any, state: Any, outputs: Any, index: int
) -> tuple[Any, ...]:
    """The links' new state (B, K, N, width) on the channel that `phasors` make, and the beams' parts."""
    size, users, aps, _ = inputs.static.shape
    rows = inputs.direct + (reflections(xp, phasors, inputs.min_amplitude)[:, None, None] @ inputs.cascaded)[:, :, 0]
    uplink = xp.exp(2 * xp.tanh(outputs[..., _UPLINK].sum(-1) / aps))[..., None]  # how much other beams avoid this user
    gates = xp.exp(4 * xp.tanh(outputs[..., _GATE]))
    coefficients, beams, error = _zero_force(xp, inputs, rows * uplink, gates)
    by_ap = energy(beams).reshape(size, users, aps, -1).sum(-1)
    total = by_ap.sum(-1)[..., None] + 1e-30
    share = by_ap / total
    gain = energy(rows).reshape(size, users, aps, -1).sum(-1)
    ones = xp.ones_like(share)
    snr = ((1 - error[..., None]) / uplink) ** 2 / (total + 1e-12)  # the user's SNR with a beam of unit power
    logs = _log(xp, xp.stack([gain, share, snr * ones, gates, gain.sum(-1)[..., None] * ones], -1))
    features = xp.concatenate([logs, share[..., None]], -1)
    hidden = features @ weights["dynamic"] + inputs.static @ weights["static"] + state @ weights["memory"]
    hidden = xp.tanh(hidden + weights["round_bias"][index])
    by_user = hidden.sum(2) @ weights["user"] / aps + weights["bias"]
    by_ap = hidden.sum(1) @ weights["ap"] / users
    pooled = by_user[:, :, None] + by_ap[:, None]
    return xp.tanh(hidden @ weights["link"] + pooled), coefficients * uplink.mT, beams / error[..., None]


def first_state(xp: Any, weights: Weights, inputs: PhaseInputs) -> tuple[Any, Any]:
    """The links' state and outputs before the first round."""
    zeros = xp.zeros_like(inputs.static[..., :1])
    return zeros * weights["bias"], zeros * weights["knob_bias"][0]


def decide(xp: Any, weights: Weights, inputs: PhaseInputs) -> Any:
    """Phasors (B, E) of modulus at most one."""
    size, users, aps, _ = inputs.static.shape
    phasors = inputs.previous
    velocity = xp.zeros_like(phasors)
    state, outputs = first_state(xp, weights, inputs)
    for index in range(len(weights["round_bias"])):
        state, coefficients, beams = update_links(xp, weights, inputs, phasors, state, outputs, index)
        outputs = state @ weights["knobs"] + weights["knob_bias"][index]
        # With every gain at one, `gradient` is the gradient of the weighted sum of log(1 + SINR) by the phasors.
        gains = outputs[..., _GAIN] * inputs.weights[..., None]
        beams = (beams.reshape(size, users, aps, -1) * gains[..., None]).reshape(beams.shape)
        gradient = (inputs.cascaded @ (coefficients.mT @ beams).conj()[..., None]).sum(1)[..., 0].conj()
        shared = outputs.sum((1, 2)) / (users * aps)
        gradient = turn_for_loss(gradient, inputs.min_amplitude)
        gradient = gradient + xp.exp(shared[:, _SWITCHING, None]) * inputs.switching * inputs.previous
        gradient = gradient * (energy(gradient).sum(-1)[:, None] / max(gradient.shape[1], 1) + 1e-20) ** -0.5
        velocity = gradient + xp.tanh(shared[:, _MOMENTUM, None]) * velocity
        target = velocity + shared[:, _INERTIA, None] * phasors
        phasors = target * (energy(target) + 1e-3) ** -0.5
    return phasors


def propose(xp: Any, weights: Weights, inputs: PhaseInputs) -> Proposal:
    return Proposal(decide(xp, weights, inputs))


def act(weights: Weights, flat: Array, control: str) -> Array:
    """Its pairs have a length of one, where a proposal's may be shorter."""
    seen = read_observations(flat)
    return phase_action(np.angle(decide(np, weights, prepare(seen))), seen.phase_bits)
