"""Each user's best receiver in the dual uplink. One linear solve gives its rate, its downlink beam and all gradients.

User k sends with power q_k, and AP n adds noise 1 / s_n. The rows of G are the users' channels, and the diagonal A_k
holds user k's masks: s_n at its own APs, and zero at the others. Then

    m_k = (G A_k G^H + diag(1 / q))^-1 e_k
    m_kk / q_k = 1 / (1 + SINR_k)
    w_k = sqrt(mu_k / m_kk) A_k G^H m_k        for the derivative mu_k of the objective by log(1 + SINR_k)

Where q and s are stationary, the beams w_k have the same SINRs in the downlink. Unlike a beam, a receiver changes no
other user's rate. So each link can be judged by itself.
"""

from ..compiler.grids import lane_count, row_of, zero  # noqa: I001
from ..compiler.jit import hot
from ..compiler.lane_functions import clipped, larger, log, log1p
from ..compiler.lanes import Lanes, conj, inner, roundoff
from ..hermitian import factorise, solve, solve_lower
from .tables import (
    AP_POWER, BEAM_GAIN, ERROR, GAP, INTERFERENCE, POWER, PRIORITY, RATE, SCALE, SENT, Scratch, Uplink, entry,
    lane_sum, set_entry,
)  # fmt: skip

_COUPLING, _UPDATE, _HEARD, _SPARE = range(4)  # the rows of `Scratch.small`
_LARGEST_RATIO = 1e5  # of 1 + SINR, that one link can make. Beyond it the ratio is mostly rounding


