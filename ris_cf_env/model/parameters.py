"""The network's constants. The defaults are the paper's parameter table."""

import math
from dataclasses import dataclass, fields

import numpy as np

from ..support.checks import brief, check_size, number, numbers, whole, within
from ..support.notices import warn
from .outage import checked_outage
from .problem import MAX_PHASE_BITS

Each = float | tuple[float, ...]
Positions = tuple[tuple[float, ...], ...] | None

_LEAST_COUNT = {"num_aps": 1, "num_antennas": 1, "num_ris": 0, "num_elements": 0, "num_users": 1, "ris_rows": 1}
# field: lowest, highest, and the count that a list of values must match (None: one number only)
_RANGES: dict[str, tuple[float, float, str | None]] = {
    "cell_radius_m": (0, 1e6, None),
    "power_dbm": (-100, 100, "num_aps"),
    "noise_dbm": (-200, 100, "num_users"),
    "bandwidth_mhz": (1e-6, 1e5, None),
    "backhaul_mbps": (0, math.inf, "num_aps"),
    "backhaul_margin": (1, 1e6, "num_aps"),
    "direct_error": (0, 1e3, "num_users"),
    "cascaded_error": (0, 1e3, "num_users"),
    "direct_blockage_db": (0, 400, "num_users"),
    "weights": (0, 1e12, "num_users"),
    "area_radius_m": (0, 1e6, None),
    "ap_height_m": (0, 1e6, None),
    "ris_height_m": (0, 1e6, None),
    "user_height_m": (0, 1e6, None),
    "reference_loss_db": (0, 200, None),
    "direct_exponent": (0, 10, None),
    "ris_exponent": (0, 10, None),
    "rician_factor": (0, 1e12, None),
    "los_range_m": (0, math.inf, None),
    "fading_correlation": (0, 1, None),
    "switching_cost": (0, 1e6, None),
    "min_amplitude": (0, 1, None),
}
_LOUDEST_NOISE_DBM = 30  # 1 W is the usual noise of normalised channels
POSITIONS = {"ap_positions_m": "num_aps", "ris_positions_m": "num_ris", "user_positions_m": "num_users"}


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The fields of `Scenario`, and their checks: all that a drop needs."""

    num_aps: int = 4
    num_antennas: int = 4  # per AP
    num_ris: int = 4
    num_elements: int = 16  # per surface
    num_users: int = 4
    cell_radius_m: float = 100.0  # of the disc that holds the users
    power_dbm: Each = 30.0
    noise_dbm: Each = -80.0
    bandwidth_mhz: float = 10.0
    backhaul_mbps: Each = 200.0  # inf is unlimited
    backhaul_margin: Each = 1.1
    direct_error: Each = 0.02  # the error's radius (with `outage`, its RMS norm) over the estimate's norm
    cascaded_error: Each = 0.04
    direct_blockage_db: Each = 0.0
    weights: Each = 1.0
    area_radius_m: float = 100.0  # APs stand on this circle, surfaces inside it
    ap_height_m: float = 20.0
    ris_height_m: float = 5.0
    user_height_m: float = 1.5
    reference_loss_db: float = 30.0  # of each hop, at 1 m
    direct_exponent: float = 3.75
    ris_exponent: float = 2.2
    rician_factor: float = 3.0
    los_range_m: float = 50.0  # a user farther than this from a surface has no line of sight to it
    ap_positions_m: Positions = None  # (x, y) or (x, y, height) of each
    ris_positions_m: Positions = None
    user_positions_m: Positions = None
    phase_bits: int | None = None
    fading_correlation: float = 0.0  # between one fading block and the next
    switching_cost: float = 0.0  # bit/s/Hz for turning every element by half a turn
    min_amplitude: float = 1.0  # of an element at its worst phase; 1 is an ideal surface
    ris_rows: int = 1  # a surface's elements stand in this many rows, one above the other
    outage: float | None = None  # Gaussian errors with this outage target, which a site can miss; None is bounded

    def __post_init__(self) -> None:
        for name, least in _LEAST_COUNT.items():
            object.__setattr__(self, name, whole(name, getattr(self, name), least))
        check_size(self.num_users, self.num_aps, self.num_antennas, max(self.num_ris, 1) * max(self.num_elements, 1))
        if self.num_elements % self.ris_rows:
            raise ValueError(f"ris_rows is {self.ris_rows}, which does not divide num_elements = {self.num_elements}")
        for name in _RANGES:
            object.__setattr__(self, name, self._checked_value(name))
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

    def _checked_value(self, name: str) -> Each:
        low, high, count = _RANGES[name]
        values = numbers(name, getattr(self, name), infinite=high == math.inf)
        if values.ndim and count is None:
            return number(name, getattr(self, name), low, high)
        if values.ndim and values.shape != (getattr(self, str(count)),):
            raise ValueError(f"{name} needs one number or {count} = {getattr(self, str(count))}, got {values.size}")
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


FIELDS = tuple(field.name for field in fields(Parameters))
FIRST_FIELDS = FIELDS[: FIELDS.index("min_amplitude")]  # those of the first release
