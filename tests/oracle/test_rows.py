"""What each row of a report is, and what it sees."""

import csv
import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import oracle
from ris_cf_env import RISCellFreeEnv, Scenario, episode_seed, evaluate, precode
from tests.support import ENV_IDS, QUIET, SMALL, STORED

ENV = ENV_IDS[1]
TINY = {"episodes": 2, "steps": 2, **QUIET, **SMALL}
QUICK = TINY | {"starts": 1, "equal_time": False}
SEED = episode_seed("evaluation", 0, 0)
PROBLEM = Scenario(**SMALL, direct_blockage_db=20).sample(SEED)


def still(_):
    return np.tile([1.0, 0.0], 6)


def zero_phases(_):
    return np.zeros(6), None


@pytest.mark.slow
def test_the_unserved_users_and_the_outage_are_the_envs(tmp_path):
    arguments = SMALL | {"outage": 0.15, "num_users": 2, "weights": (1, 0), "num_aps": 1, "num_antennas": 1}
    arguments |= {"direct_error": 0.1, "cascaded_error": 0.1, "backhaul_mbps": np.inf}
    played = QUICK | arguments | {"episodes": 40, "steps": 16, "methods": "fast"}
    oracle.compare(ENV, {"still": still}, out=tmp_path, **played)
    report = oracle.Report.load(tmp_path)
    env = gym.make(ENV, **arguments)
    infos = []
    for index in range(40):
        env.reset(seed=episode_seed("evaluation", 0, index))
        infos += [env.step(still(None))[4] for _ in range(16)]
    outages = np.sum([info["outage"] for info in infos])
    served = np.sum([info["rates"] >= 1e-3 for info in infos])
    assert outages > 0
    assert report.rows["still"].outage.value == pytest.approx(outages / served)
    assert report.rows["still"].unserved.value == pytest.approx(1 - served / 1280)
    assert 0 < report.rows["fast"].outage.value < 0.15
    assert "outage, \\%" in report.to_latex(columns=["outage"])
    assert np.isnan(oracle.compare(ENV, **QUICK).rows["fast"].outage.value)


def test_with_a_switching_cost_lookahead_is_the_oracle_and_holding_still_scores_zero():
    arguments = TINY | {"switching_cost": 30, "fading_correlation": 0.99}
    report = oracle.compare(ENV, {"still": still}, **arguments)
    assert (report.oracle, report.floor, report.rows["still"].score) == ("lookahead", "hold_phases", (0, 0))
    told = oracle.solve(PROBLEM, "fast", starts=1, switching_cost=7.5)
    charge = 30 * (np.sin(told.phases / 2) ** 2).mean()
    assert report.rewards["discounted_1_start"][0, 0] == pytest.approx(told.value - charge)
    named = oracle.compare(ENV, {"hold_phases": still}, methods=("fast",), **arguments | QUICK)
    assert (named.oracle, named.floor) == ("fast", "random_phases")


def test_joint_control_has_both_random_rows():
    phases, joint = (oracle.compare(ENV, control=control, **QUICK) for control in ("phases", "joint"))
    assert joint.rewards["random_phases"] == pytest.approx(phases.rewards["random_phases"], abs=1e-3)
    env = gym.make(ENV, control="joint", **SMALL)
    env.reset(seed=SEED)
    action = np.random.default_rng([SEED, 1]).uniform(-1, 1, env.action_space.shape).astype(np.float32)
    assert joint.rewards["random_action"][0, 0] == env.step(action)[1]


def test_the_baselines_are_those_of_solve():
    report = oracle.compare(ENV, methods=["fast", "no_ris", "random_phases"], min_amplitude=0.2, **QUICK)
    for row in ("no_ris", "random_phases:fast", "ideal_surface"):
        expected = oracle.solve(replace(PROBLEM, min_amplitude=0.2), row.partition(":")[0], starts=1).value
        assert report.rewards[row][0, 0] == expected


@pytest.mark.slow
def test_each_users_rate_and_the_true_sum_rate_are_kept(tmp_path):
    report = oracle.compare(ENV, {"still": [still, still]}, out=tmp_path, **QUICK)
    env = gym.make(ENV, **SMALL)
    env.reset(seed=SEED)
    found = oracle.solve(PROBLEM, "fast", starts=1)
    true = evaluate(env.unwrapped.true_channel, found.phases, found.precoder).sum_rate
    info, report = env.step(still(None))[4], oracle.Report.load(tmp_path)
    assert report.user_rates["still"].shape == (2, 2, 2, 3)
    assert report.user_rates["still"][1, 0, 0].tolist() == info["rates"].tolist()
    assert report.user_rates["fast"][0, 0, 0].tolist() == found.evaluation.rates.tolist()
    assert [report.true_sum_rates[name][0, 0, 0] for name in ("still", "fast")] == [info["true_sum_rate"], true]
    assert report.rows["fast"].true_sum_rate.value == pytest.approx(report.true_sum_rates["fast"].mean())


