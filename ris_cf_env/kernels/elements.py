"""What an element reflects. At phase t its amplitude is b + (1 - b) ((sin(t - SHIFT) + 1) / 2) ** EXPONENT.

The model is that of Abeywickrama, Zhang and Yuen; b is `min_amplitude`, and 1 is the ideal element.
"""

import math

import numpy as np

from ..support.arrays import Array
from .compiler.jit import hot, kernel

SHIFT, EXPONENT = 0.43 * math.pi, 1.6


@hot
def element_amplitude(phase: float, min_amplitude: float) -> float:
    if min_amplitude == 1.0:
        return 1.0
    return min_amplitude + (1.0 - min_amplitude) * ((math.sin(phase - SHIFT) + 1.0) / 2) ** EXPONENT


@hot
def amplitude_slope(phase: float, min_amplitude: float) -> float:
    """The derivative of `element_amplitude` by the phase."""
    height = (math.sin(phase - SHIFT) + 1.0) / 2
    return (1.0 - min_amplitude) * EXPONENT * height ** (EXPONENT - 1.0) * math.cos(phase - SHIFT) / 2


@hot
def fill_reflections(phases: Array, min_amplitude: float, out: Array) -> float:
    """Write each element's complex coefficient into `out`, and return the norm of them all."""
    total = 0.0
    for m in range(len(out)):
        amplitude = element_amplitude(phases[m], min_amplitude)
        out[m] = complex(amplitude * math.cos(phases[m]), amplitude * math.sin(phases[m]))
        total += amplitude * amplitude
    return math.sqrt(total)


@kernel
def amplitudes(phases: Array, min_amplitude: float) -> Array:
    out = np.empty(len(phases))
    for m in range(len(out)):
        out[m] = element_amplitude(phases[m], min_amplitude)
    return out
