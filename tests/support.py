"""Shared by the tests: small problems, reference data, and formulas written out independently of the kernels."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from ris_cf_env import Problem, load_channels

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
STORED = ROOT / "tests" / "data" / "v1"
CASES = ("paper", "blocked", "tight", "odd")
ENV_IDS = ("RISCellFree-v0", "RISCellFreeBlocked-v0")
QUIET = {"workers": 1, "verbose": False}
QUIET_TRAINING = {"threads": 1, "verbose": False}
BRIEF = QUIET | {"equal_time": False}
SMALL = {"num_aps": 2, "num_antennas": 2, "num_ris": 1, "num_elements": 6, "num_users": 3}
SMALL_FLAGS = [word for name, value in SMALL.items() for word in ("--set", f"{name}={value}")]
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data are not beside the checkout")


def load_case(name):
    path = SHARED / "cases" / f"{name}.npz"
    return dict(np.load(path)), load_channels(path)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_problem(seed, users=3, elements=4, aps=2, antennas=2, **fields):
    """Unequal in everything, with a backhaul that often binds."""
    rng = np.random.default_rng(seed)
    defaults = {
        "direct": 4 * gaussian(rng, users, aps, antennas),
        "cascaded": gaussian(rng, users, elements, aps, antennas),
        "direct_radius": rng.uniform(0, 0.3, users),
        "cascaded_radius": rng.uniform(0, 0.1, users),
        "power": rng.uniform(0.5, 3, aps),
        "noise": rng.uniform(0.2, 2, users),
        "backhaul": rng.uniform(3, 9, aps),
        "weights": rng.uniform(0.5, 2, users),
    }
    return Problem(**defaults | fields)


def random_design(seed, problem):
    rng = np.random.default_rng([seed, 1])
    users, elements, aps, antennas = problem.shape
    precoder = gaussian(rng, users, aps, antennas) * (rng.random((users, aps, 1)) < 0.8)
    precoder *= (np.sqrt(problem.power) / (np.linalg.norm(precoder, axis=(0, 2)) + 1e-9))[:, None]
    return rng.uniform(0, 2 * np.pi, elements), precoder


def literal_amplitudes(phases, least):
    return (1 - least) * ((np.sin(np.asarray(phases) - 0.43 * np.pi) + 1) / 2) ** 1.6 + least


def literal_rows(direct, cascaded, phases, min_amplitude=1):
    reflections = literal_amplitudes(phases, min_amplitude) * np.exp(1j * phases)
    return direct.conj() + np.einsum("m,kmna->kna", reflections, cascaded)


def literal_sinr(problem, phases, precoder, direct_error=0, cascaded_error=0):
    """Eq. (4) on the channel plus the given errors."""
    rows = literal_rows(problem.direct + direct_error, problem.cascaded + cascaded_error, phases, problem.min_amplitude)
    heard = np.abs(np.einsum("kna,jna->kj", rows, precoder)) ** 2
    return heard.diagonal() / ((heard * (1 - np.eye(len(heard)))).sum(axis=1) + problem.noise)


def literal_lp(capacity, links, backhaul, weights):
    limited = np.isfinite(backhaul)
    return -linprog(-weights, links[limited], backhaul[limited], bounds=[(0, c) for c in capacity]).fun


def assert_feasible(problem, solution):
    """C1, C2 and C3, from the design itself."""
    rates = solution.evaluation.rates
    assert np.isfinite(solution.sum_rate)
    assert np.isrealobj(solution.phases)
    assert np.isfinite(solution.phases).all()
    assert ((np.abs(solution.precoder) ** 2).sum(axis=(0, 2)) <= problem.power * (1 + 1e-9)).all()
    assert (solution.precoder.any(axis=2).T @ rates <= problem.backhaul * (1 + 1e-9) + 1e-12).all()
    assert (rates >= 0).all()
    assert (rates <= np.log2(1 + solution.evaluation.sinr) + 1e-9).all()


def command(*words, package="oracle"):
    return [sys.executable, "-m", package, *map(str, words)]


def run(*words, package="oracle", **options):
    return subprocess.run(command(*words, package=package), capture_output=True, text=True, timeout=300, **options)


# Env arguments at the edges of what a network must serve.
EXTREME_ENVS = [
    {"num_users": 1, "num_aps": 1, "num_antennas": 1},
    {"num_users": 9, "num_aps": 2, "num_elements": 3, "observation": "dict"},
    {"num_ris": 0, "min_amplitude": 0.5},
    {"phase_bits": 2, "switching_cost": 2, "min_amplitude": 0},
    {"power_dbm": (-30, 30, 60, 0), "weights": (0, 1, 1e6, 1)},
    {"power_dbm": 60, "direct_error": 0, "cascaded_error": 0, "cell_radius_m": 0, "backhaul_mbps": np.inf},
    {"direct_blockage_db": 400, "backhaul_mbps": 0},
]
