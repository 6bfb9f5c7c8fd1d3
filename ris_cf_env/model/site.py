"""A ray-traced site: where its APs, surfaces and traced points stand, and the paths between them."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.checks import MAX_APS, brief, number, numbers, within
from ..support.files import PathLike, atomic
from ..support.notices import quietly, warn
from .path_checks import path_fault

FORMAT_VERSION = 1
MAX_PATHS = 2**24  # in one `Paths`, at 32 bytes each
MAX_PATHS_A_LINK = 4096
LINKS = ("direct", "ap_ris", "ris_user")
PARTS = ("gain", "departure", "arrival")
_PLACES = ("ap_positions_m", "ap_normals", "ris_positions_m", "ris_normals", "user_positions_m")
ARRAY_NAMES = ("carrier_ghz", *_PLACES, *(f"{link}_{part}" for link in LINKS for part in PARTS))
_LIGHT_M_PER_NS = 0.299792458
# Paths are checked in single precision, as they are stored, so whatever is saved also loads.
_LARGEST_GAIN = 1 + 1e-6  # rounding can lift a magnitude of 1
_LENGTH_TOLERANCE = 2e-3  # of a unit vector, which three decimals meet
_LEAST_TILT = 1e-6  # from the vertical, of a normal that has a horizontal line across it of its own


def check_path_count(name: str, shape: tuple[int, ...]) -> None:
    """Refuse gains of this shape before they are read or copied."""
    if math.prod(shape) > MAX_PATHS:
        raise ValueError(
            f"{name} has {math.prod(shape):,} paths, over the limit of {MAX_PATHS:,}: keep fewer points or paths"
        )
    if shape and shape[-1] > MAX_PATHS_A_LINK:
        raise ValueError(
            f"{name} has {shape[-1]:,} paths a link, over the limit of {MAX_PATHS_A_LINK:,}: keep the strongest"
        )


def _keep(record: Any, name: str, array: Array) -> None:
    array += 0  # -0.0 becomes 0.0, so that equal sites have equal digests
    array.flags.writeable = False
    object.__setattr__(record, name, array)


def _lengths(vectors: Array) -> Array:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.sqrt(x * x + y * y + z * z)


def _single(array: Array) -> Array:
    with np.errstate(over="ignore"):  # the checks refuse what overflows
        return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


def _checked_gain(value: ArrayLike) -> Array:
    check_path_count("gain", tuple(getattr(value, "shape", ())))
    gain = _single(numbers("gain", value, complex))
    if not gain.ndim:
        raise ValueError("gain must have shape (..., paths), got one number")
    check_path_count("gain", gain.shape)
    largest = np.abs(gain).max(initial=0)
    if largest > _LARGEST_GAIN:
        raise ValueError(
            f"gain has a magnitude of {largest:.4g}, and no path amplifies. It is a complex amplitude, not in dB: "
            "gain = 10 ** (dB / 20) * exp(1j * phase)"
        )
    return gain


def _checked_directions(name: str, value: ArrayLike, gain: Array) -> Array:
    shape = (*gain.shape, 3)
    directions = _single(numbers(name, value))
    if directions.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, an (x, y, z) for each gain, got {directions.shape}")
    directions[gain == 0] = 0
    lengths = _lengths(directions.astype(float))
    wrong = np.argwhere((gain != 0) & (np.abs(lengths - 1) > _LENGTH_TOLERANCE))
    if len(wrong):
        place = tuple(wrong[0].tolist())
        raise ValueError(
            f"{name} must hold unit vectors (x, y, z), not angles, and {name}{list(place)} has length "
            f"{lengths[place]:.4g}"
        )
    return directions


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Paths:
    """The P propagation paths of each of some links. A link with fewer paths has gains of zero for the rest.

    A gain is the complex amplitude between isotropic antennas at the carrier, with the phase of the path's delay,
    exp(-2j pi f delay). Each direction points away from its node: `departure` from the sender, and `arrival` from the
    receiver. The arrays are read-only copies, in single precision.
    """

    gain: Array  # (..., P) complex
    departure: Array  # (..., P, 3) unit vectors
    arrival: Array  # (..., P, 3) unit vectors

    def __init__(self, gain: ArrayLike, departure: ArrayLike, arrival: ArrayLike) -> None:
        _keep(self, "gain", _checked_gain(gain))
        _keep(self, "departure", _checked_directions("departure", departure, self.gain))
        _keep(self, "arrival", _checked_directions("arrival", arrival, self.gain))

    def __reduce__(self) -> tuple[Any, ...]:
        return Paths, (self.gain, self.departure, self.arrival)

    def __repr__(self) -> str:
        return f"Paths(shape={self.gain.shape})"


def _checked_points(name: str, value: ArrayLike, least: int) -> Array:
    points = numbers(name, value)
    if not points.size and not least:
        return np.empty((0, 3))
    if points.ndim != 2 or points.shape[1] != 3 or len(points) < least:
        raise ValueError(f"{name} must have shape (count, 3), with (x, y, z) in each row, got {points.shape}")
    within(name, points, -1e8, 1e8)
    return points


def _checked_normals(name: str, value: ArrayLike, count: int) -> Array:
    normals = _checked_points(name, value, min(count, 1))
    if len(normals) != count:
        raise ValueError(f"{name} must have a row for each of the {count} positions, got {len(normals)}")
    if not (_lengths(normals) > 0).all():
        raise ValueError(f"{name} must hold directions, and one has length zero")
    return normals


def array_axes(normals: Array) -> Array:
    """(count, 3, 3): each array's unit normal, the horizontal direction across it, and the direction up it.

    An array that faces along x lies across y and up z. One that faces straight up or down also lies across y.
    """
    normal = normals / _lengths(normals)[:, None]
    across = np.cross([0.0, 0.0, 1.0], normal)
    across[_lengths(across) < _LEAST_TILT] = 0.0, 1.0, 0.0
    across /= _lengths(across)[:, None]
    return np.stack([normal, across, np.cross(normal, across)], axis=1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Site:
    """N APs, L surfaces and U traced points near which users may stand, with the downlink paths between them.

    It holds no antennas or elements, so it serves any numbers of them, and of users. Positions are (x, y, z), with z
    up. A normal, of any length, is the direction that an array faces. A Site never changes: `dataclasses.replace`
    gives another. It warns of gains and directions that its positions rule out.
    """

    carrier_ghz: float
    ap_positions_m: Array  # (N, 3)
    ap_normals: Array  # (N, 3)
    ris_positions_m: Array  # (L, 3)
    ris_normals: Array  # (L, 3)
    user_positions_m: Array  # (U, 3)
    direct: Paths  # (U, N, P), from each AP to each point
    ap_ris: Paths  # (L, N, P), from each AP to each surface
    ris_user: Paths  # (U, L, P), from each surface to each point

    def __post_init__(self) -> None:
        carrier = number("carrier_ghz", self.carrier_ghz, -math.inf)
        within("carrier_ghz", np.array(carrier), 0.01, 1000, ": it is in GHz")
        object.__setattr__(self, "carrier_ghz", carrier)
        for name, least in (("ap_positions_m", 1), ("ris_positions_m", 0), ("user_positions_m", 1)):
            _keep(self, name, _checked_points(name, getattr(self, name), least))
        aps = len(self.ap_positions_m)
        surfaces = len(self.ris_positions_m)
        points = len(self.user_positions_m)
        if aps > MAX_APS:
            raise ValueError(f"ap_positions_m has {aps:,} APs, over the limit of {MAX_APS}")
        _keep(self, "ap_normals", _checked_normals("ap_normals", self.ap_normals, aps))
        _keep(self, "ris_normals", _checked_normals("ris_normals", self.ris_normals, surfaces))
        self._check_links("direct", "points, APs", (points, aps))
        self._check_links("ap_ris", "surfaces, APs", (surfaces, aps))
        self._check_links("ris_user", "points, surfaces", (points, surfaces))
        self._check_coverage()
        self._warn_of_implausible_paths("direct", self.ap_positions_m, self.user_positions_m)
        self._warn_of_implausible_paths("ap_ris", self.ap_positions_m, self.ris_positions_m)
        self._warn_of_implausible_paths("ris_user", self.ris_positions_m, self.user_positions_m)
        self._warn_of_unlit_surfaces()

    def _check_links(self, name: str, axes: str, counts: tuple[int, int]) -> None:
        paths = getattr(self, name)
        if not isinstance(paths, Paths):
            raise ValueError(f"{name} must be a Paths, got {brief(paths)}")
        if paths.gain.shape[:-1] != counts:
            raise ValueError(
                f"{name} must have shape ({axes}, paths) = ({counts[0]}, {counts[1]}, P), got {paths.gain.shape}"
            )

    def _warn_of_implausible_paths(self, name: str, senders: Array, receivers: Array) -> None:
        paths = getattr(self, name)
        if not paths.gain.any():
            return
        lines = (receivers[:, None] - senders) / wavelength_m(self)
        if fault := path_fault(name, paths.gain, paths.departure, paths.arrival, lines):
            warn(fault)

    def _warn_of_unlit_surfaces(self) -> None:
        for index, normal in enumerate(self.ris_normals):
            in_front = (self.ap_positions_m - self.ris_positions_m[index]) @ normal > 0
            if not in_front.any():
                warn(f"surface {index} faces away from every AP: ris_normals must point out of its reflecting side")
            elif not (self.ap_ris.arrival[index] @ normal > 0).any():
                warn(
                    f"no path of ap_ris reaches the front of surface {index}, so it reflects nothing: "
                    "an arrival must point away from the surface, back along its path"
                )
            elif not (self.ris_user.departure[:, index] @ normal > 0).any():
                warn(
                    f"no path of ris_user leaves the front of surface {index}, so it reflects nothing: "
                    "a departure must point away from the surface, towards the users"
                )

    def _check_coverage(self) -> None:
        reached = self.direct.gain.any(axis=(1, 2)) | self.ris_user.gain.any(axis=(1, 2))
        if not reached.any():
            raise ValueError("direct and ris_user have only gains of zero, so no user could hear anything")
        if not reached.all():
            warn(
                f"no path reaches {np.sum(~reached)} of the {reached.size} user_positions_m, such as point "
                f"{reached.argmin()}: a user there has no rate"
            )

    def _arrays(self) -> dict[str, Any]:
        """By `ARRAY_NAMES`."""
        arrays = {name: np.asarray(getattr(self, name)) for name in ("carrier_ghz", *_PLACES)}
        return arrays | {f"{link}_{part}": getattr(getattr(self, link), part) for link in LINKS for part in PARTS}

    @cached_property
    def digest(self) -> str:
        """Stored settings name the site by this: "sha256:" and a hash of its numbers."""
        digest = hashlib.sha256()
        for array in self._arrays().values():
            digest.update(repr(array.shape).encode())
            digest.update(array.tobytes())
        return f"sha256:{digest.hexdigest()}"

    def save(self, file: PathLike) -> None:
        """Write an .npz that `load_site` reads back."""
        with atomic(file) as stream:
            np.savez_compressed(stream, allow_pickle=False, format_version=FORMAT_VERSION, **self._arrays())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Site) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: Any) -> "Site":
        return self  # `gym.make` copies its arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(_rebuilt, **{field.name: getattr(self, field.name) for field in fields(self)}), ()

    def __repr__(self) -> str:
        return (
            f"Site(carrier_ghz={self.carrier_ghz:g}, aps={len(self.ap_positions_m)}, "
            f"surfaces={len(self.ris_positions_m)}, points={len(self.user_positions_m)})"
        )


def wavelength_m(site: Site) -> float:
    return _LIGHT_M_PER_NS / site.carrier_ghz


def _rebuilt(**values: Any) -> Site:
    with quietly():  # the first copy has warned
        return Site(**values)


def site_from_arrays(arrays: Mapping[str, Any]) -> Site:
    """From arrays named as in `ARRAY_NAMES`."""
    links: dict[str, Any] = {}
    for link in LINKS:
        try:
            links[link] = Paths(*(arrays[f"{link}_{part}"] for part in PARTS))
        except ValueError as error:
            raise ValueError(f"{link}_{error}") from None  # each starts with its part's name
    return Site(**{name: arrays[name] for name in ("carrier_ghz", *_PLACES)}, **links)
