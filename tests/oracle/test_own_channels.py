"""What the commands say about users' own channels."""

import json

import numpy as np
import pytest

from oracle import solve
from ris_cf_env.inputs.channels import save_problems
from tests.support import SHARED, needs_shared, random_problem

DIRECT = ["--direct", "h:draw,user,antenna", "--conjugated", "--workers", 1]


@pytest.fixture(autouse=True)
def channels(tmp_path):
    """Two users that do not interfere, each at 1 W x (1e-5)^2 / 1e-11 W = 10 dB."""
    np.save(tmp_path / "h.npy", 1e-5j * np.stack([np.eye(2, 3)] * 2))


@pytest.mark.slow
@pytest.mark.parametrize("command", ["solve --method fast --json", "compare --json", "dataset data"])
def test_each_command_says_what_it_read_once_on_stderr(cli, command):
    code, out, err = cli(*command.split(), "--channels", "h.npy", *DIRECT, "--set", "direct_error=0")
    assert code == 0
    assert [line for line in err.splitlines() if line.startswith("ris-oracle")] == [
        "ris-oracle: read as rows: a user hears (hd + hr diag(theta) G) w",
        "ris-oracle: read 2 draws of 2 users, 1 AP of 3 antennas and 0 elements; typical SNR 10.0 dB",
        "ris-oracle: from defaults: power_dbm=30, noise_dbm=-80, cascaded_error=0.04, backhaul_mbps=200, "
        "bandwidth_mhz=10, backhaul_margin=1.1",
    ]
    assert "--json" not in command or json.loads(out)


@pytest.mark.parametrize("command", ["solve", "compare", "dataset data"])
@pytest.mark.parametrize(
    "again",
    [
        "--direct h:user",
        "--convention rows --convention rows",
        "--not-conjugated",
        "--join ap --join user",
        "--scenario a --scenario b",
    ],
)
def test_a_repeated_flag_is_refused(cli, command, again):
    code, _, err = cli(*command.split(), "--channels", "h.npy", *DIRECT, *again.split())
    assert (code, f"{again.split()[0]} is given more than once" in err) == (2, True)


@pytest.mark.parametrize(
    ("setting", "warnings"),
    [
        ("backhaul_mbps=20", ["every rate is at the backhaul cap"]),
        ("direct_error=2", ["direct_error is 2", "every rate is zero"]),
        ("noise_dbm=80", ["noise_dbm is 80", "a typical SNR of -150 dB is implausible", "every rate is zero"]),
    ],
)
def test_rates_that_say_nothing_get_a_plain_warning(cli, setting, warnings):
    code, _, err = cli("solve", "h.npy", *DIRECT, "--method", "fast", "--set", setting)
    said = [line.removeprefix("ris-oracle: warning: ") for line in err.splitlines() if "warning" in line]
    assert code == 0
    assert [line[: len(start)] for line, start in zip(said, warnings, strict=True)] == warnings


@pytest.mark.slow
@pytest.mark.parametrize("command", ["compare", "dataset data"])
def test_the_other_commands_warn_of_the_cap_too(cli, command):
    err = cli(*command.split(), "--channels", "h.npy", *DIRECT, "--set", "backhaul_mbps=20")[2]
    assert err.count("warning: every rate is at the backhaul cap") == 1


@pytest.mark.parametrize(("setting", "message"), [("num_users=3", "num_users is 3"), ("num_ris=1", "num_ris is 1")])
def test_a_count_that_the_file_contradicts_is_refused(cli, setting, message):
    code, _, err = cli("solve", "h.npy", *DIRECT, "--set", setting)
    assert (code, message in err) == (2, True)


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
def test_solve_says_which_objective_its_designs_hold(cli, objective):
    problem = random_problem(0)
    save_problems("p.npz", [problem])
    summary = json.loads(cli("solve", "p.npz", "--method", "fast", "--objective", objective, "--json")[1])
    saved, best = np.load("out/designs.npz"), solve(problem, "fast", objective=objective)
    assert summary["objective"] == saved["objective"] == objective
    assert (summary["value"], summary["sum_rate"]) == ([best.value], [best.sum_rate])
    assert np.array_equal(saved["precoder"][0], best.precoder)
    assert "ao cannot optimise" in cli("solve", "p.npz", "--objective", "min_rate")[2]


@needs_shared
@pytest.mark.parametrize(
    ("number", "start", "theirs"),
    [(1, 0.05457476, 2.2621), (2, 0.15654912, 1.2483), (3, 0.02774376, 0.7890), (4, 0.08286633, 2.4479)],
)
def test_icalles_files_are_solved_and_their_starting_designs_score_as_published(cli, number, start, theirs):
    path = SHARED / "outside" / "icalles" / f"matlab{number}.mat"
    names = {
        "direct": "Hd_lk:antenna,first,ap,user",
        "ap_ris": "g_lr.g_l:element,antenna,ap",
        "ris_user": "h_rk.h_k:element,first,user",
    }
    values = {"power_dbm": 0, "noise_dbm": -70, "direct_error": 0, "cascaded_error": 0, "backhaul_mbps": "inf"}
    words = [word for role, text in names.items() for word in (f"--{role.replace('_', '-')}", text)]
    words += [word for name, value in values.items() for word in ("--set", f"{name}={value}")]
    design = ["--reflection", "Theta.Theta:element,element", "--precoder", "F.f_lk:antenna,ap,user"]
    scored = json.loads(cli("score", path, *words, "--convention", "vectors", *design, "--json")[1])
    assert scored["mean_nominal_sum_rate"] == pytest.approx(start, abs=1e-7)
    code, out, err = cli("solve", path, *words, "--not-conjugated", "--method", "fast", "--json", "--workers", 1)
    assert (code, err.count("warning"), "ap_ris: purely real" in err) == (0, 1, True)  # theirs is
    assert json.loads(out)["mean_sum_rate"] > theirs
