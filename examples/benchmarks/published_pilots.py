"""Our lmmse, fast and two networks trained here, in the set-up of a published paper, beside that paper's own rows.

Jiang, Cheng and Yu, "Learning to Reflect and to Beamform for Intelligent Reflecting Surface with Implicit Channel
Estimation". One AP of 8 antennas serves 3 users through a surface of 10 x 10 elements. The phases and the precoder both
come from the pilots. They publish no channels, so `draw` makes ours from their description.
"""

import argparse
import math
from pathlib import Path

import numpy as np

import agents
import oracle
from agents.training import mixtures
from agents.training.plans import JIANG
from oracle.optimisers.estimation import linear
from ris_cf_env import Problem

PILOTS = (1, 3, 5, 10, 20)
PUBLISHED = {  # sum rates in bit/s/Hz
    "their LMMSE": (2.844, 3.079, 3.361, 3.698, 4.177),
    "their network": (2.970, 4.101, 4.861, 5.242, 5.294),
    "their whole channel": (5.446,) * len(PILOTS),
}
AP, USERS, ANTENNAS, SIDE, RICIAN = np.array([100.0, -100, 0]), 3, 8, 10, 10
ROW, COLUMN = np.divmod(np.arange(SIDE * SIDE), SIDE)


def surface_response(points):
    """(..., E), towards points (..., 3). The surface stands at the origin."""
    unit = points / np.linalg.norm(points, axis=-1, keepdims=True)
    return np.exp(1j * np.pi * (COLUMN * unit[..., 1, None] + ROW * unit[..., 2, None]))


def fade(rng, sight, rician, loss_db):
    scatter = rng.standard_normal((*sight.shape, 2)).view(complex)[..., 0] / math.sqrt(2)
    return (math.sqrt(rician) * sight + scatter) * (10 ** (-loss_db / 20) / math.sqrt(rician + 1))


def decades(offsets):
    return np.log10(np.linalg.norm(offsets, axis=-1, keepdims=True))


def draw(rng):
    users = rng.uniform([5, -35, -20], [35, 35, -20], (USERS, 3))
    sight = np.outer(surface_response(AP).conj(), np.exp(-1j * np.pi * np.arange(ANTENNAS) / math.sqrt(2)))
    incoming = fade(rng, sight, RICIAN, 30 + 22 * decades(AP))
    outgoing = fade(rng, surface_response(users), RICIAN, 30 + 22 * decades(users))
    direct = fade(rng, np.zeros((USERS, ANTENNAS)), 0, 32.6 + 36.7 * decades(users - AP))
    cascaded = outgoing[:, :, None, None] * incoming[:, None]
    return Problem(direct.conj()[:, None], cascaded, 0, 0, power=0.1, noise=10**-11.5, backhaul=math.inf)


# Their uplink of 15 dBm, against -100 dBm of noise and over three symbols, gives soundings as clean as these.
ENV = {"channels": draw, "control": "joint", "knowledge": "pilots", "pilot_power_dbm": 30, "pilot_length": 3}


def our_methods(flags):
    """One policy serves every number of pilots."""
    policy = agents.train(flags.out / "run", steps=flags.steps, threads=1, verbose=False, num_pilots=3, **ENV)
    ours = {"methods": ("fast", "lmmse"), "policies": {"policy": policy}}
    oracle.sweep("num_pilots", PILOTS, **ours, draws=flags.draws, out=flags.out / "sweep", workers=flags.workers, **ENV)
    return policy


def their_network(flags):
    env = ENV | {"num_pilots": 5}
    policy = agents.train(flags.out / "jiang", steps=flags.jiang, threads=1, verbose=False, **JIANG, **env)
    played = {"episodes": flags.draws, "steps": 1, "equal_time": False, "workers": flags.workers}
    oracle.compare(policies={"jiang": policy}, methods=["lmmse"], **played, **env)
    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/published_pilots"))
    parser.add_argument("--steps", type=int, default=12_288, help="training channels")
    parser.add_argument("--jiang", type=int, help="train only their network, on this many channels with five pilots")
    parser.add_argument("--draws", type=int, default=1000, help="test channels at each number of pilots")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    flags = parser.parse_args()
    if flags.quick:
        flags.steps, flags.draws, flags.workers, linear.DRAWS, mixtures.DRAWS = 32, 2, 1, 256, 256

    policy = their_network(flags) if flags.jiang else our_methods(flags)
    for name, rates in PUBLISHED.items():
        print(f"{name:20}", *(f"{rate:6.3f}" for rate in rates))
    print("It trained for {cpu_seconds:.0f} CPU seconds, on {env_steps:,} channels.".format(**policy.training))
