"""Input checks. Every error is one line that names the field."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np

from .arrays import Array

MAX_APS = 128
MAX_USERS = 128
MAX_ANTENNAS = 512
MAX_ELEMENTS = 65_536
MAX_COEFFICIENTS = 2**26  # K * (E + 1) * N * Nt
_BYTES_PER_COEFFICIENT = 96  # estimate, error, observation and a solver's copies


def whole(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {span}, got {brief(value)}")
    return int(value)


def brief(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def numbers(name: str, value: Any, dtype: type = float, *, infinite: bool = False) -> Array:
    """A new C-ordered array of `value`, which must hold numbers and no NaN."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise ValueError(f"{name} must be a regular array of numbers, got {brief(value)}") from None
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        raise ValueError(f"{name} must hold {'' if dtype is complex else 'real '}numbers, got {brief(value)}")
    array = np.array(array, dtype=dtype, order="C")
    if np.isnan(array).any() if infinite else not np.isfinite(array).all():
        raise ValueError(f"{name} must not hold NaN" + ("" if infinite else " or infinity"))
    return array


def shaped(name: str, value: Any, shape: tuple[int, ...], dtype: type = float) -> Array:
    array = numbers(name, value, dtype)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    return array


def within(name: str, values: Array, low: float, high: float = math.inf, hint: str = "") -> None:
    outside = values[(values < low) | (values > high)]
    if outside.size:
        span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {span}, got {outside.flat[0]:g}{hint}")


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    if type(value) is float and math.isfinite(value) and low <= value <= high:  # the usual case, without an array
        return value
    array = numbers(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got {brief(value)}")
    within(name, array, low, high)
    return float(array)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        close = difflib.get_close_matches(str(value).lower(), choices, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
        raise ValueError(f"unknown {name} {brief(value)}: {advice}")
    return value


def check_size(users: int, aps: int, antennas: int, elements: int, copies: int = 1) -> None:
    """Refuse a network, or `copies` of it, beyond the stated limits, before anything is allocated."""
    coefficients = copies * users * (elements + 1) * aps * antennas
    product = "num_users * elements * num_aps * num_antennas"
    if copies > 1:
        product = f"num_envs * {product}"
    for name, size, limit in (
        ("num_aps", aps, MAX_APS),
        ("num_users", users, MAX_USERS),
        ("num_antennas", antennas, MAX_ANTENNAS),
        ("num_ris * num_elements", elements, MAX_ELEMENTS),
        (product, coefficients, MAX_COEFFICIENTS),
    ):
        if size > limit:
            # The second term is the link search's Gram matrices and beam cache.
            need = _BYTES_PER_COEFFICIENT * coefficients + users * (16 * aps * users + 4096 * (users + aps))
            need_mb = need // 10**6 + 1
            memory = f"{need_mb:,} MB" if need_mb < 10_000 else f"{need_mb // 1000:,} GB"
            raise ValueError(f"{name} is {size:,}, over the limit of {limit:,}; it would need about {memory} of memory")
