"""From a `SampledDesign`'s beams to a precoder within the power limits, and the gradient back."""

import math

from ...support.arrays import Array
from ..basics import abs2
from ..compiler.jit import hot


@hot
def _norm_at(beams: Array, links: Array, n: int) -> float:
    antennas = beams.shape[1] // len(links)
    power = 1e-12
    for k in range(len(beams)):
        for d in range(n * antennas, (n + 1) * antennas):
            power += links[n, k] * abs2(beams[k, d])
    return math.sqrt(power)


@hot
def limit_power(beams: Array, links: Array, amplitude: Array, precoder: Array) -> None:
    antennas = beams.shape[1] // len(links)
    for n in range(len(links)):
        norm = _norm_at(beams, links, n)
        gain = amplitude[n] * math.sin(norm) / norm
        for k in range(len(beams)):
            for d in range(n * antennas, (n + 1) * antennas):
                precoder[k, d] = gain * beams[k, d] if links[n, k] else 0j


@hot
def backward_limit(beams: Array, links: Array, amplitude: Array, gradient: Array) -> None:
    """Turn the gradient by the precoder into that by the beams."""
    antennas = beams.shape[1] // len(links)
    for n in range(len(links)):
        norm = _norm_at(beams, links, n)
        gain = amplitude[n] * math.sin(norm) / norm
        radial = 0.0
        for k in range(len(beams)):
            for d in range(n * antennas, (n + 1) * antennas):
                radial += links[n, k] * (beams[k, d].conjugate() * gradient[k, d]).real
        radial *= (amplitude[n] * math.cos(norm) - gain) / (norm * norm)
        for k in range(len(beams)):
            for d in range(n * antennas, (n + 1) * antennas):
                gradient[k, d] = gain * gradient[k, d] + radial * beams[k, d] if links[n, k] else 0j
