"""A Gaussian-sum filter for feedback: the classes of the prior that earlier soundings ruled out cost no more time."""

import hashlib

import numpy as np

from ris_cf_env.support.arrays import Array

from .mixture import Belief, Conditioner, Mixture

_MOST_STORED = 1024  # lists of classes


class PrunedPrior:
    """After each sounding, it keeps the classes that have at least the probability `least` for some user.

    `first` conditions the whole prior on an episode's first sounding.
    """

    def __init__(self, first: Conditioner, correlation: float, noise: float, least: float) -> None:
        self._first = first
        self._correlation = correlation
        self._noise = noise
        self._least = least
        self._kept: dict[bytes, Array] = {}  # by the soundings so far, so that a step does not repeat the earlier ones

    def posterior(self, reflections: Array, received: Array) -> Belief:
        """From a sounding of each block since the episode began: `reflections` (T, E) and `received` (K, T, N, Nt)."""
        classes = self._classes_after(reflections[:-1], received[:, :-1])
        belief, mass = self._conditioner(classes, reflections).posterior_and_classes(received)
        least = min(self._least, mass.max(0).min())  # each user keeps its likeliest class
        if len(self._kept) >= _MOST_STORED:
            self._kept.clear()
        self._kept[_digest(reflections, received)] = classes[mass.max(1) >= least]
        return belief

    def _classes_after(self, reflections: Array, received: Array) -> Array:
        if not len(reflections):
            return np.arange(len(self._first.prior.shares))
        key = _digest(reflections, received)
        if key not in self._kept:
            self.posterior(reflections, received)
        return self._kept[key]

    def _conditioner(self, classes: Array, reflections: Array) -> Conditioner:
        if len(reflections) == 1:
            return self._first
        whole = self._first.prior
        prior = Mixture(whole.incoming, *(each[classes] for each in whole[1:]))
        ages = np.arange(len(reflections))[::-1]
        return Conditioner(prior, reflections, ages, self._correlation, self._noise)


def _digest(reflections: Array, received: Array) -> bytes:
    return hashlib.blake2b(reflections.tobytes() + received.tobytes()).digest()
