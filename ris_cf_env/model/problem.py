"""What the network's processor knows: channel estimates, how wrong they may be, and its limits."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.types import Batch
from ..support.arrays import Array
from ..support.checks import check_size, number, numbers, whole, within
from .outage import checked_outage, error_radii, error_sizes
from .portable import times

MAX_PHASE_BITS = 4
CHANNELS = ("direct", "cascaded")
RADII = ("direct_radius", "cascaded_radius")
ESTIMATES = (*CHANNELS, *RADII)
LIMITS = ("power", "noise", "backhaul", "weights")
_MAX_SNR = 1e30  # far above any radio, far below where squares of it overflow


def _spread(name: str, value: ArrayLike, size: int, each: str) -> Array:
    array = numbers(name, value, infinite=name == "backhaul")
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} must be one number or one per {each} ({size}), got shape {array.shape}")
    if name in ("power", "noise"):
        within(name, array, 1e-40, 1e40, ": it is in watts, not dBm (watts = 10 ** (dBm / 10 - 3))")
    else:
        within(name, array, 0, np.inf if name == "backhaul" else 1e40)
    return np.full(size, array)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """One channel to design for: K users, N APs of Nt antennas, E elements. It never holds the true channel.

    User k's effective row is `conj(direct[k]) + sum_m a[m] * exp(1j * phases[m]) * cascaded[k, m]`. The amplitude
    `a[m]` depends on the phase, and lies between `min_amplitude` and 1. Scalars broadcast, and the arrays are read-only
    copies; `dataclasses.replace` gives a changed Problem.

    With `outage`, the errors are Gaussian, and the radii bound nothing. They are those at which Lemma 1 gives rates
    that each user keeps with probability 1 - outage, if the errors are independent of the estimates. On a site they
    are not, and a user can miss far more often. `Scenario(outage=...)` and an env's `outage=` work the radii out.
    """

    direct: Array  # (K, N, Nt) complex
    cascaded: Array  # (K, E, N, Nt) complex; E may be 0
    direct_radius: Array  # (K,) bound on the norm of the direct channel's error
    cascaded_radius: Array  # (K,) bound on the Frobenius norm of the cascaded channel's error
    power: Array  # (N,) watts
    noise: Array  # (K,) watts
    backhaul: Array  # (N,) bit/s/Hz; inf is unlimited
    weights: Array  # (K,)
    phase_bits: int | None  # phases must be multiples of 2 pi / 2**phase_bits; None is continuous
    min_amplitude: float  # of an element at its worst phase; 1 is an ideal surface
    outage: float | None  # the target that the radii were worked out for; None is bounded errors

    def __init__(
        self,
        direct: ArrayLike,
        cascaded: ArrayLike,
        direct_radius: ArrayLike,
        cascaded_radius: ArrayLike,
        power: ArrayLike,
        noise: ArrayLike,
        backhaul: ArrayLike,
        weights: ArrayLike | None = None,
        phase_bits: int | None = None,
        min_amplitude: float = 1.0,
        outage: float | None = None,
    ) -> None:
        direct = numbers("direct", direct, complex)
        if direct.ndim != 3 or not direct.size:
            raise ValueError(f"direct must have shape (users, aps, antennas), got {direct.shape}")
        users, aps, antennas = direct.shape
        if isinstance(cascaded, np.ndarray) and cascaded.ndim == 4:
            check_size(users, aps, antennas, cascaded.shape[1])  # before the copy
        cascaded = numbers("cascaded", cascaded, complex)
        if cascaded.shape[:1] + cascaded.shape[2:] != direct.shape:
            raise ValueError(f"cascaded must have shape ({users}, elements, {aps}, {antennas}), got {cascaded.shape}")
        check_size(users, aps, antennas, cascaded.shape[1])
        arrays = {
            "direct": direct,
            "cascaded": cascaded,
            "direct_radius": _spread("direct_radius", direct_radius, users, "user"),
            "cascaded_radius": _spread("cascaded_radius", cascaded_radius, users, "user"),
            "power": _spread("power", power, aps, "AP"),
            "noise": _spread("noise", noise, users, "user"),
            "backhaul": _spread("backhaul", backhaul, aps, "AP"),
            "weights": _spread("weights", 1.0 if weights is None else weights, users, "user"),
        }
        if not arrays["weights"].any():
            raise ValueError("weights must not all be zero")
        largest = np.sqrt(_MAX_SNR * arrays["noise"].min() / arrays["power"].max())
        for name in ESTIMATES:
            if np.abs(arrays[name].view(float)).max(initial=0) > largest:
                raise ValueError(
                    f"{name} is over 300 dB above the noise: check its units, and those of power and noise"
                )
        if phase_bits is not None:
            phase_bits = whole("phase_bits", phase_bits, 1, MAX_PHASE_BITS)
        arrays["min_amplitude"] = np.array(number("min_amplitude", min_amplitude, 0, 1))
        arrays["direct"] = direct.reshape(users, aps * antennas)
        arrays["cascaded"] = cascaded.reshape(users, cascaded.shape[1], aps * antennas)
        _hold(self, Batch(*(array[None] for array in arrays.values())), phase_bits, checked_outage(outage))

    @classmethod
    def from_links(cls, direct: ArrayLike, ap_ris: ArrayLike, ris_user: ArrayLike, **other_fields: Any) -> "Problem":
        """Build the cascaded channel Z = diag(conj h_r) G from `ap_ris` (L, M, N, Nt) and `ris_user` (K, L, M)."""
        ap_ris = numbers("ap_ris", ap_ris, complex)
        ris_user = numbers("ris_user", ris_user, complex)
        if ap_ris.ndim != 4:
            raise ValueError(f"ap_ris must have shape (surfaces, elements, aps, antennas), got {ap_ris.shape}")
        surfaces, elements, aps, antennas = ap_ris.shape
        if ris_user.shape[1:] != (surfaces, elements):
            raise ValueError(f"ris_user must have shape (users, {surfaces}, {elements}), got {ris_user.shape}")
        check_size(len(ris_user), aps, antennas, surfaces * elements)
        cascaded = times(ris_user.conj()[..., None, None], ap_ris)
        return cls(direct, cascaded.reshape(len(ris_user), surfaces * elements, aps, antennas), **other_fields)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(K, E, N, Nt)."""
        users, elements, aps, antennas = self.cascaded.shape
        return users, elements, aps, antennas

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return "Problem(users={}, elements={}, aps={}, antennas={})".format(*self.shape)


