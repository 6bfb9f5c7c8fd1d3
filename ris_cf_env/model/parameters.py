"""The network's constants. The defaults are the paper's parameter table."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..support.checks import brief, check_size, number, numbers, whole, within
from ..support.notices import warn
from .outage import checked_outage
from .problem import MAX_PHASE_BITS

Each = float | tuple[float, ...]
Positions = tuple[tuple[float, ...], ...] | None

_LEAST_COUNT = {"num_aps": 1, "num_antennas": 1, "num_ris": 0, "num_elements": 0, "num_users": 1, "ris_rows": 1}
_LOUDEST_NOISE_DBM = 30  # 1 W is the usual noise of normalised channels
POSITIONS = {"ap_positions_m": "num_aps", "ris_positions_m": "num_ris", "user_positions_m": "num_users"}


def _range(low: float, high: float, per: str | None = None) -> dict[str, Any]:
    """Of a field that holds one number, or else one for each of the count `per`."""
    return {"low": low, "high": high, "per": per}


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The fields of `Scenario`, and their checks: all that a drop needs."""

    num_aps: int = 4
    num_antennas: int = 4  # per AP
    num_ris: int = 4
    num_elements: int = 16  # per surface
    num_users: int = 4
    cell_radius_m: float = field(default=100.0, metadata=_range(0, 1e6))  # of the disc that holds the users
    power_dbm: Each = field(default=30.0, metadata=_range(-100, 100, per="num_aps"))
    noise_dbm: Each = field(default=-80.0, metadata=_range(-200, 100, per="num_users"))
    bandwidth_mhz: float = field(default=10.0, metadata=_range(1e-6, 1e5))
    backhaul_mbps: Each = field(default=200.0, metadata=_range(0, math.inf, per="num_aps"))  # inf is unlimited
    backhaul_margin: Each = field(default=1.1, metadata=_range(1, 1e6, per="num_aps"))
    # An error's radius (with `outage`, its RMS norm) over the estimate's norm:
    direct_error: Each = field(default=0.02, metadata=_range(0, 1e3, per="num_users"))
    cascaded_error: Each = field(default=0.04, metadata=_range(0, 1e3, per="num_users"))
    direct_blockage_db: Each = field(default=0.0, metadata=_range(0, 400, per="num_users"))
    weights: Each = field(default=1.0, metadata=_range(0, 1e12, per="num_users"))
    area_radius_m: float = field(default=100.0, metadata=_range(0, 1e6))  # APs stand on this circle, surfaces inside it
    ap_height_m: float = field(default=20.0, metadata=_range(0, 1e6))
    ris_height_m: float = field(default=5.0, metadata=_range(0, 1e6))
    user_height_m: float = field(default=1.5, metadata=_range(0, 1e6))
    reference_loss_db: float = field(default=30.0, metadata=_range(0, 200))  # of each hop, at 1 m
    direct_exponent: float = field(default=3.75, metadata=_range(0, 10))
    ris_exponent: float = field(default=2.2, metadata=_range(0, 10))
    rician_factor: float = field(default=3.0, metadata=_range(0, 1e12))
    # A user farther than this from a surface has no line of sight to it:
    los_range_m: float = field(default=50.0, metadata=_range(0, math.inf))
    ap_positions_m: Positions = None  # (x, y) or (x, y, height) of each
    ris_positions_m: Positions = None
    user_positions_m: Positions = None
    phase_bits: int | None = None
    fading_correlation: float = field(default=0.0, metadata=_range(0, 1))  # between one fading block and the next
    # In bit/s/Hz, for turning every element by half a turn:
    switching_cost: float = field(default=0.0, metadata=_range(0, 1e6))
    # Of an element at its worst phase, so 1 is an ideal surface:
    min_amplitude: float = field(default=1.0, metadata=_range(0, 1))
    ris_rows: int = 1  # a surface's elements stand in this many rows, one above the other
    outage: float | None = None  # Gaussian errors with this outage target, which a site can miss; None is bounded

    def __post_init__(self) -> None:
        for name, least in _LEAST_COUNT.items():
            object.__setattr__(self, name, whole(name, getattr(self, name), least))
        check_size(self.num_users, self.num_aps, self.num_antennas, max(self.num_ris, 1) * max(self.num_elements, 1))
        if self.num_elements % self.ris_rows:
            raise ValueError(f"ris_rows is {self.ris_rows}, which does not divide num_elements = {self.num_elements}")
        for each in fields(Parameters):
            if each.metadata:
                object.__setattr__(self, each.name, self._checked_value(each.name, **each.metadata))
        for name in POSITIONS:
            object.__setattr__(self, name, self._checked_positions(name))
        if self.phase_bits is not None:
            object.__setattr__(self, "phase_bits", whole("phase_bits", self.phase_bits, 1, MAX_PHASE_BITS))
        object.__setattr__(self, "outage", checked_outage(self.outage))
        if not np.any(self.weights):
            raise ValueError("weights must not all be zero")
        noise = np.asarray(self.noise_dbm)
        if ((noise > 0) & (noise < 1e-3)).any():
            raise ValueError(f"noise_dbm is {self.noise_dbm}, which looks like watts (dBm = 10 log10(watts) + 30)")
        self._warn_of_slips()

    def _warn_of_slips(self) -> None:
        if (noise := np.max(self.noise_dbm)) > _LOUDEST_NOISE_DBM:
            warn(f"noise_dbm is {noise:g}, more than a watt of noise: did you mean {-noise:g}?")
        for name in ("direct_error", "cascaded_error"):
            if (error := np.max(getattr(self, name))) >= 1:
                warn(
                    f"{name} is {error:g}, an error as large as the channel itself, which can cancel it. It is a "
                    f"fraction: for {error:g}%, write {error / 100:g}"
                )

    def _checked_value(self, name: str, low: float, high: float, per: str | None) -> Each:
        values = numbers(name, getattr(self, name), infinite=high == math.inf)
        if values.ndim:
            if per is None:
                return number(name, getattr(self, name), low, high)
            if values.shape != (getattr(self, per),):
                raise ValueError(f"{name} needs one number or {per} = {getattr(self, per)}, got {values.size}")
        within(name, values, low, high)
        return tuple(values.tolist()) if values.ndim else float(values)

    def _checked_positions(self, name: str) -> Positions:
        given = getattr(self, name)
        count = getattr(self, POSITIONS[name])
        if given is None:
            return None
        points = [numbers(name, point) for point in (given if np.iterable(given) else [given])]
        if len(points) != count or any(point.shape not in ((2,), (3,)) for point in points):
            raise ValueError(
                f"{name} needs (x, y) or (x, y, height) for {POSITIONS[name]} = {count}, got {brief(given)}"
            )
        for point in points:
            within(name, point, -1e8, 1e8)
        return tuple(tuple(point.tolist()) for point in points) or None

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(K, E, N, Nt) of its problems."""
        return self.num_users, self.num_ris * self.num_elements, self.num_aps, self.num_antennas


FIELDS = tuple(each.name for each in fields(Parameters))
FIRST_FIELDS = FIELDS[: FIELDS.index("min_amplitude")]  # those of the first release
