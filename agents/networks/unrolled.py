"""The network that decides phases, links and the precoder: rounds of `radio.py`'s model, steered by a graph network.

Each round sends with the present dials, and updates a state z on each link (k, n) from f: the logarithms of the link's
gain, share and gate, of its user's power, depth, SINR and interference, and of its AP's power and backhaul in use.

    h_kn    = relu(W_0 static_kn + W_1 f_kn + W_2 z_kn + b_round)
    z_kn    = tanh(W_3 h_kn + W_4 mean_n h + W_5 mean_k h)
    sums_kn += (U + U_round) z_kn + c_round          knobs = range * tanh(sums / range)

    x_kn    = sigmoid(3 gate sum + 0.8), and after the last round [gate sum > 0]
    log p_k, log(q_k / p_k), log s_n = their knobs, averaged over the user's or the AP's links
    pull    = sum_kn (1 + gain_kn) weight_k d log(1 + SINR_k) / d conj(v), through AP n's beam
    v       = unit(pull / rms(pull) + inertia * v)

That decides the phases and links; in link control, a user left with next to no power and rate also loses its links.
Where the precoder is wanted too, one more round fits s, q and p to them.

No weight has an axis of users, APs, antennas or elements, and the graph network sees only magnitudes. So the output
follows any permutation of those, and turning an element's channel turns its phase back.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .radio import STATIC, Aimed, Dials, Radio, Sent, aim, by_ap, features, positive, send, widest

Weights = Mapping[str, Any]
ROUNDS, WIDTH = 6, 64
_DEPTH_PER_AP = 5.0  # shared among the users, at the start
_FITTING = -1  # the index of the round that fits the precoder
_IDLE = 0.1  # of the highest user's power and rate
_DYNAMIC = 10  # features of a link
_GATE, _GAIN, _DEPTH, _POWER, _SCALE, _INERTIA = range(_KNOBS := 6)
_RANGES = np.array([1, 4, 6, 7, 3, 3], np.float32)  # of those knobs; a gate's sum is used as it is


class Decision(NamedTuple):
    """What the rounds so far have made."""

    phasors: Any  # v (B, 1, E)
    state: Any  # z (B, K, N, width)
    sums: Any  # (B, K, N, _KNOBS), over their ranges
    knobs: Any  # (B, K, N, _KNOBS)
    factors: Any  # (B, K, _KNOBS): the exponential of each knob's mean over a user's links
    rates: Any  # (B, K, 1) that the last round saw

    @property
    def logits(self) -> Any:
        """(B, K, N): a link is open where this is positive."""
        return self.sums[..., _GATE]


def weight_shapes(rounds: int, width: int) -> dict[str, tuple[int, ...]]:
    return {
        "static": (STATIC, width),
        "dynamic": (_DYNAMIC, width),
        "round_bias": (rounds + 1, width),
        **dict.fromkeys(("memory", "link", "user", "ap"), (width, width)),
        "knobs": (width, _KNOBS),
        "round_knobs": (rounds + 1, width, _KNOBS),
        "knob_bias": (rounds + 1, _KNOBS),
    }


def size_of(round_bias: Any) -> tuple[int, int]:
    """The rounds and the width of the network that has this weight."""
    rows, width = round_bias.shape
    return rows - 1, width


def first_weights(rounds: int, rng: np.random.Generator) -> dict[str, Any]:
    """Small knobs leave the dials nearly alone: untrained, the rounds align the phases and open links by chance."""
    spreads = {"round_bias": 0, "round_knobs": 0, "knob_bias": 0, "knobs": 0.05}
    return {
        name: rng.normal(0, spreads.get(name, 0.5) / shape[0] ** 0.5, shape).astype(np.float32)
        for name, shape in weight_shapes(rounds, WIDTH).items()
    }


def first_dials(xp: Any, radio: Radio) -> Dials:
    """The surfaces off, every gate ajar, and equal powers."""
    ones, (_, users, aps, _) = xp.ones_like(radio.static[..., 0]), radio.static.shape
    phasors = xp.zeros_like(radio.cascaded[:, None, :, 0])
    return Dials(phasors, 0.7 * ones, ones[:, :1], _DEPTH_PER_AP * aps / users * ones[..., :1], radio.weights)


def _sense(xp: Any, radio: Radio, dials: Dials, aimed: Aimed, sent: Sent) -> Any:
    """f, (B, K, N, _DYNAMIC). The factors bring each near one, and the power sharpens the backhaul's limit."""
    link = 0.1 * by_ap(radio, aimed.rows), sent.promise, sent.share, dials.gates
    user = 0.1 * sent.sinr, sent.spent, sent.interference, dials.depths
    return features(xp, *link, *user, sent.drawn.mT, sent.load.mT**4)


