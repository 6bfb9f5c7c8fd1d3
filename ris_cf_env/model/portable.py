"""Elementwise functions whose bits do not depend on the processor's vector instructions.

NumPy picks among versions of exp, power, angle, the complex product and others by the processor and by the arrays'
addresses, and they round differently. The optimisers amplify that, so whatever leads to a reward or a design uses
these. NumPy's real + - * /, sqrt and sum, and a complex array times a real one, are safe as they are.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels import elements, elementwise
from ..support.arrays import Array


def phasors(phases: ArrayLike) -> Array:
    """exp(1j * phases)."""
    values = np.array(phases, float, order="C")
    return elementwise.phasors(values.ravel()).reshape(values.shape)


def amplitudes(phases: ArrayLike, min_amplitude: float) -> Array:
    """Of elements at these phases."""
    values = np.array(phases, float, order="C")
    return elements.amplitudes(values.ravel(), float(min_amplitude)).reshape(values.shape)


def angles(values: ArrayLike) -> Array:
    array = np.array(values, complex, order="C")
    return elementwise.angles(array.ravel()).reshape(array.shape)


def powers(bases: ArrayLike, exponents: ArrayLike) -> Array:
    """bases ** exponents."""
    both = np.empty((2, *np.broadcast(bases, exponents).shape))
    both[0], both[1] = bases, exponents
    return elementwise.powers(both[0].ravel(), both[1].ravel()).reshape(both.shape[1:])


def from_decibels(decibels: ArrayLike) -> Array:
    """10 ** (decibels / 10)."""
    return powers(10.0, np.asarray(decibels, float) / 10)


def squares(values: Any) -> Any:
    """|values| ** 2, of an array or a torch tensor."""
    return values.real * values.real + values.imag * values.imag


def times(left: Array, right: Array) -> Array:
    """The product of two complex arrays."""
    out = np.empty(np.broadcast(left, right).shape, complex)
    out.real = left.real * right.real - left.imag * right.imag
    out.imag = left.real * right.imag + left.imag * right.real
    return out
