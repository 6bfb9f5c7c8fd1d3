"""Small sites for the tests, and their channels written out independently of the kernels."""

import re

import gymnasium as gym
import numpy as np

from ris_cf_env import Paths, Site
from ris_cf_env.support.notices import quietly
from tests.support import ROOT, gaussian

SITE = "RISCellFreeSite-v0"
ON_SITE = {"num_antennas": 2, "num_elements": 6, "num_users": 3, "power_dbm": -5}
EXACT = {"direct_error": 0, "cascaded_error": 0}


def directions(rng, *shape):
    vectors = rng.normal(size=(*shape, 3))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def random_paths(rng, size, *shape):
    return Paths(size * gaussian(rng, *shape), directions(rng, *shape), directions(rng, *shape))


def site_fields(seed=0, points=5, paths=3):
    """Two APs and two surfaces, of which one is tilted."""
    rng = np.random.default_rng(seed)
    return {
        "carrier_ghz": 3.5,
        "ap_positions_m": [(30, 0, 8), (30, 20, 8)],
        "ap_normals": [(-1, 0, 0), (-1, -2, 0)],
        "ris_positions_m": [(0, 0, 5), (0, 20, 5)],
        "ris_normals": [(1, 0, 0), (2, -1, -1)],
        "user_positions_m": np.c_[rng.uniform(5, 25, (points, 2)), np.full(points, 1.5)],
        "direct": random_paths(rng, 3e-5, points, 2, paths),
        "ap_ris": random_paths(rng, 2e-3, 2, 2, 4 * paths),
        "ris_user": random_paths(rng, 2e-3, points, 2, paths),
    }


def random_site(seed=0, points=5, paths=3):
    with quietly():  # its random paths pay no heed to its positions
        return Site(**site_fields(seed, points, paths))


def walked(steps=3, **arguments):
    env = gym.make(SITE, site=random_site(), **{"delay": 1, "control": "joint"} | ON_SITE | arguments).unwrapped
    env.reset(seed=0)
    for _ in range(steps):
        env.step(np.ones(env.action_space.shape))
    return env


def array_points(normal, rows, columns):
    """(rows * columns, 3) in wavelengths from the centre, row by row from the bottom."""
    normal = np.divide(normal, np.linalg.norm(normal))
    across = np.array([-normal[1], normal[0], 0]) / np.hypot(*normal[:2])
    up = np.cross(normal, across)
    places = [(row - (rows - 1) / 2, column - (columns - 1) / 2) for row in range(rows) for column in range(columns)]
    return np.array([(row * up + column * across) / 2 for row, column in places])


def literal_link(paths, index, sender, receiver, surface_normal=None, surface_sends=True):
    """(receiver's points, sender's points), one path at a time."""
    total = np.zeros((len(receiver), len(sender)), complex)
    for gain, departure, arrival in zip(paths.gain[index], paths.departure[index], paths.arrival[index], strict=True):
        if surface_normal is not None:
            cosine = (departure if surface_sends else arrival) @ surface_normal / np.linalg.norm(surface_normal)
            gain = gain * np.sqrt(np.pi * max(cosine, 0))
        total += gain * np.outer(np.exp(2j * np.pi * receiver @ arrival), np.exp(2j * np.pi * sender @ departure))
    return total


def users_of(env):
    """Each user's traced point, and its position in the present block."""
    walk = env.unwrapped._simulator.drops[0]
    return walk.points, walk.users


def literal_channels(site, scenario, point, position):
    """One user's direct (N, Nt) and cascaded (E, N, Nt) coefficients: it hears their product with what is sent."""
    user = [(position - site.user_positions_m[point]) * site.carrier_ghz / 0.299792458]
    user = np.array(user)
    antennas = [array_points(normal, 1, scenario.num_antennas) for normal in site.ap_normals[: scenario.num_aps]]
    direct = [literal_link(site.direct, (point, n), points, user)[0] for n, points in enumerate(antennas)]
    cascaded = []
    for s, normal in enumerate(site.ris_normals[: scenario.num_ris]):
        elements = array_points(normal, scenario.ris_rows, scenario.num_elements // scenario.ris_rows)
        outgoing = literal_link(site.ris_user, (point, s), elements, user, normal)[0]
        incoming = [literal_link(site.ap_ris, (s, n), each, elements, normal, False) for n, each in enumerate(antennas)]
        cascaded.extend(outgoing[:, None, None] * np.stack(incoming, axis=1))
    return np.array(direct), np.array(cascaded)


def how_to_blocks():
    """Each block of code in the how-to, with what the page says that it prints."""
    text = (ROOT / "docs" / "how-to" / "own-site.md").read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", text, re.S)
