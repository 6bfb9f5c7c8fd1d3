"""A change that moves these needs a new env version."""

import numpy as np
import pytest

from ris_cf_env.envs.layout import as_flat
from tests.ris_cf_env import pins


@pytest.mark.parametrize("case", pins.CASES)
def test_rewards_are_pinned(case):
    """The tolerance is for another system's maths library."""
    pinned = pins.stored_rewards()[case]
    assert np.count_nonzero(pinned) >= len(pinned) / 2
    assert pins.rewards_of(case) == pytest.approx(pinned, rel=1e-9 if "joint" in case else 1e-4)


def test_stored_observations_keep_their_layout():
    stored, now = dict(np.load(pins.OBSERVATIONS)), pins.observations()
    assert now.keys() == stored.keys()
    for name, array in stored.items():
        assert now[name] == pytest.approx(array, abs=1e-6), name
    for owner in ("full.ris_0.", "local.ris_1.", "local.ap_1."):
        parts = {name.removeprefix(owner): array for name, array in stored.items() if name.startswith(owner)}
        flat = parts.pop("flat")
        assert np.array_equal(as_flat(parts), flat)


def test_stored_lossy_and_limited_observations_keep_their_layout():
    stored = np.load(pins.LATER_OBSERVATIONS)
    for knowledge, observation in pins.later_observations().items():
        assert observation == pytest.approx(stored[knowledge], abs=1e-6), knowledge
