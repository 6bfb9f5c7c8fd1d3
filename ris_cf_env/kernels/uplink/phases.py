"""The step on the phases: gradient ascent with momentum, along the unit circle."""

import math
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..basics import abs2
from ..compiler.grids import zero
from ..compiler.jit import helper, hot
from ..elements import amplitude_slope, element_amplitude
from .channel import Channel, fill_gradient
from .tables import POWER, Scratch, Uplink, lane_sum, total_power_limit

_MOMENTUM = 0.85
_CURVATURE = 0.32  # of the interference that an element would cause if all the APs sent at random


class Elements(NamedTuple):
    phasors: Array  # (E,) complex, of modulus 1. Zero is an element that reflects nothing until its first step
    reflections: Array  # (E,) complex: those times their amplitudes
    velocity: Array  # (E,) complex
    gradient: Array  # (E,) complex, by the conjugate phasors
    anchor: Array  # (E,) complex: moving to phasor v costs 2 (|anchor| - Re(conj(anchor) v))
    min_amplitude: float


@helper
def new_elements(anchor: Array, min_amplitude: float) -> Elements:
    table = np.zeros((4, len(anchor)), np.complex128)
    return Elements(table[0], table[1], table[2], table[3], anchor, min_amplitude)


@hot
def set_phasor(elements: Elements, m: int, phasor: complex) -> None:
    elements.phasors[m] = elements.reflections[m] = phasor
    if elements.min_amplitude < 1.0:
        elements.reflections[m] *= element_amplitude(math.atan2(phasor.imag, phasor.real), elements.min_amplitude)


@hot
def fill_phase_gradient(up: Uplink, channel: Channel, scratch: Scratch, elements: Elements) -> None:
    """Its part along the circle is half the derivative by the phase."""
    gradient, least = elements.gradient, elements.min_amplitude
    fill_gradient(up, channel, scratch, gradient)
    for m in range(len(gradient)):
        if least < 1.0:
            phasor = elements.phasors[m]
            phase = math.atan2(phasor.imag, phasor.real)
            by_amplitude = (gradient[m].conjugate() * phasor).real
            gradient[m] *= element_amplitude(phase, least)
            gradient[m] += 1j * phasor * by_amplitude * amplitude_slope(phase, least)
        gradient[m] += elements.anchor[m]


@hot
def turn_phases(up: Uplink, channel: Channel, scratch: Scratch, elements: Elements, step: float) -> None:
    """The curvature along a phase has two parts: the interference's, and the gradient's size, as the circle bends."""
    fill_phase_gradient(up, channel, scratch, elements)
    antenna_power = total_power_limit(up) / (up.aps * up.antennas)
    for m in range(len(elements.phasors)):
        heard = zero(up.user)
        for group in range(up.groups):
            heard += up.user[POWER, group] * channel.gains[m, group]
        gradient, phasor = elements.gradient[m], elements.phasors[m]
        curvature = _CURVATURE * antenna_power * lane_sum(heard, up.user) + math.sqrt(abs2(gradient))
        moved = phasor + step / (curvature + 1e-100) * gradient + _MOMENTUM * elements.velocity[m]
        size = math.sqrt(abs2(moved))
        moved = moved * (1.0 / size) if size > 0.0 else 1.0 + 0j
        elements.velocity[m] = moved - phasor if phasor != 0j else 0j
        set_phasor(elements, m, moved)
