"""Candidate designs, as both optimisers hand them to the kernels."""

import math
from typing import NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array


class Candidates(NamedTuple):
    """C candidate designs."""

    scores: Array  # (C,)
    phases: Array  # (C, E) of the elements that may turn
    links: Array  # (C, N, K) bool
    parameters: Array  # (C, any) of the precoders: see `zero_forcing`
    duals: Array  # (C, K + 2N) of the limits
    precoders: Array  # (C, K, D) normalised
    capacities: Array  # (C, K)

    def take(self, chosen: Array | list[int]) -> "Candidates":
        indices = np.asarray(chosen, int)
        return Candidates(*[array.take(indices, axis=0) for array in self])

    def copies_of_first(self, count: int) -> "Candidates":
        return self.take(np.zeros(count, int))

    def distinct(self, count: int) -> "Candidates":
        """The first `count` designs on different link sets."""
        firsts: dict[bytes, int] = {}
        for index, links in enumerate(self.links):
            firsts.setdefault(links.tobytes(), index)
        return self.take(np.array([*firsts.values()][:count]))

    def best(self, count: int) -> "Candidates":
        """The best designs, best first. They differ in links, and in score: many sets tie at one AP's backhaul."""
        firsts: dict[bytes, int] = {}
        scores = self.scores.tolist()
        last = np.inf
        for index in np.argsort(-self.scores, kind="stable").tolist():
            if not math.isclose(scores[index], last, rel_tol=1e-7):
                firsts.setdefault(self.links[index].tobytes(), index)
            if len(firsts) == count:
                break
            last = scores[index]
        return self.take(np.array([*firsts.values()]))

    def best_of_each(self, groups: int) -> "Candidates":
        """The best design of each of `groups` equal runs."""
        table = self.scores.reshape(groups, -1)
        return self.take(table.argmax(axis=1) + table.shape[1] * np.arange(groups))

    @property
    def served(self) -> Array:
        """(C, K) bool."""
        return self.links.sum(axis=1) > 0


def merge(*groups: Candidates) -> Candidates:
    return Candidates(*map(np.concatenate, zip(*groups, strict=True)))


def ranks(values: Array) -> Array:
    """Each entry's place along the last axis, from 0 for the least. Ties keep their order."""
    return np.argsort(np.argsort(values, kind="stable"), kind="stable")
