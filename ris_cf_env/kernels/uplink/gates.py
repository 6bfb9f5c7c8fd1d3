"""The steps on the links. Soft gates first drift to where their worth is above their price. Then whole links change."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..compiler.jit import helper, hot
from ..compiler.lane_functions import clipped, growth, log
from ..compiler.lanes import tiny, where
from .tables import BACKHAUL, LOAD, PRICE, PRIORITY, RATE, SCALE, Uplink, entry, set_entry, user_sum

_GATE_STEP = 0.4  # of a logit, for each factor e of worth over cost
_GATE_DECAY = 0.02  # of a logit in each iteration, so that an early choice can be undone
_LARGEST_LOGIT = 8.0
_NEGLIGIBLE = 5e-4  # of the mean rate: a link whose worth and cost are both below this stays as it is
_OPENING = 1.5  # a new link earns this many times its worth, once the phases and powers have followed it
_OVERLOAD_COST = 1.5  # of a nat, where the mean weight is 1
_LEAST_GAIN = 0.02  # of the mean rate. Smaller changes would only go back and forth
_CHANGING = 0.25  # the share of the APs that may change a link in one iteration
NOBODY = -1


class Changes(NamedTuple):
    """Each AP's best change of links."""

    gains: Array  # (N,)
    leaving: Array  # (N,) a user, or NOBODY
    joining: Array  # (N,) likewise
    taken: Array  # (K,) whether a change of this iteration has touched the user


@helper
def new_changes(users: int, aps: int) -> Changes:
    return Changes(np.empty(aps), np.empty(aps, np.int64), np.empty(aps, np.int64), np.empty(users, np.bool_))


@hot
def fill_masks(up: Uplink, soft: bool) -> None:
    """A soft gate carries that share of its user's load, and passes that share of the amplitude."""
    links = up.links
    for n in range(up.aps):
        for group in range(up.groups):
            logit = links.logits[n, group]
            gate = 1.0 / (1.0 + growth(-logit)) if soft else where(logit > 0.0, 1.0, 0.0)
            links.gates[n, group] = gate = gate * links.allowed[n, group]
            links.masks[n, group] = gate * gate * up.ap[SCALE, n]


@hot
def move_gates(up: Uplink) -> None:
    links, user = up.links, up.user
    negligible = _NEGLIGIBLE * user_sum(up, RATE) / up.users + tiny(user)
    for n in range(up.aps):
        price = up.ap[PRICE, n]
        for group in range(up.groups):
            benefit = user[PRIORITY, group] * links.worth[n, group] + negligible
            # An idle link should close, unless its backhaul is almost free.
            cost = price * user[RATE, group] + negligible * min(20.0 * price, 2.0)
            logit = (1.0 - _GATE_DECAY) * links.logits[n, group] + _GATE_STEP * log(benefit / cost)
            links.logits[n, group] = clipped(logit, -_LARGEST_LOGIT, _LARGEST_LOGIT)


@hot
def _find_change(up: Uplink, n: int, changes: Changes) -> None:
    """The opening, closing or swap at AP n that gains most, if it gains more than `changes.gains[n]`."""
    links, user, backhaul = up.links, up.user, up.ap[BACKHAUL, n]
    for leaving in range(NOBODY, up.users):
        gain = _OVERLOAD_COST * max(up.ap[LOAD, n] - backhaul, 0.0)
        load = up.ap[LOAD, n]
        if leaving != NOBODY:
            if not entry(links.gates, n, leaving):
                continue
            gain -= entry(user, PRIORITY, leaving) * entry(links.worth, n, leaving)
            load -= entry(user, RATE, leaving)
        for joining in range(NOBODY, up.users):
            total, new_load = gain, load
            if joining != NOBODY:
                if entry(links.gates, n, joining) or not entry(links.allowed, n, joining):
                    continue
                rise = _OPENING * entry(links.worth, n, joining)
                total += entry(user, PRIORITY, joining) * rise
                new_load += entry(user, RATE, joining) + rise
            total -= _OVERLOAD_COST * max(new_load - backhaul, 0.0)
            if total > changes.gains[n]:
                changes.gains[n] = total
                changes.leaving[n] = leaving
                changes.joining[n] = joining


@hot
def _is_free(k: int, changes: Changes) -> bool:
    return k == NOBODY or not changes.taken[k]


@hot
def change_links(up: Uplink, changes: Changes) -> None:
    """Make the best few changes. They share no AP and no user, so their gains add up."""
    least = _LEAST_GAIN * user_sum(up, RATE) / up.users
    for n in range(up.aps):
        changes.gains[n] = least
        changes.leaving[n] = changes.joining[n] = NOBODY
        _find_change(up, n, changes)
    for k in range(up.users):
        changes.taken[k] = False
    for _ in range(max(round(_CHANGING * min(up.aps, up.users)), 1)):
        best, most = NOBODY, least
        for n in range(up.aps):
            is_free = _is_free(changes.leaving[n], changes) and _is_free(changes.joining[n], changes)
            if is_free and changes.gains[n] > most:
                best, most = n, changes.gains[n]
        if best == NOBODY:
            break
        for k, logit in ((changes.leaving[best], -1.0), (changes.joining[best], 1.0)):
            if k != NOBODY:
                changes.taken[k] = True
                set_entry(up.links.logits, best, k, logit)