@hot
def fill_grams(up: Uplink) -> None:
    """Only the groups that reach into the lower triangle."""
    for n in range(up.aps):
        for i in range(up.users):
            for group in range(i // lane_count(up.rows) + 1):
                total = zero(up.rows)
                for d in range(n * up.antennas, (n + 1) * up.antennas):
                    total += conj(up.rows[d, group]) * entry(up.rows, d, i)
                up.grams[n * up.users + i, group] = total


@hot
def _factorise_systems(up: Uplink, group: int, scratch: Scratch) -> None:
    cell = 0
    for i in range(up.users):
        scratch.ridges[i] = 1.0 / entry(up.user, POWER, i)
        for j in range(i + 1):
            total = zero(scratch.system)
            for n in range(up.aps):
                total += up.links.masks[n, group] * entry(up.grams, n * up.users + i, j)
            scratch.system[cell] = total
            cell += 1
    factorise(scratch.system, up.users, scratch.ridges, scratch.vectors)


@hot
def _fill_rates(up: Uplink, group: int, scratch: Scratch) -> Lanes:
    """Leaves m in `scratch.vectors`, and returns 1 / m_kk."""
    user, solution, lanes = up.user, scratch.vectors, lane_count(up.user)
    members = range(group * lanes, min((group + 1) * lanes, up.users))
    for i in range(up.users):
        solution[i] = 0.0
    for k in members:
        solution[0, k, k % lanes] = 1.0
    solve(scratch.system, up.users, solution)
    for i in range(up.users):
        up.coefficients[i, group] = solution[i]
    user[ERROR, group] = 1.0
    for k in members:
        set_entry(user, ERROR, k, min(solution[0, k, k % lanes].real / entry(user, POWER, k), 1.0))
    error = larger(user[ERROR, group], 0.1 * roundoff(user))
    inverse = 1.0 / (error * user[POWER, group])
    user[ERROR, group] = error
    gap = user[GAP, group]
    user[RATE, group] = log1p(gap * (1.0 - error) / error)
    user[BEAM_GAIN, group] = user[PRIORITY, group] * inverse * gap / (error + gap * (1.0 - error))
    return inverse


@hot
def _fill_beams(up: Uplink, group: int, scratch: Scratch) -> None:
    """Leaves G^H m in `scratch.wide`, and adds to the APs' powers."""
    sent = zero(up.user)
    for n in range(up.aps):
        power = zero(up.user)
        for d in range(n * up.antennas, (n + 1) * up.antennas):
            heard = zero(up.rows)
            for i in range(up.users):
                heard += scratch.vectors[i] * entry(up.rows, d, i).conjugate()
            scratch.wide[d] = heard
            up.beams[d, group] = beam = up.links.masks[n, group] * heard
            power += inner(beam, beam)
        power *= up.user[BEAM_GAIN, group]
        sent += power
        up.ap[AP_POWER, n] += lane_sum(power, up.user)
    up.user[SENT, group] = sent


@hot
def _fill_coupling(up: Uplink, n: int, scratch: Scratch) -> None:
    """G_n^H S^-1 G_n, for AP n's columns and each lane's system S."""
    columns, system, cell = scratch.vectors, scratch.system, 0
    weighted = row_of(columns, up.antennas)
    for a in range(up.antennas):
        for i in range(up.users):
            columns[a, i] = entry(up.rows, n * up.antennas + a, i)
        solve_lower(system, up.users, row_of(columns, a))
    for a in range(up.antennas):
        for i in range(up.users):
            weighted[i] = conj(columns[a, i]) * system[i * (i + 3) // 2].real
        for b in range(a + 1):
            total = zero(columns)
            for i in range(up.users):
                total += weighted[i] * columns[b, i]
            scratch.small[_COUPLING, cell] = total
            cell += 1


@hot
def _fall_of_error(up: Uplink, n: int, change: Lanes, scratch: Scratch) -> Lanes:
    """By how much m_kk falls if AP n's mask grows by `change`, from Woodbury's identity."""
    small, antennas = scratch.small, up.antennas
    update, heard = row_of(small, _UPDATE), row_of(small, _HEARD)
    for cell in range(antennas * (antennas + 1) // 2):
        update[cell] = change * small[_COUPLING, cell]
    for a in range(antennas):
        update[a * (a + 3) // 2] += 1.0
        heard[a] = scratch.wide[n * antennas + a]
        scratch.guards[a] = roundoff(small)
    factorise(update, antennas, scratch.guards, row_of(small, _SPARE))
    solve_lower(update, antennas, heard)
    total = zero(up.user)
    for a in range(antennas):
        total += inner(heard[a], heard[a]) * update[a * (a + 3) // 2].real
    return change * total


@hot
def _fill_worth(up: Uplink, group: int, inverse: Lanes, scratch: Scratch) -> None:
    least = 10.0 * roundoff(inverse)
    gap = up.user[GAP, group]
    rest = (1.0 - gap) * up.user[ERROR, group]
    for n in range(up.aps):
        _fill_coupling(up, n, scratch)
        mask = up.links.masks[n, group]
        # The errors with the link shut and open, over the present one.
        shut = larger(1.0 - inverse * _fall_of_error(up, n, -mask, scratch), least)
        opened = larger(1.0 - inverse * _fall_of_error(up, n, up.ap[SCALE, n] - mask, scratch), least)
        up.links.worth[n, group] = log(clipped((rest + gap / opened) / (rest + gap / shut), 1.0, _LARGEST_RATIO))


@hot
def _fill_interference(up: Uplink) -> None:
    """In the downlink, where user i hears stream k with the amplitude sqrt(mu_k / m_kk) m_ki / q_i."""
    for i in range(up.users):
        heard = 0.0
        own = entry(up.coefficients, i, i)
        set_entry(up.coefficients, i, i, 0j)
        for group in range(up.groups):
            coefficient = up.coefficients[i, group]
            heard += lane_sum(inner(coefficient, coefficient) * up.user[BEAM_GAIN, group], up.user)
        set_entry(up.coefficients, i, i, own)
        power = entry(up.user, POWER, i)
        set_entry(up.user, INTERFERENCE, i, heard / (power * power))


@hot
def receive(up: Uplink, scratch: Scratch, with_worth: bool) -> None:
    """From the Gram matrices, masks, powers and priorities: the rates, beams, interference and APs' powers."""
    for n in range(up.aps):
        up.ap[AP_POWER, n] = 0.0
    for group in range(up.groups):
        _factorise_systems(up, group, scratch)
        inverse = _fill_rates(up, group, scratch)
        _fill_beams(up, group, scratch)
        if with_worth:
            _fill_worth(up, group, inverse, scratch)
    _fill_interference(up)
