"""The network for phases and links in dense networks: primal-dual steps on `uplink.py`, corrected by a graph network.

Each round receives in the virtual uplink, and then takes one step on every variable:

    phases      along the gradient over its curvature, with momentum
    prices      of each AP's backhaul: up if it is overloaded, else down
    gates       towards open where a link's worth is above the price of its user's rate
    priorities  of the users: their weights, less for the prices of their APs
    powers      towards the fixed point q_k = mu_k (1 - error_k) / (1 + interference_k)
    scales      down where an AP is over its power limit, else up

Each round has learned step sizes. A graph network over the links adds a correction to every step, and a small MLP sets
each element's step size and momentum. The last rounds keep the links fixed, so that the phases can cancel the
interference that those links leave.

No weight has an axis of users, APs, antennas or elements, so the output follows any permutation of those. The weights
may have a first axis with a copy for each channel of the batch, which gives training each channel's own gradient.
"""

from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.settings import Settings

from .elements import turn_for_loss
from .layers import Shapes, Weights, energy, log_features, random_weights, relu
from .proposal import Proposal
from .uplink import STATIC, Hops, Reception, UplinkPoint, phase_gradient, receive
from .uplink import prepare as prepare

ROUNDS = 40
_WIDTH = 32
_ELEMENT_WIDTH = 12
_CHOOSING = 0.7  # the share of the rounds that move the gates
_CORRECTION_SIZE = 0.25  # corrections add up over the rounds, so larger ones make training diverge
_LINK_FEATURES = 14
_ELEMENT_FEATURES = 5
_GATE, _GRADIENT, _PRIORITY, _POWER, _SCALE, _PRICE = range(_CORRECTIONS := 6)


class StepSizes(NamedTuple):
    """A round's, each (B, 1, 1). Training multiplies these defaults by factors."""

    phase: Any = 2.0
    curvature: Any = 2.0
    momentum: Any = 0.7
    price: Any = 0.25
    gate: Any = 0.5
    gate_memory: Any = 1.0
    discount: Any = 2.0  # of a priority, for each unit of price
    power: Any = 0.7
    scale: Any = 0.7


class Iterate(NamedTuple):
    """What the rounds so far have made."""

    point: UplinkPoint
    velocity: Any  # (B, 1, E): the phasors' last change
    logits: Any  # (B, K, N): a link is open where this is positive
    log_prices: Any  # (B, 1, N)
    favour: Any  # (B, K, 1): the corrections to a user's priority, in a fading sum
    state: Any  # (B, K * N, width) of the graph network


def weight_shapes(rounds: int, width: int) -> Shapes:
    return {
        "static": (STATIC, width),
        "dynamic": (_LINK_FEATURES, width),
        **dict.fromkeys(("memory", "link", "user", "ap"), (width, width)),
        "corrections": (width, _CORRECTIONS),
        "element_hidden": (_ELEMENT_FEATURES, _ELEMENT_WIDTH),
        "element_output": (_ELEMENT_WIDTH, 2),
        "round_bias": (rounds, width),
        "correction_bias": (rounds, _CORRECTIONS),
        "element_bias": (rounds, _ELEMENT_WIDTH),
        "step_bias": (rounds, len(StepSizes._fields)),
    }


def expected_shapes(weights: Weights) -> Shapes:
    return weight_shapes(*weights["round_bias"].shape)


def first_weights(rounds: int, rng: np.random.Generator) -> dict[str, Any]:
    """Small outputs change little: untrained, the rounds are the plain steps."""
    shapes = weight_shapes(rounds, _WIDTH)
    return random_weights(shapes, rng, 0.5, static=0.3, link=0.7, ap=0.3, corrections=0.01, element_output=0.01)


def check_env(settings: Settings) -> None:
    if settings.objective != "sum_rate" or settings.scenario.switching_cost:
        raise ValueError('network primal_dual needs the objective "sum_rate" and no switching_cost')


def _of_round(weights: Weights, name: str, index: int) -> Any:
    return weights[name][..., index : index + 1, :]


