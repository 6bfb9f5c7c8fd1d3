"""The network for a hidden channel: rounds of alignment on a belief, steered by a graph network over the links.

The belief gives each user's expected row g_k = direct_k + sum_m v_m cascaded_km, and the energy of what is unknown of
that row, x_k = v U_k v^H + rest_k. Each round takes the phasors v to

    S       = (G diag(s) G^H + diag(c x + 1 / q))^-1          so that 1 + SINR_k = q_k / S_kk
    h_kn    = tanh(W h_kn + W' mean_n h + W'' mean_k h)       after h_kn has taken in those magnitudes
    s, c, q = from A h_kn + b                                 AP scales, ridges and virtual uplink powers
    grad    = sum_k weight_k d log(1 + SINR_k) / d conj(v), with a learned gain on each link's part and on x_k's
    v       = unit(grad / rms(grad) + momentum * last direction + inertia * v)

In joint control one more round sets s, c, q and the users' powers for the beams S G. It is written once for NumPy and
torch (`xp`).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from oracle.optimisers.estimation.mixture import Belief
from ris_cf_env import Measurements, measurements_from_observation
from ris_cf_env.envs.actions import pairs, phase_action
from ris_cf_env.envs.knowledge import KNOWLEDGE
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.portable import squares
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from .elements import amplitudes
from .layers import Shapes, Weights, graph_shapes, random_weights
from .proposal import INSIDE
from .stored_priors import beliefs, prior_shapes

ROUNDS = 6
WIDTH = 32
_STATIC = 6  # features of a link that no round changes
_DYNAMIC = 5  # the others
# What the graph network sets on each link. The scale is pooled over an AP's links, the next four over a user's.
_GAIN, _AP_SCALE, _UPLINK_POWER, _UNKNOWN_RIDGE, _UNKNOWN_GAIN, _POWER, _MOMENTUM, _INERTIA = range(_OUTPUTS := 8)
_LEAST_FLOOR = 1e-4  # a user's floor is at least this share of its channel's energy, which float32 can resolve


class BeliefInputs(NamedTuple):
    """A batch in float32. Each AP's limit is one, and so is each user's noise-plus-leakage floor."""

    direct: Any  # (B, K, D)
    cascaded: Any  # (B, E, K * D)
    spread: Any  # U (B, K, E, E)
    rest: Any  # (B, K)
    static: Any  # (B, K, N, _STATIC)
    weights: Any  # (B, K), of mean one
    min_amplitude: Any  # (B, 1)
    identity: Any  # (K, K)


def check_env(settings: Settings) -> None:
    hiding = " or ".join(f'"{kind.name}"' for kind in KNOWLEDGE.values() if kind.hides_channel)
    wanted = {
        f"knowledge {hiding}": settings.knowledge.hides_channel,
        'control "phases" or "joint"': settings.control != "links",
        'control "joint" for objective "min_rate"': settings.control == "joint" or settings.objective != "min_rate",
        "no switching_cost": not settings.scenario.switching_cost,
    }
    for need, met in wanted.items():
        if not met:
            raise ValueError(f"network belief needs {need}; network mlp with ppo trains anywhere")


def _log(xp: Any, values: Any) -> Any:
    return 0.3 * xp.log(values + 1e-3)


def prepare(weights: Weights, seen: Measurements, believed: Sequence[Belief]) -> BeliefInputs:
    """For a batch of observations, and the belief after each."""
    users, elements, aps, _ = seen.shape
    size = len(believed)
    power = seen.power[:, None]
    mean, white, variance = (
        np.array([getattr(each, name) for each in believed]) for name in ("mean", "white", "variance")
    )
    known = squares(mean).sum(4)
    reflected = (known + variance)[:, :, 1:].sum(2)
    energy = elements * (reflected * power).sum(2)
    floor = seen.noise + weights["leakage"] * (reflected.sum(2) * power.sum(2)) + _LEAST_FLOOR * energy
    gain = power / floor[..., None]
    columns = (known[:, :, 0], known[:, :, 1:].sum(2), variance[:, :, 0], variance[:, :, 1:].sum(2))
    shares = seen.weights / seen.weights.mean(1, keepdims=True)
    static = np.empty((size, users, aps, _STATIC), np.float32)
    static[..., :4] = _log(np, np.stack(columns, 3) * gain[..., None])
    static[..., 4] = _log(np, seen.noise / floor)[..., None]
    static[..., 5] = shares[..., None] - 1
    rows = (mean * np.sqrt(gain)[:, :, None, :, None]).astype(np.complex64).reshape(size, users, elements + 1, -1)
    spread = np.array([each.spread(limit) for each, limit in zip(believed, seen.power, strict=True)])
    return BeliefInputs(
        rows[:, :, 0],
        rows[:, :, 1:].swapaxes(1, 2).reshape(size, elements, rows[0, :, 0].size),
        (spread * (1 / floor)[..., None, None]).astype(np.complex64),
        (white.sum(2) * gain).sum(2).astype(np.float32),
        static,
        shares.astype(np.float32),
        seen.min_amplitude[:, None].astype(np.float32),
        np.eye(users, dtype=np.float32),
    )


def network_shapes(rounds: int, width: int) -> Shapes:
    own: Shapes = {"knobs": (width, _OUTPUTS), "knob_bias": (rounds + 1, _OUTPUTS)}
    return graph_shapes(_STATIC, _DYNAMIC, rounds + 1, width) | own


def expected_shapes(weights: Weights) -> Shapes:
    rows, width = weights["round_bias"].shape
    return network_shapes(rows - 1, width) | prior_shapes(weights)


def first_weights(rounds: int, rng: np.random.Generator) -> dict[str, Array]:
    """Those of the graph network. Its outputs start near zero, where the rounds climb the expected rates."""
    return random_weights(network_shapes(rounds, WIDTH), rng, 0.6, knobs=0.05)


class Progress(NamedTuple):
    """What the rounds so far have made."""

    phasors: Any  # v (B, 1, E)
    state: Any  # h (B, K, N, width)
    outputs: Any  # (B, K, N, _OUTPUTS)
    factors: Any  # (B, K, _OUTPUTS): the bounded exponential of each output's mean over a user's links


class ExpectedBeams(NamedTuple):
    inverse: Any  # S (B, K, K)
    diagonal: Any  # S_kk (B, K)
    beams: Any  # S G diag(s), (B, K, N, Nt)
    unknown_gradient: Any  # v U (B, K, E)
    features: Any  # (B, K, N, _DYNAMIC)


def _zero_force(xp: Any, inputs: BeliefInputs, progress: Progress) -> ExpectedBeams:
    size, users, aps, _ = inputs.static.shape
    phasors, _, outputs, factors = progress
    rows = inputs.direct + (phasors @ inputs.cascaded).reshape(inputs.direct.shape)
    unknown_gradient = (phasors[:, None] @ inputs.spread)[:, :, 0]
    unknown = abs((unknown_gradient @ phasors.conj().mT)[..., 0].real) + inputs.rest
    by_ap = rows.reshape(size, users, aps, -1)
    ap_scales = xp.exp(2 * xp.tanh(outputs[..., _AP_SCALE].sum(1) / users))
    scaled = (by_ap * ap_scales[:, None, :, None]).reshape(rows.shape)
    ridge = factors[..., _UNKNOWN_RIDGE] * unknown + 1 / factors[..., _UPLINK_POWER]
    inverse = xp.linalg.inv(scaled @ rows.conj().mT + inputs.identity * ridge[..., None])
    diagonal = abs(inverse.diagonal(0, 1, 2))
    beams = (inverse @ scaled).reshape(by_ap.shape)
    energy = squares(by_ap).sum(3)
    spent = squares(beams).sum(3)
    ones = xp.ones_like(energy)
    share = spent / (spent.sum(2)[..., None] + 1e-20)
    by_user = (each[..., None] * ones for each in (unknown, 1 / diagonal, factors[..., _UPLINK_POWER]))
    return ExpectedBeams(inverse, diagonal, beams, unknown_gradient, _log(xp, xp.stack([energy, share, *by_user], -1)))


def _update_links(
    xp: Any, weights: Weights, inputs: BeliefInputs, progress: Progress, beams: ExpectedBeams, index: int
) -> Progress:
    _, users, aps, _ = inputs.static.shape
    hidden = beams.features @ weights["dynamic"] + inputs.static @ weights["static"] + weights["round_bias"][index]
    hidden = xp.tanh(hidden + progress.state @ weights["memory"])
    pooled = (hidden.sum(2) @ weights["user"] / aps)[:, :, None] + (hidden.sum(1) @ weights["ap"] / users)[:, None]
    state = xp.tanh(hidden @ weights["link"] + pooled)
    outputs = state @ weights["knobs"] + weights["knob_bias"][index]
    return Progress(progress.phasors, state, outputs, xp.exp(6 * xp.tanh(outputs.sum(2) / (3 * aps))))


def _gradient(inputs: BeliefInputs, progress: Progress, beams: ExpectedBeams) -> Any:
    """(B, 1, E), of mean square one."""
    size, users, aps, _ = inputs.static.shape
    outputs = progress.outputs
    worth = inputs.weights / beams.diagonal
    gained = beams.beams * ((1 + outputs[..., _GAIN]) * worth[..., None])[..., None]
    by_rows = (beams.inverse @ gained.reshape(size, users, -1)).reshape(size, 1, -1)
    by_unknown = (worth[:, None] @ squares(beams.inverse)) * (1 + outputs[..., _UNKNOWN_GAIN].sum(2) / aps)[:, None]
    gradient = (by_rows.conj() @ inputs.cascaded.mT).conj() + (by_unknown + 0j) @ beams.unknown_gradient
    return gradient * (squares(gradient).sum(2)[..., None] / gradient.shape[2] + 1e-20) ** -0.5


def decide(xp: Any, weights: Weights, inputs: BeliefInputs) -> Progress:
    """Its phasors have a modulus of at most one."""
    _, users, aps, _ = inputs.static.shape
    zeros = xp.zeros_like(inputs.static[..., :1])
    direction = xp.zeros_like(inputs.cascaded[:, None, :, 0])
    outputs = zeros * weights["knob_bias"][0]
    progress = Progress(direction + 1, zeros * weights["round_bias"][0], outputs, outputs[:, :, 0] + 1)
    for index in range(len(weights["round_bias"]) - 1):
        beams = _zero_force(xp, inputs, progress)
        progress = _update_links(xp, weights, inputs, progress, beams, index)
        shared = progress.outputs.sum((1, 2))[:, None] / (users * aps)
        direction = _gradient(inputs, progress, beams) + xp.tanh(shared[..., _MOMENTUM, None]) * direction
        target = direction + shared[..., _INERTIA, None] * progress.phasors
        progress = progress._replace(phasors=target * (squares(target) + 1e-4) ** -0.5)
    return progress


def fit_precoder(xp: Any, weights: Weights, inputs: BeliefInputs, progress: Progress, phases: Any) -> Any:
    """(B, K, N, Nt) for `phases` (B, E), over each AP's amplitude. The busiest AP is at its limit."""
    progress = progress._replace(phasors=(amplitudes(xp, phases, inputs.min_amplitude) * xp.exp(1j * phases))[:, None])
    progress = _update_links(xp, weights, inputs, progress, _zero_force(xp, inputs, progress), -1)
    beams = _zero_force(xp, inputs, progress).beams.conj()
    spent = squares(beams).sum(3)
    powers = inputs.weights * progress.factors[..., _POWER] / (spent.sum(2) + 1e-20)
    busiest = xp.amax((spent * powers[..., None]).sum(1), 1)[:, None]
    return beams * (powers / (busiest + 1e-20) + 1e-30)[..., None, None] ** 0.5


def act(weights: Weights, flat: Array, control: str, memory: dict[str, Any]) -> Array:
    seen = measurements_from_observation(flat)
    inputs = prepare(weights, seen, beliefs(weights, seen, memory))
    bits = seen.phase_bits
    progress = decide(np, weights, inputs)
    phases = round_phases(np.angle(progress.phasors[:, 0]), bits)
    if control == "phases":
        return phase_action(phases, bits)
    precoder = INSIDE * fit_precoder(np, weights, inputs, progress, phases).reshape(len(flat), -1)
    gates = np.ones((len(flat), inputs.static[0, ..., 0].size), np.float32)
    return np.concatenate([phase_action(phases, None), pairs(precoder), gates], axis=1)


def adapt(weights: Weights, settings: Settings) -> dict[str, Array]:
    """The graph network's own weights. Each run fits the prior afresh."""
    return {name: weights[name] for name in network_shapes(ROUNDS, WIDTH)}