@pytest.mark.slow
def test_only_agents_that_are_kept_apart_see_their_own_view(tmp_path):
    given = []

    def agent(view):
        given.append(view)
        return np.ones(3 if len(given) % 3 != 1 else 12)  # a surface, then two APs

    def pooled(views):
        return {name: agent(view) for name, view in views.items()}

    agent.view, apart = "local", dict.fromkeys(("ris_0", "ap_0", "ap_1"), agent)
    arguments = QUICK | {"view": "local", "control": "links"}
    report = oracle.compare(ENV, {"apart": apart, "ours": agent}, **arguments)
    assert all(view.ndim == 1 and view.base is None for view in given)
    teams = {"pooled": pooled, "mixed": [apart, pooled], "wrapped": apart}
    other = oracle.compare(ENV, teams, wrappers={"wrapped": lambda env: env}, out=tmp_path, **arguments)
    assert [report.rows[name].sees for name in ("apart", "ours")] == ["own view"] * 2
    written = {row["policy"]: row["sees"] for row in csv.DictReader((tmp_path / "report.csv").open())}
    assert written == other.sees
    assert [written[name] for name in (*teams, "heuristic", "fast")] == ["all views"] * 3 + ["observation", "channel"]


@pytest.mark.slow
def test_under_limited_knowledge_the_rows_that_see_the_channel_say_so_and_have_no_lead():
    own = {"policies": {"still": still}, "optimisers": {"mine": zero_phases}, "hybrid": True}
    report = oracle.compare(ENV, knowledge="pilots", ris_positions_m=[(0, 9)], **own, **TINY | {"steps": 1})
    blind = [name for name, row in report.rows.items() if row.sees != "channel"]
    assert set(blind) == {"still", "random_phases", *report.curve}
    assert {name.partition("_")[0] for name in report.curve} == {"lmmse", "bayes"}
    assert (report.oracle, report.rival) == ("fast", "bayes")
    assert [name for name, row in report.rows.items() if row.lead] == ["still"]
    listed = oracle.compare(ENV, knowledge="pilots", channels=[PROBLEM], workers=1, verbose=False, **own)
    assert (listed.curve, listed.rows["still"].lead) == ([], None)  # no estimator can run, and fast knows more
    joint = oracle.compare(ENV, knowledge="pilots", control="joint", methods="fast", **QUICK)
    assert joint.sees == {"random_action": "observation", "random_phases": "channel", "fast": "channel"}


def test_a_weak_precoder_is_warned_of_where_it_is_measured(recwarn):
    arguments = {"workers": 1, "verbose": False}
    oracle.compare(ENV_IDS[0], episodes=4, steps=1, starts=1, **arguments)
    assert not recwarn
    with pytest.warns(UserWarning, match='control="links"') as caught:
        report = oracle.compare(ENV_IDS[0], backhaul_mbps=20, episodes=4, steps=1, starts=1, **arguments)
    assert f"{report.rows['fast_action'].share.value:.1%}" in str(caught[0].message)
    with pytest.warns(UserWarning, match='control="links"'):
        oracle.sweep("backhaul_mbps", [20], "fast", policies={"mine": lambda _: np.ones(128)}, draws=4, **arguments)


@pytest.mark.slow
def test_an_objective_function_scores_every_row_under_its_name(tmp_path, capsys):
    def per_watt(_, evaluation):
        return evaluation.sum_rate / (1 + evaluation.power.sum())

    per_watt.unit = "$bit/J"
    report = oracle.compare(ENV, optimisers={"mine": zero_phases}, objective=per_watt, out=tmp_path, **QUICK)
    zero = evaluate(PROBLEM, np.zeros(6), precode(PROBLEM, np.zeros(6)))
    assert report.rewards["fast"][0, 0] > report.rewards["mine"][0, 0] == per_watt(PROBLEM, zero)
    oracle.Report.load(tmp_path).print()
    title, header, *_ = capsys.readouterr().out.splitlines()
    assert ("per_watt" in title, "$bit/J" in header) == (True, True)
    with pytest.raises(ValueError, match=r"objective '<lambda>' must return one finite number.*episode 0, step 0"):
        oracle.compare(ENV, objective=lambda *_: np.nan, **QUICK)


def test_a_subclass_with_its_own_step_scores_every_row(monkeypatch):
    class Halved(RISCellFreeEnv):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, reward / 2, *rest

    spec = gym.envs.registration.EnvSpec("Halved-v0", Halved, kwargs={"preset": "blocked"})
    monkeypatch.setitem(gym.registry, spec.id, spec)
    with pytest.warns(UserWarning, match="its own step"):
        halved = oracle.compare(spec.id, control="joint", **QUICK)
    for name, rewards in oracle.compare(ENV, control="joint", **QUICK).rewards.items():
        assert 2 * halved.rewards[name] == pytest.approx(rewards, abs=1e-4)


def test_a_report_of_format_3_opens():
    path = STORED.parent / "v3" / "report.json"
    stored, again = json.loads(path.read_text()), oracle.Report.load(path).to_dict()
    for name, row in stored["rows"].items():
        for key, value in row.items():
            is_estimate = key in ("reward", "score", "versus_oracle", "share", "true_sum_rate")
            assert key == "lead" or again["rows"][name][key] == (pytest.approx(value) if is_estimate else value)
    assert again["rows"]["still"]["lead"]["share"] == pytest.approx(stored["rows"]["still"]["lead"]["share"])
