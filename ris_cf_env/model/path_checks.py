"""Compare a site's paths with its positions. A wrong unit or angle convention would still give plausible rates.

Each link is judged by its strongest path. A fault is only ever a warning: a site may have been altered on purpose.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array

_MOST_GAIN_DB = 20  # over free space. It leaves room for antennas' patterns, which some tracers include
_MOST_LOSS_DB = 60  # below free space, on the best link of a hop
_MOST_SURFACE_LOSS_DB = 20  # the same on a surface's lines of sight. Direct ones may well pass through walls
_UNOBSTRUCTED_DB = -1  # a path that comes this close to free space is taken for a line of sight
_ON_BEARING = np.cos(np.radians(1))
_NEAR_BEARING = np.cos(np.radians(10))


class StrongestPaths(NamedTuple):
    """One entry for each link that has a path and a length."""

    links: Array  # (count, 2): the receiver and the sender
    excess_db: Array  # over the gain of free space between them
    alignment: Array  # the cosine of the angle between a direction and its bearing, at the worse end


def strongest_paths(gain: Array, departure: Array, arrival: Array, lines: Array) -> StrongestPaths:
    """`lines` (receivers, senders, 3) run from each sender to each receiver, in wavelengths."""
    lengths = np.linalg.norm(lines, axis=-1)
    links = np.nonzero(gain.any(axis=-1) & (lengths > 0))
    paths = (*links, np.abs(gain[links]).argmax(axis=-1))
    excess_db = 20 * np.log10(4 * np.pi * lengths[links] * np.abs(gain[paths]))
    bearings = lines[links] / lengths[links][:, None]
    leaving = np.sum(departure[paths] * bearings, axis=-1)
    arriving = np.sum(arrival[paths] * -bearings, axis=-1)
    return StrongestPaths(np.transpose(links), excess_db, np.minimum(leaving, arriving))


def gain_fault(name: str, paths: StrongestPaths) -> str | None:
    """Whether the hop `name` is much stronger or weaker than its distances allow."""
    if not len(paths.links):
        return None
    best_db = paths.excess_db.max()
    if best_db > _MOST_GAIN_DB:
        return (
            f"{name}{paths.links[paths.excess_db.argmax()].tolist()} has a path {best_db:.0f} dB stronger than free "
            "space between its positions. Take off the power that was sent, and give unused paths a gain of zero, "
            "not of 0 dB"
        )
    has_line_of_sight = name != "direct" and (paths.alignment > _ON_BEARING).any()
    if best_db < -(_MOST_SURFACE_LOSS_DB if has_line_of_sight else _MOST_LOSS_DB):
        return (
            f"every path of {name} is at least {-best_db:.0f} dB weaker than free space between its positions. "
            "A gain is an amplitude, 10 ** (dB / 20), where dB is the power received less the power sent"
        )
    return None


def direction_fault(name: str, paths: StrongestPaths) -> str | None:
    """Whether most lines of sight of the hop `name` miss their other end. A few may be reflections from metal."""
    unobstructed = paths.excess_db > _UNOBSTRUCTED_DB
    astray = unobstructed & (paths.alignment < _NEAR_BEARING)
    if 2 * astray.sum() <= unobstructed.sum():
        return None
    return (
        f"{name}{paths.links[astray][0].tolist()} is as strong as a line of sight, but does not point along the line "
        "between its positions. Check degrees against radians, elevation against zenith angle, and that the departure "
        "points away from the sender and the arrival away from the receiver"
    )


def phase_fault(name: str, gain: Array) -> str | None:
    """Whether the hop `name` adds up several paths a link, all in phase."""
    if gain.imag.any() or not (np.count_nonzero(gain, axis=-1) > 1).any():
        return None
    return f"every gain of {name} is real: a gain holds the phase of its path's delay, exp(-2j * pi * f * delay)"
