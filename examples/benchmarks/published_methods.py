"""Our `wmmse`, `manifold` and `sdr` against a textbook and a paper's own draws. Each flag prints one Markdown table."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import Mock, patch

import numpy as np
from scipy.io import loadmat

import oracle
from examples.benchmarks.quality import print_chosen, solved
from oracle.optimisers.published import alternation
from oracle.running.output import markdown_table
from ris_cf_env import Problem

PUBLISHED = ("wmmse", "manifold", "sdr")


def guo_problems(path: Path) -> list[Problem]:
    data = {name: value + 0.0 for name, value in loadmat(path).items() if not name.startswith("__")}  # some are uint8
    sight = data["eb1"].item()
    scatter = data["eb2"].item()
    weights = 1 / data["path_d"].ravel()

    def steering(name: str, size: int) -> np.ndarray:
        return np.exp(1j * np.pi * np.sin(data[name].reshape(-1, 1)) * np.arange(size))

    limits = {
        "direct_radius": 0,
        "cascaded_radius": 0,
        "power": 1,
        "noise": 1,
        "backhaul": np.inf,
        "weights": weights / weights.sum(),
    }
    problems = []
    for t in range(data["Hd_w"].shape[2]):
        direct = data["pd"] * data["Hd_w"][:, :, t]
        ap_ris = (
            sight * steering("IRS_angle", 100).T * steering("AP_angle", 4).conj() + scatter * data["G_sig"][:, :, t]
        )
        ris_user = data["ps"].reshape(4, -1) * (
            sight * steering("User_angle", 100).conj() + scatter * data["Hr_sig"][:, :, t]
        )
        problems.append(
            Problem.from_links(direct.conj()[:, None], ap_ris[None, :, None], ris_user.conj()[:, None], **limits)
        )
    return problems


def guo(path: Path) -> str:
    problems = guo_problems(path)
    bare = [replace(problem, cascaded=problem.cascaded[:, :0]) for problem in problems]
    rows = []
    for name, published, each, method, starts in (
        ("fast, 8 starts", "0.93506, their best", problems, "fast", 8),
        ("the same without the surface", "0.58132", bare, "fast", 8),
        ("wmmse", "", problems, "wmmse", None),
        ("manifold", "0.92945, their alternating optimisation", problems, "manifold", None),
    ):
        nats = solved(each, method, starts=starts)[0].mean() * np.log(2)
        rows.append([name, published, f"{nats:.4f}"])
    return markdown_table(["Weighted sum rate, nats", "Published", "Ours"], rows)


def textbook_snr(problem: Problem) -> float:
    """For one user: a matched beam, in turn with the phases that align every path."""
    direct = problem.direct.conj().ravel()
    cascaded = problem.cascaded[0, :, 0]
    row = direct
    for _ in range(50):
        row = direct + np.exp(1j * (np.angle(direct @ row.conj()) - np.angle(cascaded @ row.conj()))) @ cascaded
    return np.vdot(row, row).real / problem.noise[0]


def textbook(count: int) -> str:
    """One user, 4 antennas and 16 elements. A cell is in dB over the textbook's SNR."""
    rng = np.random.default_rng(1)

    def normal(*shape: int) -> np.ndarray:
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)

    channels = [(2 * normal(1, 1, 4).conj(), normal(1, 16, 1, 1) * normal(1, 16, 1, 4)) for _ in range(count)]
    rows = []
    for noise in (100, 10, 1, 0.1, 0.01):
        problems = [Problem(*channel, 0, 0, 1, noise, np.inf) for channel in channels]
        usual = 10 * np.log10(list(map(textbook_snr, problems))).mean()
        rows.append([f"{usual:.0f}"])
        for method in PUBLISHED:
            solutions = [oracle.solve(problem, method) for problem in problems]
            found = 10 * np.log10([2**each.value - 1 for each in solutions]).mean()
            rows[-1].append(f"{found - usual:+.2f}, {sum(each.status != 'ok' for each in solutions)} capped")
    return markdown_table(["The textbook's SNR, dB", *PUBLISHED], rows)


def convergence(count: int) -> str:
    """Shares on `classic`, and with ten times the iterations that each channel took."""
    ascend = alternation._Alternation.ascend

    def ten_times(self: Any, point: Any, iterations: int) -> Any:
        counted = Mock(wraps=self.steps[0])
        self.steps[0] = counted
        point, ended = ascend(self, point, iterations)
        with patch.object(alternation, "TOLERANCE", -np.inf):
            return ascend(self, point, 9 * counted.call_count)[0], ended

    def shares() -> list[str]:
        report = oracle.bench("classic", methods=PUBLISHED[:2], episodes=count, workers=1, verbose=False)
        return [f"{report.rows[method].share.value:.2%}" for method in PUBLISHED[:2]]

    usual = shares()
    with patch.object(alternation._Alternation, "ascend", ten_times):
        return markdown_table(["Iterations", *PUBLISHED[:2]], [["usual", *usual], ["ten times", *shares()]])


SECTIONS = {
    guo: (Path, "Guo et al.'s user_channel.mat"),
    textbook: (int, "how many draws with one user, for the published methods"),
    convergence: (int, "how many episodes of classic, for wmmse and manifold"),
}

if __name__ == "__main__":
    print_chosen(__doc__, SECTIONS)
