"""Elementary functions of lanes, by their power series, to within a few units of the last place."""

import math

from .jit import hot
from .lanes import Lanes, exponent, floor, pair, series, two_to, where

_EXP = tuple(1 / math.factorial(i) for i in range(15))
_ARTANH = tuple(2 / (2 * i + 1) for i in range(11))
_SIN = tuple((-1) ** i / math.factorial(2 * i + 1) for i in range(13))
_COS = tuple((-1) ** i / math.factorial(2 * i) for i in range(13))
# Each constant in two parts, the first so short that its multiples are exact.
_LN2, _LN2_REST = 0.693359375, -2.1219444005469057e-4
_PI, _PI_REST = 3.140625, 9.676535897932385e-4


@hot
def larger(left: Lanes, right: Lanes) -> Lanes:
    return where(left > right, left, right)


@hot
def clipped(x: Lanes, low: float, high: float) -> Lanes:
    return where(x > low, where(x < high, x, high), low)


@hot
def decay(x: Lanes) -> Lanes:
    """exp(-x) for x > -80; zero where that is below 1e-17."""
    twos = floor(0.5 - x * (1 / math.log(2)))
    return where(x < 40.0, series(-x - twos * _LN2 - twos * _LN2_REST, _EXP) * two_to(twos), 0.0)


@hot
def growth(x: Lanes) -> Lanes:
    """exp(x), held within e^-10 and e^10."""
    return decay(where(x > 10.0, -10.0, where(x < -10.0, 10.0, -x)))


@hot
def log(x: Lanes) -> Lanes:
    twos = exponent(x * math.sqrt(2))
    near_one = x * two_to(-twos)
    s = (near_one - 1.0) / (near_one + 1.0)
    return twos * math.log(2) + s * series(s * s, _ARTANH)


@hot
def log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@hot
def phasor(angle: Lanes) -> Lanes:
    """exp(1j * angle)."""
    half_turns = floor(angle * (1 / math.pi) + 0.5)
    rest = angle - half_turns * _PI - half_turns * _PI_REST
    sign = 1.0 - 2.0 * (half_turns - 2.0 * floor(0.5 * half_turns))
    return pair(sign * series(rest * rest, _COS), sign * rest * series(rest * rest, _SIN))