def _step_sizes(xp: Any, weights: Weights, index: int) -> StepSizes:
    bias = _of_round(weights, "step_bias", index)
    defaults = np.array(StepSizes(), np.float32) if xp is np else bias.new_tensor(StepSizes())
    return StepSizes(*(defaults * xp.exp(2 * bias))[None].swapaxes(0, -1))


def _link_features(xp: Any, hops: Hops, now: Iterate, received: Reception, gates: Any) -> Any:
    """(B, K * N, _LINK_FEATURES). The powers sharpen the backhaul's limit."""
    own_load = received.rates / hops.backhaul
    load_if_open = received.load + (1 - gates) * own_load
    link = received.worth, received.slopes, gates, received.link_power, own_load**3, load_if_open**3
    user = 0.3 * received.rates, now.point.priorities, now.point.powers, received.interference
    ap = received.ap_power, received.load**4, xp.exp(now.log_prices), now.point.scales
    return log_features(xp, *link, *user, *ap).reshape(len(gates), -1, _LINK_FEATURES)


def _correct(
    xp: Any, weights: Weights, hops: Hops, features: Any, state: Any, gates: Any, index: int
) -> tuple[Any, Any, Any, Any]:
    """The new state, and the corrections of the links (B, K, N, C), the users (B, K, 1, C) and the APs (B, 1, N, C).

    A user or an AP takes the mean over its links, in which the shut ones count for little.
    """
    size, users, aps = gates.shape
    counts = gates + 0.02
    over_aps = (counts / counts.sum(2, keepdims=True))[:, :, None]
    over_users = (counts / counts.sum(1, keepdims=True)).mT[:, :, None]

    def means(values: Any) -> tuple[Any, Any]:
        return (over_aps @ values)[:, :, 0], (over_users @ values.swapaxes(1, 2))[:, :, 0]

    hidden = features @ weights["dynamic"] + hops.static.reshape(size, -1, STATIC) @ weights["static"]
    hidden = relu(xp, hidden + state @ weights["memory"] + _of_round(weights, "round_bias", index))
    user, ap = means(hidden.reshape(size, users, aps, -1))
    link = (hidden @ weights["link"]).reshape(size, users, aps, -1)
    state = xp.tanh(link + (user @ weights["user"])[:, :, None] + (ap @ weights["ap"])[:, None]).reshape(state.shape)
    link = _CORRECTION_SIZE * (state @ weights["corrections"]) + _of_round(weights, "correction_bias", index)
    link = link.reshape(size, users, aps, -1)
    user, ap = means(link)
    return state, link, user[:, :, None], ap[:, None]


def _element_features(xp: Any, direction: Any, phasors: Any, velocity: Any) -> Any:
    """(B, _ELEMENT_FEATURES, E): the pull outwards and along the circle, the speed, and whether the two agree."""
    pull = direction * phasors.conj()
    turn = (velocity * phasors.conj()).imag
    pull_squared = pull.imag * pull.imag + 1e-3
    turn_squared = turn * turn + 1e-3
    agreement = 2 * pull.imag * turn / (pull_squared + turn_squared)
    overall = 3 * agreement.mean(2, keepdims=True) * xp.ones_like(turn)
    sizes = 0.3 * xp.log(xp.concatenate([pull_squared, turn_squared], 1)) + 1
    return xp.concatenate([3 * pull.real, sizes, agreement, overall], 1)


def _step_phases(
    xp: Any, weights: Weights, hops: Hops, now: Iterate, gradient: Any, steps: StepSizes, index: int
) -> Any:
    phasors = now.point.phasors
    if not phasors.shape[2]:
        return phasors
    curvature = now.point.powers.mT @ hops.outgoing_gains
    direction = turn_for_loss(gradient, hops.min_amplitude) / (steps.curvature * curvature + abs(gradient) + 1e-12)
    features = _element_features(xp, direction, phasors, now.velocity)
    hidden = relu(xp, weights["element_hidden"].mT @ features + _of_round(weights, "element_bias", index).mT)
    outputs = xp.tanh(weights["element_output"].mT @ hidden)
    step = steps.phase * xp.exp(1.5 * outputs[:, :1])
    momentum = steps.momentum + 0.6 * outputs[:, 1:]
    target = phasors + step * direction + momentum * now.velocity
    return target * (energy(target) + 1e-2) ** -0.5