def _weighed(values: Any, matrix: Any) -> Any:
    """values @ matrix as one product, where NumPy would make one for each user."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


def _confer(xp: Any, weights: Weights, radio: Radio, hidden: Any) -> Any:
    size, users, aps, _ = hidden.shape
    user, ap = radio.over_aps @ hidden, (radio.over_users @ hidden.reshape(size, users, -1)).reshape(size, 1, aps, -1)
    return xp.tanh(_weighed(hidden, weights["link"]) + _weighed(user, weights["user"]) + ap @ weights["ap"])


def _turn(radio: Radio, aimed: Aimed, knobs: Any, user: Any, phasors: Any) -> Any:
    error = abs(aimed.mixes.diagonal(0, 1, 2))[..., None]  # q_k / (1 + SINR_k)
    gains = ((1 + knobs[..., _GAIN]) * (radio.weights / error)) @ radio.antennas
    wishes = (aimed.mixes.mT @ (aimed.beams * gains)).conj()
    pushed = wishes.reshape(len(wishes), 1, -1) @ radio.cascaded.mT
    pull, inertia = pushed.conj(), radio.over_users @ user[..., _INERTIA, None] + 0.5
    target = pull * ((pull @ pushed.mT).real / max(pull.shape[2], 1) + 1e-20) ** -0.5 + inertia * phasors
    return target / (abs(target) + 1e-3)


def _dials(xp: Any, radio: Radio, decision: Decision, gates: Any) -> Dials:
    (_, users, aps), factors = gates.shape, decision.factors
    power, scales = factors[..., _POWER, None], xp.exp(radio.over_users @ decision.knobs[..., _SCALE])
    depths = _DEPTH_PER_AP * aps / users * power * factors[..., _DEPTH, None]
    return Dials(decision.phasors, gates, scales, depths, radio.weights * power)


def _round(xp: Any, weights: Weights, radio: Radio, dials: Dials, before: Decision | None, index: int) -> Decision:
    aimed, ranges = aim(xp, radio, dials, before is None), _RANGES if xp is np else radio.static.new_tensor(_RANGES)
    sent = send(xp, radio, dials, aimed)
    hidden = _sense(xp, radio, dials, aimed, sent) @ weights["dynamic"]
    hidden = hidden + radio.static @ weights["static"] + weights["round_bias"][index]
    if before is not None:
        hidden = hidden + _weighed(before.state, weights["memory"])
    state = _confer(xp, weights, radio, positive(xp, hidden))
    sums = (state @ (weights["knobs"] + weights["round_knobs"][index]) + weights["knob_bias"][index]) / ranges
    sums = sums if before is None else before.sums + sums
    knobs = ranges * xp.tanh(sums)
    user = (radio.over_aps @ knobs)[:, :, 0]
    phasors = dials.phasors if index == _FITTING else _turn(radio, aimed, knobs, user, dials.phasors)
    return Decision(phasors, state, sums, knobs, xp.exp(user), sent.rates)


def decide(xp: Any, weights: Weights, radio: Radio) -> Decision:
    decision = _round(xp, weights, radio, first_dials(xp, radio), None, 0)
    for index in range(1, len(weights["round_bias"]) - 1):
        gates = 0.5 + 0.5 * xp.tanh(1.5 * decision.logits + 0.4)
        decision = _round(xp, weights, radio, _dials(xp, radio, decision, gates), decision, index)
    return decision


def open_links(decision: Decision) -> Any:
    """(B, K, N), in NumPy. An idle user's links would carry nothing, but make the env's precoder many times slower."""
    rate, power = (
        each >= _IDLE * widest(np, each, 1) for each in (decision.rates, decision.factors[..., _POWER, None])
    )
    return (decision.logits > 0) & (rate | power)


def fit(xp: Any, weights: Weights, radio: Radio, decision: Decision, gates: Any) -> Dials:
    """The dials for the final gates. In training some are ajar, and a user fades out with its widest."""

    def faded(dials: Dials) -> Dials:
        return dials if xp is np else dials._replace(powers=dials.powers * widest(xp, gates, 2))

    decision = _round(xp, weights, radio, faded(_dials(xp, radio, decision, gates)), decision, _FITTING)
    return faded(_dials(xp, radio, decision, gates))
