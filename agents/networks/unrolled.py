"""The network that decides phases, links and the precoder: rounds of `beamforming.py`, steered by a graph network.

Each round transmits with the present parameters, and updates a state z on each link (k, n) from f. That is the
logarithms of the link's gain, share and gate, of its user's two powers, SINR and interference, and of its AP's power
and backhaul in use.

    h_kn    = relu(W_0 static_kn + W_1 f_kn + W_2 z_kn + b_round)
    z_kn    = tanh(W_3 h_kn + W_4 mean_n h + W_5 mean_k h)
    sums_kn += (U + U_round) z_kn + c_round          outputs = range * tanh(sums / range)

    x_kn    = sigmoid(3 gate sum + 0.8), and after the last round [gate sum > 0]
    log p_k, log(q_k / p_k), log s_n = their outputs, averaged over the user's or the AP's links
    grad    = sum_kn (1 + gain_kn) weight_k d log(1 + SINR_k) / d conj(v), through AP n's beam
    v       = unit(grad / rms(grad) + inertia * v)

That decides the phases and links; in link control, a user left with next to no power and rate also loses its links.
Where the precoder is wanted too, one more round fits s, q and p to them. For energy efficiency it also sets the
level of power, sigmoid(u . mean z + c). With lossy elements the gradient is turned as `elements.py` says.

No weight has an axis of users, APs, antennas or elements, and the graph network sees only magnitudes. So the output
follows any permutation of those, and turning an element's channel turns its phase back.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.objectives import objective_function

from . import beamforming
from .beamforming import Channels, Directions, PrecoderParameters, Transmission
from .elements import turn_for_loss
from .layers import Shapes, Weights, flat_matmul, graph_shapes, largest, log_features, random_weights, relu
from .proposal import Proposal

ROUNDS = 6
WIDTH = 64
LEVEL = "power_level"  # the weight, with its bias last, of a network that may send at less than full power
_UPLINK_PER_AP = 5.0  # shared among the users, at the start
_FITTING = -1  # the index of the round that fits the precoder
_IDLE = 0.1  # of the highest user's power and rate
_DYNAMIC = 10  # features of a link
_GATE, _GAIN, _UPLINK, _POWER, _SCALE, _INERTIA = range(_OUTPUTS := 6)
_RANGES = np.array([1, 4, 6, 7, 3, 3], np.float32)  # of those outputs; a gate's sum is used as it is

prepare = beamforming.normalise_channels


class RoundState(NamedTuple):
    """What the rounds so far have made."""

    phasors: Any  # v (B, 1, E)
    state: Any  # z (B, K, N, width)
    sums: Any  # (B, K, N, _OUTPUTS), over their ranges
    outputs: Any  # (B, K, N, _OUTPUTS)
    factors: Any  # (B, K, _OUTPUTS): the exponential of each knob's mean over a user's links
    rates: Any  # (B, K, 1) that the last round saw
    level: Any  # (B, 1, 1) of power, or 1

    @property
    def logits(self) -> Any:
        """(B, K, N): a link is open where this is positive."""
        return self.sums[..., _GATE]


def weight_shapes(rounds: int, width: int) -> Shapes:
    rows = rounds + 1  # one more round fits the precoder
    own: Shapes = {"knobs": (width, _OUTPUTS), "round_knobs": (rows, width, _OUTPUTS), "knob_bias": (rows, _OUTPUTS)}
    return graph_shapes(beamforming.STATIC, _DYNAMIC, rows, width) | own


def size_of(round_bias: Any) -> tuple[int, int]:
    """The rounds and the width of the network that has this weight."""
    rows, width = round_bias.shape
    return rows - 1, width


def expected_shapes(weights: Weights) -> Shapes:
    rounds, width = size_of(weights["round_bias"])
    return weight_shapes(rounds, width) | ({LEVEL: (width + 1, 1)} if LEVEL in weights else {})


def first_weights(rounds: int, rng: np.random.Generator) -> dict[str, Any]:
    """Small outputs change little: untrained, the rounds align the phases and open links by chance."""
    return random_weights(weight_shapes(rounds, WIDTH), rng, 0.5, knobs=0.05, round_knobs=0)


def can_start_from(weights: Weights) -> bool:
    return size_of(weights["round_bias"])[1] == WIDTH


def with_power_level(weights: Weights, wanted: bool) -> dict[str, Any]:
    """The same NumPy weights, with or without that of the power level. A new one starts at half power."""
    changed = {name: array for name, array in weights.items() if name != LEVEL}
    if wanted:
        changed[LEVEL] = weights.get(LEVEL, np.zeros((WIDTH + 1, 1), np.float32))
    return changed


def adapt(weights: Weights, settings: Settings) -> dict[str, Any]:
    saves_power = settings.control == "joint" and objective_function(settings.objective) is not None
    return with_power_level(weights, saves_power)


def first_parameters(xp: Any, channels: Channels) -> PrecoderParameters:
    """The surfaces off, every gate partly open, and equal powers."""
    _, users, aps, _ = channels.static.shape
    ones = xp.ones_like(channels.static[..., 0])
    phasors = xp.zeros_like(channels.cascaded[:, None, :, 0])
    return PrecoderParameters(
        phasors, 0.7 * ones, ones[:, :1], _UPLINK_PER_AP * aps / users * ones[..., :1], channels.weights
    )


def _link_features(
    xp: Any, channels: Channels, parameters: PrecoderParameters, directions: Directions, sent: Transmission
) -> Any:
    """f, (B, K, N, _DYNAMIC). The factors bring each near one, and the power sharpens the backhaul's limit."""
    link = 0.1 * beamforming.energy_by_ap(channels, directions.rows), sent.open_share, sent.share, parameters.gates
    user = 0.1 * sent.sinr, sent.user_power, sent.interference, parameters.uplink_powers
    return log_features(xp, *link, *user, sent.power_used.mT, sent.load.mT**4)


