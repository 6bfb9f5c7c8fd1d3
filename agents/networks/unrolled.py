"""The network that decides phases, links and the precoder: rounds of `radio.transmit`, steered by a graph network.

Each round sends with the present dials, and updates a state z on each link (k, n) from what that did:

    h_kn  = relu(W_0 static_kn + W_1 link_kn + W_2 user_k + W_3 ap_n + W_4 z_kn + b_round)
    z_kn  = tanh(W_5 h_kn + W_6 mean_n h + W_7 mean_k h + W_8 mean_kn h + b)
    knobs = (U + U_round) z_kn + c_round

The link features are gains and shares, the user's its rate and power, and the AP's its backhaul and power in use. Then

    logit_kn += gate knob       x = sigmoid(logit), until a fixed round sets x = [logit > 0] for good
    log q_k, log p_k, log s_n  += their knobs, averaged over the user's or the AP's links
    pull  = sum_kn (1 + gain_kn) weight_k d log(1 + SINR_k) / d conj(v), through AP n's beam
    drift = pull / rms(pull) + momentum * drift
    v     = unit(drift + inertia * v)

No weight has an axis of users, APs, antennas or elements, and the graph network sees only magnitudes. So the output
follows any permutation of those, and turning an element's channel turns its phase back.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .radio import STATIC, Dials, Radio, Sent, abs2, transmit

Weights = Mapping[str, Any]
ROUNDS, WIDTH = 6, 32
SETTLING_ROUNDS = 2  # the last ones, which fit the phases and beams to links that no longer change
_GATE, _GAIN, _DEPTH, _POWER, _SCALE, _MOMENTUM, _INERTIA = range(_KNOBS := 7)
_FEATURES = {"link_features": 4, "user_features": 6, "ap_features": 3}


class Decision(NamedTuple):
    dials: Dials
    logits: Any  # (B, K, N) of the gates


def weight_shapes(rounds: int, width: int) -> dict[str, tuple[int, ...]]:
    return {
        "static": (STATIC, width),
        **{name: (count, width) for name, count in _FEATURES.items()},
        "round_bias": (rounds, width),
        **dict.fromkeys(("memory", "link", "user", "ap", "network"), (width, width)),
        "bias": (width,),
        "knobs": (width, _KNOBS),
        "round_knobs": (rounds, width, _KNOBS),
        "knob_bias": (rounds, _KNOBS),
    }


def first_weights(rounds: int, rng: np.random.Generator) -> dict[str, Any]:
    """Small knobs leave the dials nearly alone: untrained, the rounds align the phases and open links by chance."""

    def drawn(name: str, shape: tuple[int, ...]) -> Any:
        spread = 0.0 if name.endswith(("bias", "_knobs")) else 0.05 if name == "knobs" else 0.5
        return rng.normal(0, spread / shape[0] ** 0.5, shape).astype(np.float32)

    return {name: drawn(name, shape) for name, shape in weight_shapes(rounds, WIDTH).items()}


def hard_gates(logits: Any) -> Any:
    return (logits > 0) + 0 * (logits if isinstance(logits, np.ndarray) else logits.detach())


def first_dials(xp: Any, radio: Radio) -> Dials:
    """The surfaces off, every gate ajar, and equal powers."""
    blank, (_, users, aps, _) = xp.zeros_like(radio.static[..., 0]), radio.static.shape
    phasors = xp.zeros_like(radio.cascaded[:, None, :, 0])
    return Dials(phasors, blank + 0.7, blank[:, :1] + 1, blank[..., :1] + 5 * aps / users, radio.weights)


def _sense(xp: Any, weights: Weights, radio: Radio, gates: Any, sent: Sent, levels: Any, bias: Any) -> Any:
    """The round's features, (B, K, N, width) once weighed. The constants bring each to order one."""
    gain, log_sinr = abs2(sent.rows) @ radio.antennas.mT, xp.log(sent.sinr + 1e-2)
    link = (0.4 * xp.log(gain + 1e-2) - 1, 0.5 * xp.log(sent.promise + 1e-3) + 1, 2 * sent.share, 2 * gates - 1)
    user = (
        0.5 * sent.rates - 2,
        log_sinr - log_sinr.sum(1, keepdims=True) / gates.shape[1],
        0.5 * xp.log(sent.powers + 1e-3),
        0.5 * xp.log(sent.interference + 1e-2) + 1,
        0.5 * levels,
    )
    ap = (xp.tanh(3 * sent.load - 3), xp.log(sent.load + 0.1), 2 * sent.drawn - 1)
    return (
        xp.concatenate([feature[..., None] for feature in link], -1) @ weights["link_features"]
        + (xp.concatenate(user, -1) @ weights["user_features"] + bias)[:, :, None]
        + (xp.concatenate(ap, -1) @ weights["ap_features"])[:, None]
    )