def _run_round(xp: Any, weights: Weights, hops: Hops, now: Iterate, gates: Any, index: int) -> Iterate:
    """Every step is bounded, so that no channel can make the rounds overflow."""
    point = now.point
    steps = _step_sizes(xp, weights, index)
    received = receive(xp, hops, point, gates)
    features = _link_features(xp, hops, now, received, gates)
    state, link, user, ap = _correct(xp, weights, hops, features, now.state, gates, index)

    gradient = phase_gradient(hops, received, 1 + link[..., _GRADIENT])
    phasors = _step_phases(xp, weights, hops, now, gradient, steps, index)
    velocity = phasors - point.phasors if index else now.velocity

    log_prices = (now.log_prices + steps.price * xp.tanh(2 * received.load - 2) + ap[..., _PRICE]).clip(-6, 1)
    prices = xp.exp(log_prices)
    profit = xp.log((point.priorities * received.worth + 1e-2) / (prices * received.rates + 2e-2))
    logits = (steps.gate_memory * now.logits + steps.gate * profit + 3 * link[..., _GATE]).clip(-12, 12)
    logits = logits + relu(xp, 1 - xp.amax(logits, 1, keepdims=True))  # with every link shut, no gradient is left

    favour = 0.7 * now.favour + user[..., _PRIORITY]
    priorities = hops.weights * xp.exp(2 * xp.tanh(favour / 2)) / (1 + steps.discount * (gates @ prices.mT))
    fixed_point = (priorities * (1 - received.errors) + 1e-4) / (1 + received.interference)
    power_step = steps.power * xp.log(fixed_point / point.powers) + user[..., _POWER]
    powers = point.powers * xp.exp(2 * xp.tanh(power_step / 2))
    scale_step = ap[..., _SCALE] - steps.scale * xp.log(received.ap_power + 1e-2)
    scales = (point.scales * xp.exp(xp.tanh(scale_step))).clip(1e-2, 1e2)
    return Iterate(UplinkPoint(phasors, powers, scales, priorities), velocity, logits, log_prices, favour, state)


def _first_iterate(xp: Any, weights: Weights, hops: Hops) -> Iterate:
    """The surfaces off, every gate half open, and equal prices."""
    logits = xp.zeros_like(hops.static[..., 0])
    phasors = xp.zeros_like(hops.outgoing[:, :1])
    scales = xp.ones_like(hops.backhaul)
    point = UplinkPoint(phasors, 0.3 * hops.weights + 1e-4, scales, 0.5 * hops.weights + 1e-4)
    state = logits.reshape(len(logits), -1, 1) * _of_round(weights, "round_bias", 0)
    return Iterate(point, phasors, logits, -2 * scales, xp.zeros_like(hops.weights), state)


def _split_rounds(weights: Weights) -> tuple[range, range]:
    """Those that choose the links, and those that keep them."""
    rounds = weights["round_bias"].shape[-2]
    choosing = max(int(_CHOOSING * rounds), 1)
    return range(choosing), range(choosing, rounds)


def choose_links(xp: Any, weights: Weights, hops: Hops) -> Iterate:
    now = _first_iterate(xp, weights, hops)
    for index in _split_rounds(weights)[0]:
        now = _run_round(xp, weights, hops, now, 0.5 + 0.5 * xp.tanh(now.logits / 2), index)
    return now


def fit_to_links(xp: Any, weights: Weights, hops: Hops, now: Iterate, gates: Any) -> UplinkPoint:
    for index in _split_rounds(weights)[1]:
        now = _run_round(xp, weights, hops, now, gates, index)
    phasors = now.point.phasors
    return now.point._replace(phasors=phasors / (abs(phasors) + 1e-6))


def propose(xp: Any, weights: Weights, hops: Hops) -> Proposal:
    chosen = choose_links(xp, weights, hops)
    gates = xp.ones_like(chosen.logits) * (chosen.logits > 0)
    return Proposal(fit_to_links(xp, weights, hops, chosen, gates).phasors[:, 0], chosen.logits)
