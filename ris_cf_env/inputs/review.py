"""Say what was read, and warn of whatever would give a plausible rate for the wrong channels."""

import logging
import math
from collections.abc import Container, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.portable import squares
from ..model.problem import Problem
from ..model.scenario import Scenario
from ..support.arrays import Array
from ..support.notices import warn
from .conventions import CONVENTIONS

LOG = logging.getLogger("ris_cf_env.inputs")
PLAUSIBLE_SNR_DB = (-40, 70)
_DEFAULTS = (
    "power_dbm",
    "noise_dbm",
    "direct_error",
    "cascaded_error",
    "backhaul_mbps",
    "bandwidth_mhz",
    "backhaul_margin",
)
_ZERO_RATE = 5e-4  # bit/s/Hz: it prints as 0.000


def _snrs(problem: Problem) -> Array:
    """(K,) if each AP spent all its power on that user, with random phases and no help between APs."""
    gains = squares(problem.direct).sum(2) + squares(problem.cascaded).sum((1, 3))
    return (gains * problem.power).sum(1) / problem.noise


def _count(number: int, thing: str) -> str:
    return f"1 {thing}" if number == 1 else f"{number:,} {thing}s"


def _in_decibels(array: Array) -> bool:
    values = array.real[array.real != 0]
    return bool(values.size) and np.mean(values < 0) > 0.9 and np.median(values) < -3


def _unit_fault(real: Mapping[str, Array], snr_db: float) -> str | None:
    """`real` holds the links that have no imaginary part."""
    low, high = PLAUSIBLE_SNR_DB
    for role, array in real.items():
        if _in_decibels(array):
            return f"{role} is real and negative, so it looks like decibels: save amplitudes, 10 ** (dB / 20)"
    if low <= snr_db <= high:
        return None
    verdict = f"a typical SNR of {snr_db:.0f} dB is implausible"
    for role, array in real.items():
        if (array.real >= 0).all():
            cure = "save amplitudes, the square roots of powers"
            if snr_db > high:
                cure += ", 10 ** (-dB / 20) of losses in decibels, or --normalised if they are over the noise"
            return f"{verdict}, and {role} is real and positive, so it looks like powers: {cure}"
    cure = "If the channels are already over the noise amplitude, give --normalised (normalised=True); else check"
    cure = cure if snr_db > high else "Channels must be amplitudes, not powers; check"
    return f"{verdict}. {cure} noise_dbm and power_dbm"


def say_convention(name: str, roles: Container[str]) -> None:
    convention = CONVENTIONS[name]
    formula = convention.cascaded_formula if "cascaded" in roles else convention.formula
    text = f"read as {name}: a user hears {formula}"
    if convention.conjugates_precoder:
        text += (
            ". In Problems, envs and datasets the precoder is conj(w), so call .conj() between them and your formula. "
            "The commands solve and score do that for you"
        )
        if not LOG.isEnabledFor(logging.INFO):  # the commands show the log, and Python by default does not
            warn(text)
    LOG.info(text)


def review(
    problems: Sequence[Problem],
    arrays: Mapping[str, Array],
    given: Mapping[str, Any] | None,
    halves: Container[str] = (),
) -> None:
    """`arrays` are the named variables and `given` the user's scenario values; files of Problems have neither.

    `halves` are the roles already warned of as one part of a complex array.
    """
    snrs = np.array([_snrs(problem) for problem in problems])
    snr_db = 10 * math.log10(np.median(snrs[snrs > 0])) if snrs.any() else -math.inf
    users, elements, aps, antennas = problems[0].shape
    lacks = ", with no direct link" if given is not None and "direct" not in arrays else ""
    LOG.info(
        f"read {_count(len(problems), 'draw')} of {_count(users, 'user')}, {_count(aps, 'AP')} of "
        f"{_count(antennas, 'antenna')} and {_count(elements, 'element')}{lacks}; typical SNR {snr_db:.1f} dB"
    )
    if given is not None and (defaults := [name for name in _DEFAULTS if name not in given]):
        LOG.info("from defaults: " + ", ".join(f"{name}={getattr(Scenario, name):g}" for name in defaults))
    real = {role: array for role, array in arrays.items() if array.any() and not np.iscomplex(array).any()}
    if snrs.any() and (fault := _unit_fault(real, snr_db)):
        warn(fault)
    elif roles := [role for role in real if role not in halves]:
        warn(
            f"{' and '.join(roles)}: purely real, which a radio channel seldom is. If the imaginary part is stored "
            "elsewhere, name both parts, as in H_re+H_im, or name the axis that holds them part"
        )
    if not snrs.all():
        silent = np.flatnonzero(~snrs.all(0))
        warn(
            f"{_count(len(silent), 'user')} of {users} with no channel (all zeros) in "
            f"{_count(int((~snrs.all(1)).sum()), 'draw')}, first user {silent[0]} counting from 0: check the order of "
            "the axes, or leave out users that no path reaches"
        )


def _at_cap(problem: Problem, sum_rate: float) -> bool:
    """Whether the rate is just the backhaul limit of one AP, or of several together."""
    caps = np.sort(problem.backhaul[np.isfinite(problem.backhaul)]) * problem.weights.max()
    return any(math.isclose(sum_rate, cap, rel_tol=1e-6) for cap in (*caps, *accumulate(caps), *accumulate(caps[::-1])))


def warn_of_rates(problems: Sequence[Problem], sum_rates: ArrayLike) -> None:
    """Warn if an optimiser's sum rates, one for each problem, say nothing of the channels."""
    rates = np.ravel(sum_rates)
    if (rates < _ZERO_RATE).all():
        warn(
            "every rate is zero: check that the channels are amplitudes, and check noise_dbm, power_dbm, backhaul_mbps "
            "and the error levels, which are fractions"
        )
    elif all(map(_at_cap, problems, rates)):
        warn(
            "every rate is at the backhaul cap, so it says nothing of the channels: check their units (--normalised), "
            "or set backhaul_mbps=inf"
        )