def _confer(xp: Any, weights: Weights, hidden: Any) -> Any:
    """The links' new state."""
    _, users, aps, _ = hidden.shape
    hidden = np.maximum(hidden, 0) if xp is np else hidden.relu()
    user, ap = hidden.sum(2) / aps, hidden.sum(1) / users
    common = user.sum(1, keepdims=True) / users @ weights["network"] + weights["bias"]
    return xp.tanh(
        hidden @ weights["link"] + (user @ weights["user"] + common)[:, :, None] + (ap @ weights["ap"])[:, None]
    )


def _pull(xp: Any, radio: Radio, sent: Sent, gains: Any) -> Any:
    """Where each phasor is wanted, (B, 1, E), of root mean square one."""
    error = abs(sent.mixes.diagonal(0, 1, 2).real[..., None]) + 1e-12  # q_k / (1 + SINR_k)
    beams = sent.beams * ((gains * (radio.weights * sent.served / error)) @ radio.antennas)
    pull = ((sent.mixes.mT @ beams).conj().reshape(len(beams), 1, -1) @ radio.cascaded.mT).conj()
    return pull / xp.sqrt(abs2(pull).sum(-1, keepdims=True) / max(pull.shape[-1], 1) + 1e-20)


def _within(xp: Any, values: Any, low: float, high: float) -> Any:
    return np.minimum(np.maximum(values, low), high) if xp is np else values.clamp(low, high)  # np.clip is slow


def decide(
    xp: Any, weights: Weights, radio: Radio, close: Callable[[Any], Any] = hard_gates, settling: int = SETTLING_ROUNDS
) -> Decision:
    """`close` turns the last logits into gates: training gives it a ramp, through which gradients pass."""
    (_, users, aps, _), rounds = radio.static.shape, len(weights["round_bias"])
    first = dials = first_dials(xp, radio)
    static, heads = radio.static @ weights["static"], weights["knobs"] + weights["round_knobs"]
    drift, logits, log_scales = dials.phasors, 0 * dials.gates, 0 * dials.scales
    levels, memory, last = xp.zeros_like(radio.static[:, :, 0, :2]), static, max(rounds - settling - 1, 0)
    for index in range(rounds):
        sent = transmit(xp, radio, dials)
        hidden = memory + _sense(xp, weights, radio, dials.gates, sent, levels, weights["round_bias"][index])
        state = _confer(xp, weights, hidden)
        knobs, memory = state @ heads[index] + weights["knob_bias"][index], static + state @ weights["memory"]
        user = knobs.sum(2) / aps
        common = user.sum(1, keepdims=True) / users

        drift = _pull(xp, radio, sent, 1 + knobs[..., _GAIN]) + xp.tanh(common[..., _MOMENTUM, None]) * drift
        target = drift + (2 * common[..., _INERTIA, None] + 0.5) * dials.phasors
        phasors = target / xp.sqrt(abs2(target) + (1e-3 if index < rounds - 1 else 1e-9))
        gates = dials.gates
        if index <= last:
            logits = logits + 3 * knobs[..., _GATE]
            gates = close(logits) if index == last else 0.5 + 0.5 * xp.tanh(0.5 * logits + 0.4)
        levels = _within(xp, levels + user[..., _DEPTH : _POWER + 1], -7, 5)
        log_scales = _within(xp, log_scales + knobs[..., _SCALE].sum(1, keepdims=True) / users, -3, 3)
        factors = xp.exp(levels)
        depth, power = factors[..., :1], factors[..., 1:]
        dials = Dials(phasors, gates, xp.exp(log_scales), first.depths * depth * power, first.powers * power)
    return Decision(dials, logits)
