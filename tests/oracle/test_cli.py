import json

import numpy as np
import pytest
from scipy.io import loadmat

from ris_cf_env import evaluate
from ris_cf_env.inputs.channels import save_problems
from tests.support import ROOT, SMALL_FLAGS, random_problem, run


@pytest.mark.slow
@pytest.mark.parametrize("name", ["d.npz", "d.mat"])
def test_solve_saves_designs_that_score_as_it_says(cli, tmp_path, name):
    problems = [random_problem(seed) for seed in range(2)]
    save_problems("p.npz", problems)
    code, out, _ = cli("solve", "p.npz", "--json", "--workers", 1, "--out", name)
    saved = np.load(name) if name.endswith("npz") else loadmat(name)
    assert code == 0
    assert json.loads(out)["sum_rate"] == [
        evaluate(p, saved["phases"][i], saved["precoder"][i]).sum_rate for i, p in enumerate(problems)
    ]


def test_solve_takes_a_scenario_file_with_overrides(cli):
    code, out, _ = cli(
        "solve",
        ROOT / "examples" / "scenario.toml",
        "--method",
        "fast",
        "--set",
        "Num-Antennas=2",
        "--set",
        "backhaul_mbps=inf,9,9",
    )
    assert (code, "out/designs.npz" in out) == (0, True)
    assert np.load("out/designs.npz")["precoder"].shape == (1, 3, 3, 2)


@pytest.mark.slow
def test_compare_imports_a_policy_and_prints_json(tmp_path):
    (tmp_path / "mine.py").write_text("def act(observation):\n    return [1.0, 0.0] * 6\n")
    done = run("compare", "--policy", "mine:act", "--episodes", 2, "--steps", 2, "--json", *SMALL_FLAGS, cwd=tmp_path)
    rows = [name for name in json.loads(done.stdout)["rows"] if name != "fast_action" and "/" not in name]
    assert rows == ["random_phases", "heuristic", "mine:act", "fast_1_start", "fast_2_starts", "fast"]
    assert (tmp_path / "out" / "compare" / "report.png").exists()


def test_sweep_prints_each_point(cli):
    code, out, _ = cli(
        "sweep", "phase_bits", "--values", "1,none", "--methods", "fast", "--draws", 2, "--workers", 1, *SMALL_FLAGS
    )
    assert (code, "phase_bits=1" in out, "phase_bits=None" in out) == (0, True, True)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("solve --set num_users=2.5", "num_users"),
        ("solve --set num_aps=-1", "num_aps"),
        ("solve --set power_dbm=nan", "power_dbm"),
        ("solve --set power_dbm=", "power_dbm"),
        ("solve --set num_user=2", "num_users"),
        ("solve --set num_elements=100000000", "memory"),
        ("solve --set switching_cost=1", "switching_cost"),
        ("solve --seed x", "--seed"),
        ("solve --draws 0", "draws"),
        ("solve --workers 0", "workers"),
        ("solve --worst-case exact", "cannot optimise"),
        ("solve --out designs.txt", "out"),
        ("solve --direct H:user", "--direct"),
        ("solve missing.toml", "missing.toml"),
        ("solve cut.npz", "cut.npz"),
        ("solve dbm.npz", "noise"),
        ("solve out/designs.npz", "overwrite"),
        ("compare --env RISCellFree", "RISCellFree-v0"),
        ("compare --episodes -1", "episodes"),
        ("compare --policy nowhere", "policy"),
        ("compare --out cut.npz", "out"),
        ("dataset data", "episodes"),
        ("dataset data --episodes 1 --seed 99999999999", "seed"),
        ("dataset data --episodes 1 --workers 0", "workers"),
        ("verify out", "not a dataset"),
        ("export out ../x", "dataset_id"),
        ("sweep power --values 1", "power_dbm"),
        ("sweep num_users --values 2,0", "num_users"),
        ("figure 9", "figure"),
    ],
)
def test_mistakes_give_one_line_and_harm_no_output(cli, tmp_path, words, named):
    save_problems("out/designs.npz", [random_problem(0)])
    before = (tmp_path / "out" / "designs.npz").read_bytes()
    (tmp_path / "cut.npz").write_bytes(before[:500])
    np.savez("dbm.npz", **dict(np.load("out/designs.npz")) | {"noise": -80})
    code, out, err = cli(*words.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert named in err
    assert (tmp_path / "out" / "designs.npz").read_bytes() == before
    assert not (tmp_path / "data").exists()
