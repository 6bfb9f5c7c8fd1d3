"""One result, however and wherever the kernels were compiled. Run as a script, this prints the digests."""

import hashlib
import json
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__

import oracle
from tests.support import ENV_IDS, ROOT


def digests(cases):
    found = []
    for env_id, arguments in cases:
        env, parts = gym.make(env_id, **arguments), {name: hashlib.sha256() for name in ("seen", "design", "reward")}
        for seed in range(4):
            observation, _ = env.reset(seed=seed)
            for _ in range(2):
                reference = oracle.reference(env, "fast")
                parts["seen"].update(observation.tobytes())
                parts["design"].update(reference.solution.phases.tobytes() + reference.solution.precoder.tobytes())
                observation, reward, _, _, info = env.step(reference.action)
                parts["reward"].update(np.array([reward, info["true_sum_rate"]]).tobytes())
        found.append({name: part.hexdigest() for name, part in parts.items()})
    return found


CASES = [
    (ENV_IDS[0], {}),
    (ENV_IDS[1], {"control": "joint", "switching_cost": 5, "fading_correlation": 0.9, "power_dbm": (27, 30, 31, 33)}),
    (ENV_IDS[0], {"num_aps": 6, "num_users": 5, "num_antennas": 3, "num_elements": 5, "backhaul_mbps": 50}),
    (ENV_IDS[1], {"phase_bits": 2, "num_elements": 4}),
]
# These need further kernels, which would double the test's time: `--all` adds them.
FURTHER = [
    (ENV_IDS[0], {"control": "links"}),
    (ENV_IDS[0], {"objective": "min_rate"}),
    (ENV_IDS[0], {"worst_case": "exact", "num_elements": 4}),
]


def elsewhere(cache, *flags):
    """The digests of a process that compiles afresh for a generic processor, with NumPy's vector code turned off."""
    variables = {
        "NUMBA_CACHE_DIR": str(cache),
        "NUMBA_CPU_NAME": "generic",
        "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__),
    }
    command = [sys.executable, "-m", "tests.test_repeatability", *flags]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True, check=True)
    assert "compiling kernels" in done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_compiled_for_a_generic_processor_equals_cached_for_this_one(tmp_path):
    assert elsewhere(tmp_path) == digests(CASES)


if __name__ == "__main__":
    print(json.dumps(digests(CASES + FURTHER * ("--all" in sys.argv))))
