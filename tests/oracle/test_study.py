import csv
import json
import os
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import oracle
from oracle.optimisers import playing
from oracle.study import figures, paper
from oracle.study.claims import CLAIMS
from oracle.study.sweeps import Curve, Sweep
from ris_cf_env import Scenario, episode_seed
from tests.support import QUIET, SMALL

ON_SMALL = QUIET | {"scenario": SMALL}


@pytest.mark.slow
def test_a_sweep_solves_shared_draws_and_resumes(tmp_path, monkeypatch):
    methods = ["fast", "no_ris:ao", "centralised", "fast_exact"]
    first = oracle.sweep("backhaul_mbps", [50, np.inf], methods, draws=2, seed=3, out=tmp_path, **ON_SMALL)
    seed, scenario = episode_seed("evaluation", 3, 1), Scenario(**SMALL, backhaul_mbps=50)
    assert first.rates("fast")[0, 1] == oracle.solve(scenario.sample(seed), "fast").sum_rate
    convex = oracle.solve(scenario.sample(seed), "no_ris", optimiser="ao")
    assert first.rates("no_ris:ao")[0, 1] == convex.sum_rate
    assert first.curves["no_ris:ao"].samples[0]["trace"][1] == convex.history["ao"] != []
    assert first.rates("centralised")[0, 1] == oracle.solve(scenario.centralised().sample(seed), "fast").sum_rate
    assert (first.rates("fast_exact", "exact") >= first.rates("fast", "exact")).all()
    assert len(list(csv.DictReader((tmp_path / "sweep.csv").open()))) == 8
    assert json.loads((tmp_path / "sweep.json").read_text())["panels"]["sweep"]["seed"] == 3

    solved, real = [], playing.solve
    monkeypatch.setattr(playing, "solve", lambda *arguments, **options: solved.append(1) or real(*arguments, **options))
    next((tmp_path / "chunks").iterdir()).write_text("{")
    abandoned = tmp_path / "chunks" / ".chunk.json.0123abcd.partial"
    abandoned.touch()
    os.utime(abandoned, (0, 0))
    again = oracle.sweep("backhaul_mbps", [50, np.inf], methods, draws=2, seed=3, out=tmp_path, **ON_SMALL)
    assert len(solved) in (1, 2)  # the damaged chunk alone
    assert not abandoned.exists()
    assert all(np.array_equal(first.rates(name), again.rates(name)) for name in methods)
    other = oracle.sweep("backhaul_mbps", [50], ["fast"], draws=2, seed=4, out=tmp_path, **ON_SMALL)
    assert not np.isin(other.rates("fast"), first.rates("fast")).any()


def test_a_switching_cost_is_swept_over_whole_episodes():
    rates = oracle.sweep("switching_cost", [1e-6, 100], ["fast", "random_phases"], draws=1, **ON_SMALL)
    assert 0 < rates.rates("fast")[1, 0] < rates.rates("fast")[0, 0]
    assert rates.rates("random_phases")[1, 0] < 0


@pytest.mark.slow
def test_every_figure_and_claim_is_written(tmp_path, monkeypatch, cli):
    """On a small network, with the fast optimiser in place of the convex ones, which other tests cover."""
    real = playing.solve

    def solve(problem, method, **options):
        solution = real(
            problem,
            "fast" if method in ("ao", "s_procedure") else method,
            **options | {"optimiser": "fast", "starts": 1},
        )
        return replace(solution, history={"ao": solution.history["rounds"]})

    monkeypatch.setattr(playing, "solve", solve)
    monkeypatch.setattr(figures, "Scenario", partial(Scenario, num_aps=2, num_antennas=1, num_users=2, num_ris=1))
    assert cli("figure", "all", "--draws", 1, "--workers", 1, "--out", tmp_path)[0] == 0
    for name in paper.NAMES:
        assert {".png", ".pdf", ".json"} <= {path.suffix for path in tmp_path.glob(f"*{name}.*")}
    claims, blockage = (
        [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]
        for table in (tmp_path / "claims.md").read_text(encoding="utf-8").split("\n\n")
    )
    assert len(claims) == 2 + len(CLAIMS)
    for preset, db in (("paper", "0"), ("blocked", "20")):  # the same cells, so the same verdicts
        verdicts = [row[claims[0].index(preset)] for row in claims[2:] if row[0] != "3"]
        assert next(row[-1] for row in blockage if row[0] == db) == str(
            sum(text.startswith("holds") for text in verdicts)
        )


@pytest.mark.parametrize(("last_gain", "holds"), [(0, False), (0.08, True), (0.1, False)])
def test_a_verdict_follows_the_data(last_gain, holds):
    values, noise = [0, 0.04, 0.08, 0.09, 0.1], np.random.default_rng(0).normal(0, 0.01, 20)
    gains = {"proposed": [noise + (1 if value <= last_gain else -1) for value in values], "no_ris": [0 * noise] * 5}
    curves = {name: Curve([], [{"bound": 10 + gain} for gain in rows]) for name, rows in gains.items()}
    test = CLAIMS["Surfaces help until δc = 0.09"].test
    assert test({"6b": Sweep("cascaded_error", values, curves, 0, "bound")})[1] is holds