def _pass_messages(xp: Any, weights: Weights, channels: Channels, hidden: Any) -> Any:
    size, users, aps, _ = hidden.shape
    user = channels.over_aps @ hidden
    ap = (channels.over_users @ hidden.reshape(size, users, -1)).reshape(size, 1, aps, -1)
    return xp.tanh(flat_matmul(hidden, weights["link"]) + flat_matmul(user, weights["user"]) + ap @ weights["ap"])


def _update_phases(channels: Channels, directions: Directions, outputs: Any, user: Any, phasors: Any) -> Any:
    error = abs(directions.coefficients.diagonal(0, 1, 2))[..., None]  # q_k / (1 + SINR_k)
    gains = ((1 + outputs[..., _GAIN]) * (channels.weights / error)) @ channels.antennas
    row_gradient = (directions.coefficients.mT @ (directions.beams * gains)).conj()
    conjugate = row_gradient.reshape(len(row_gradient), 1, -1) @ channels.cascaded.mT
    inertia = channels.over_users @ user[..., _INERTIA, None] + 0.5
    gradient = conjugate.conj()
    gradient = gradient * ((gradient @ conjugate.mT).real / max(gradient.shape[2], 1) + 1e-20) ** -0.5
    target = turn_for_loss(gradient, channels.min_amplitude) + inertia * phasors
    return target / (abs(target) + 1e-3)


def _parameters(xp: Any, channels: Channels, decision: RoundState, gates: Any) -> PrecoderParameters:
    _, users, aps = gates.shape
    power = decision.factors[..., _POWER, None]
    scales = xp.exp(channels.over_users @ decision.outputs[..., _SCALE])
    uplink_powers = _UPLINK_PER_AP * aps / users * power * decision.factors[..., _UPLINK, None]
    return PrecoderParameters(decision.phasors, gates, scales, uplink_powers, channels.weights * power, decision.level)


def _power_level(xp: Any, weights: Weights, state: Any) -> Any:
    if LEVEL not in weights:
        return 1.0
    logit = state.mean((1, 2))[:, None] @ weights[LEVEL][:-1] + weights[LEVEL][-1]
    return 1 / (1 + xp.exp(-logit.clip(-20, 20)))


def _run_round(
    xp: Any, weights: Weights, channels: Channels, parameters: PrecoderParameters, before: RoundState | None, index: int
) -> RoundState:
    ranges = _RANGES if xp is np else channels.static.new_tensor(_RANGES)
    directions = beamforming.zero_force(xp, channels, parameters, first=before is None)
    sent = beamforming.compute_rates(xp, channels, parameters, directions)
    hidden = _link_features(xp, channels, parameters, directions, sent) @ weights["dynamic"]
    hidden = hidden + channels.static @ weights["static"] + weights["round_bias"][index]
    if before is not None:
        hidden = hidden + flat_matmul(before.state, weights["memory"])
    state = _pass_messages(xp, weights, channels, relu(xp, hidden))
    sums = (state @ (weights["knobs"] + weights["round_knobs"][index]) + weights["knob_bias"][index]) / ranges
    if before is not None:
        sums = before.sums + sums
    outputs = ranges * xp.tanh(sums)
    user = (channels.over_aps @ outputs)[:, :, 0]
    phasors = parameters.phasors
    if index != _FITTING:
        phasors = _update_phases(channels, directions, outputs, user, phasors)
    return RoundState(phasors, state, sums, outputs, xp.exp(user), sent.rates, _power_level(xp, weights, state))


def decide(xp: Any, weights: Weights, channels: Channels) -> RoundState:
    decision = _run_round(xp, weights, channels, first_parameters(xp, channels), None, 0)
    for index in range(1, len(weights["round_bias"]) - 1):
        gates = 0.5 + 0.5 * xp.tanh(1.5 * decision.logits + 0.4)
        decision = _run_round(xp, weights, channels, _parameters(xp, channels, decision, gates), decision, index)
    return decision


def open_links(decision: RoundState) -> Any:
    """(B, K, N), in NumPy. An idle user's links would carry nothing, but make the env's precoder many times slower."""
    powers = decision.factors[..., _POWER, None]
    has_rate = decision.rates >= _IDLE * largest(np, decision.rates, 1)
    has_power = powers >= _IDLE * largest(np, powers, 1)
    return (decision.logits > 0) & (has_rate | has_power)


def fit_precoder(xp: Any, weights: Weights, channels: Channels, decision: RoundState, gates: Any) -> PrecoderParameters:
    """The parameters for the final gates. In training some are partly open, and a user fades out with its most open."""

    def faded(parameters: PrecoderParameters) -> PrecoderParameters:
        return parameters if xp is np else parameters._replace(powers=parameters.powers * largest(xp, gates, 2))

    decision = _run_round(xp, weights, channels, faded(_parameters(xp, channels, decision, gates)), decision, _FITTING)
    return faded(_parameters(xp, channels, decision, gates))


def propose(xp: Any, weights: Weights, channels: Channels) -> Proposal:
    decision = decide(xp, weights, channels)

    def precoder(phasors: Any, gates: Any) -> Any:
        final = decision._replace(phasors=phasors[:, None])
        return beamforming.precoder_of(xp, channels, fit_precoder(xp, weights, channels, final, gates))

    return Proposal(decision.phasors[:, 0], decision.logits, precoder, partial(open_links, decision))
