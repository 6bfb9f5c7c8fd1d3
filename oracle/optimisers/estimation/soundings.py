"""The soundings that an estimate rests on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ris_cf_env import Measurements
from ris_cf_env.model.portable import amplitudes, phasors
from ris_cf_env.support.arrays import Array

from .mixture import Belief

REMEMBERED = 24  # observations, with feedback
Estimator = Callable[[Array], Belief]  # from what users received


class Soundings(NamedTuple):
    received: Array  # (K, T, N, Nt)
    reflections: Array  # (T, E): the elements' coefficients
    ages: Array  # (T,) in fading blocks
    noise: Array  # (K,) variances

    def posterior(self, estimator: Callable[[int, float], Estimator], alike: bool) -> Belief:
        """From the estimator for a user and its noise. Users whose priors are `alike` share one if they can."""
        if alike and np.ptp(self.noise) == 0:
            return estimator(0, self.noise[0])(self.received)
        each = [estimator(user, noise)(self.received[user, None]) for user, noise in enumerate(self.noise)]
        return Belief._make([*map(np.concatenate, zip(*(own[:-1] for own in each), strict=True)), each[0].incoming])


def reflections_of(seen: Measurements) -> Array:
    """The elements' coefficients (B, P, E) in the soundings of B observations from one env."""
    phases = np.asarray(seen.sounding_phases)
    return amplitudes(phases, seen.min_amplitude[0]) * phasors(phases)


def soundings_of(seen: Measurements) -> Soundings:
    """From consecutive observations, which are the first axis of `seen`, oldest first."""
    received = np.asarray(seen.soundings)
    reflections = reflections_of(seen)
    ages = np.arange(len(reflections))[::-1].repeat(reflections.shape[1])
    return Soundings(
        np.concatenate(received, 1), np.concatenate(reflections), ages, np.asarray(seen.sounding_noise)[-1]
    )
