"""Compare a site's paths with its positions. A wrong unit or angle convention would still give plausible rates.

Each link is judged by its strongest path. A fault is only ever a warning: a site may have been altered on purpose.
"""

import numpy as np

from ..support.arrays import Array

_MOST_GAIN_DB = 20  # over free space. It leaves room for antennas' patterns, which some tracers include
_MOST_LOSS_DB = 60  # below free space, on the best link of a hop
_MOST_SURFACE_LOSS_DB = 20  # the same on a surface's lines of sight. Direct ones may well pass through walls
_UNOBSTRUCTED_DB = -1  # a path that comes this close to free space is taken for a line of sight
_ON_BEARING = np.cos(np.radians(1))
_NEAR_BEARING = np.cos(np.radians(10))


def path_fault(name: str, gain: Array, departure: Array, arrival: Array, lines: Array) -> str | None:
    """What is implausible in the hop `name`. `lines` (receivers, senders, 3) run to the receivers, in wavelengths."""
    lengths = np.linalg.norm(lines, axis=-1)
    present = np.nonzero(gain.any(axis=-1) & (lengths > 0))
    strongest = (*present, np.abs(gain[present]).argmax(axis=-1))
    excess_db = 20 * np.log10(4 * np.pi * lengths[present] * np.abs(gain[strongest]))  # over the gain of free space
    bearings = lines[present] / lengths[present][:, None]
    leaving = np.sum(departure[strongest] * bearings, axis=-1)
    arriving = np.sum(arrival[strongest] * -bearings, axis=-1)
    alignment = np.minimum(leaving, arriving)  # the cosine of the angle from the bearing, at the worse end
    links = np.transpose(present)

    best_db = excess_db.max(initial=-np.inf)
    if best_db > _MOST_GAIN_DB:
        return (
            f"{name}{links[excess_db.argmax()].tolist()} has a path {best_db:.0f} dB stronger than free space between "
            "its positions. Take off the power that was sent, and give unused paths a gain of zero, not of 0 dB"
        )
    has_line_of_sight = name != "direct" and (alignment > _ON_BEARING).any()
    if len(links) and best_db < -(_MOST_SURFACE_LOSS_DB if has_line_of_sight else _MOST_LOSS_DB):
        return (
            f"every path of {name} is at least {-best_db:.0f} dB weaker than free space between its positions. "
            "A gain is an amplitude, 10 ** (dB / 20), where dB is the power received less the power sent"
        )
    unobstructed = excess_db > _UNOBSTRUCTED_DB
    astray = unobstructed & (alignment < _NEAR_BEARING)
    if 2 * astray.sum() > unobstructed.sum():  # a few may be reflections from metal
        return (
            f"{name}{links[astray][0].tolist()} is as strong as a line of sight, but does not point along the line "
            "between its positions. Check degrees against radians, elevation against zenith angle, and that the "
            "departure points away from the sender and the arrival away from the receiver"
        )
    if not gain.imag.any() and (np.count_nonzero(gain, axis=-1) > 1).any():  # its paths would all add up in phase
        return f"every gain of {name} is real: a gain holds the phase of its path's delay, exp(-2j * pi * f * delay)"
    return None