def _hold(problem: Problem, batch: Batch, phase_bits: int | None, outage: float | None) -> None:
    """Fill the fields with read-only views of a batch of one.

    The batch stays writable for the kernels: numba would compile everything again for read-only arrays.
    """
    views = {name: getattr(batch, name)[0] for name in (*ESTIMATES, *LIMITS)}
    aps = batch.power.shape[1]
    antennas = batch.direct.shape[2] // aps
    for name in CHANNELS:
        views[name] = views[name].reshape(*views[name].shape[:-1], aps, antennas)
    for view in views.values():
        view.flags.writeable = False
    min_amplitude = float(batch.min_amplitude[0])
    vars(problem).update(views, phase_bits=phase_bits, min_amplitude=min_amplitude, outage=outage, _batch=batch)


def as_batch(problem: Problem) -> Batch:
    """The problem as a batch of one, sharing its memory."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    return vars(problem)["_batch"]


def from_batch(batch: Batch, index: int, phase_bits: int | None, outage: float | None = None) -> Problem:
    _, users, elements, width = batch.cascaded.shape
    aps = batch.power.shape[1]
    return Problem(
        batch.direct[index].reshape(users, aps, width // aps),
        batch.cascaded[index].reshape(users, elements, aps, width // aps),
        **{name: getattr(batch, name)[index] for name in (*RADII, *LIMITS, "min_amplitude")},
        phase_bits=phase_bits,
        outage=outage,
    )


def from_running_batch(batch: Batch, index: int, phase_bits: int | None, outage: float | None) -> Problem:
    """As `from_batch`, for a batch that an env is already scoring. The checks would add a third to a quick solve."""
    problem = object.__new__(Problem)
    _hold(problem, Batch(*(array[index : index + 1].copy() for array in batch)), phase_bits, outage)
    return problem


def with_outage(problem: Problem, outage: float | None) -> Problem:
    """The problem with errors of the same sizes, and the radii of another outage target. None is bounded errors."""
    if outage == problem.outage:
        return problem
    sizes = error_sizes(problem.direct_radius, problem.cascaded_radius, problem.shape, problem.outage)
    direct, cascaded = error_radii(*sizes, problem.shape, outage)
    return replace(problem, direct_radius=direct, cascaded_radius=cascaded, outage=outage)


def phase_levels(phases: Array, bits: int) -> Array:
    """The index of the level nearest to each phase."""
    return np.rint(phases * (2**bits / (2 * np.pi))).astype(np.int64) % 2**bits


def round_phases(phases: Array, bits: int | None) -> Array:
    """The nearest phases that the hardware can set."""
    return phases if bits is None else phase_levels(phases, bits) * (2 * np.pi / 2**bits)
