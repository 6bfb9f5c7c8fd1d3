"""What each row of a report is, what it sees, and how it is timed."""

import csv
import json
import time
from collections import Counter
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import oracle
from oracle.benchmark import recorder, timing
from oracle.benchmark.intervals import mean_of
from oracle.benchmark.leads import Timed, lead_at_equal_time
from ris_cf_env import RISCellFreeEnv, Scenario, episode_seed, evaluate, precode
from tests.support import ENV_IDS, SMALL, STORED

ENV = ENV_IDS[1]
TINY = {"episodes": 2, "steps": 2, "workers": 1, "verbose": False, **SMALL}
QUICK = TINY | {"starts": 1, "equal_time": False}
SEED = episode_seed("evaluation", 0, 0)
PROBLEM = Scenario(**SMALL, direct_blockage_db=20).sample(SEED)


def still(_):
    return np.tile([1.0, 0.0], 6)


def zero_phases(_):
    return np.zeros(6), None


@pytest.fixture
def slowed(monkeypatch):
    """On a clock that moves only where we move it, `slowed(function, seconds)` takes that long."""
    clock = [0.0]
    monkeypatch.setattr(recorder, "now", lambda: clock[0])
    monkeypatch.setattr(recorder, "seconds_since", lambda start: clock[0] - start)

    def slow(function, seconds):
        def call(*arguments, **named):
            clock[0] += seconds(**named) if callable(seconds) else seconds
            return function(*arguments, **named)

        return call

    return slow


def test_a_policys_time_includes_its_wrappers_and_the_envs_completion_but_not_the_step(slowed, monkeypatch):
    monkeypatch.setattr(RISCellFreeEnv, "decode", slowed(RISCellFreeEnv.decode, 10))
    monkeypatch.setattr(RISCellFreeEnv, "step", slowed(RISCellFreeEnv.step, 1000))
    wrap = {"mine": lambda env: gym.wrappers.TransformObservation(env, slowed(np.asarray, 100), None)}
    own = {"policies": {"mine": slowed(still, 1)}, "optimisers": {"own": slowed(zero_phases, 2)}, "wrappers": wrap}
    report = oracle.compare(ENV, **own, **QUICK)
    assert (report.seconds["mine"], report.seconds["own"]) == (111, 2)


def test_waiting_is_not_free():
    start = timing.now()
    time.sleep(0.02)
    assert timing.seconds_since(start) >= 0.02


def test_the_curve_has_a_setting_on_each_side_of_each_row_and_gives_its_lead(slowed, monkeypatch, tmp_path):
    solve = slowed(oracle.solve, lambda starts, **_: starts or 4)
    monkeypatch.setattr("oracle.optimisers.playing.solve", solve)
    policies = {"quick": slowed(still, 0.3), "between": slowed(still, 6)}
    report = oracle.compare(ENV, policies, out=tmp_path, **TINY)
    settings = ["fast_1/4_start", "fast_1/2_start", "fast_1_start", "fast_2_starts", "fast", "fast_8_starts"]
    assert report.curve == ["random_phases", "heuristic", *settings]
    assert report.rewards["fast_1/4_start"][0, 0] == oracle.solve(PROBLEM, "fast", starts=0.25).value
    means = {name: rewards.mean() for name, rewards in report.rewards.items()}
    for name, seconds in (("quick", 0.3), ("between", 6)):
        # The best mixture of settings in that time, as a linear program.
        times = [report.seconds[row] for row in report.curve]
        best = linprog([-means[row] for row in report.curve], [times], [seconds], [np.ones(len(times))], [1])
        lead = report.rows[name].lead
        assert lead.share.value == pytest.approx((means[name] + best.fun) / means["fast"])
        assert lead.against == "equal time"
    assert report.rows["heuristic"].lead is None
    assert oracle.Report.load(tmp_path).notes == report.notes


def test_a_cheaper_setting_plays_every_episode_only_if_it_is_needed(slowed, monkeypatch):
    calls = Counter()

    def seconds(starts, **_):
        calls[starts] += 1
        return starts or 4

    monkeypatch.setattr("oracle.optimisers.playing.solve", slowed(oracle.solve, seconds))
    monkeypatch.setattr("oracle.benchmark.evaluator._TIMED_DECISIONS", 2)
    report = oracle.compare(ENV, {"mine": slowed(still, 0.7)}, **TINY | {"episodes": 5, "steps": 1})
    assert (calls[1 / 2], calls[1 / 4]) == (5, 2)
    alone = oracle.compare(ENV, starts=0.5, **TINY | {"episodes": 5, "steps": 1})
    assert np.array_equal(report.rewards["fast_1/2_start"], alone.rewards["fast"])


NOISE = np.array([0.1, -0.1, 0.3, -0.3])


@pytest.mark.parametrize(("seconds", "rival", "against"), [(0.5, 1, "quicker"), (2, 2, "equal time"), (9, 4, "slower")])
def test_a_lead_is_over_the_best_mixture_of_settings(seconds, rival, against):
    """The middle setting is worse than choosing at random between the other two."""
    curve = {"a": Timed(1 + NOISE, 1.0), "b": Timed(1.5 + NOISE, 2.0), "c": Timed(4 + NOISE, 4.0)}
    lead = lead_at_equal_time(Timed(3 + 2 * NOISE, seconds), curve, np.ones(4))
    assert (lead.share, lead.against) == (pytest.approx(mean_of(3 - rival + NOISE)), against)


def test_a_leads_interval_counts_the_spread_of_the_times():
    """The rival earns one more for each second, so the lead's error from the times is that of the mean time."""
    steady = np.ones(4)
    curve = {"a": Timed(1 + NOISE, 1.0, steady), "c": Timed(4 + NOISE, 4.0, 4 * steady)}
    turns = np.array([1.5, 2.5, 2.25, 1.75])
    lead = lead_at_equal_time(Timed(3 + 2 * NOISE, 2.0, turns), curve, steady)
    margins = [stats.t.ppf(0.975, 3) * stats.sem(values) for values in (NOISE, turns)]
    assert lead.share == pytest.approx((1, np.hypot(*margins)))
    # A slow spell that falls on all rows alike changes nothing.
    curve = {name: row._replace(turn_seconds=row.seconds * turns / 2) for name, row in curve.items()}
    assert lead_at_equal_time(Timed(3 + 2 * NOISE, 2.0, turns), curve, steady).share.margin == pytest.approx(margins[0])


def test_a_slow_first_turn_does_not_make_the_others_look_quick():
    row = Timed(NOISE, 2.0, np.array([20.0, 2.0, 2.0, 2.0]))
    assert [row.seconds_in(turn) for turn in range(4)] == [20, 2, 2, 2]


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


def test_under_limited_knowledge_the_rows_that_see_the_channel_say_so_and_have_no_lead():
    own = {"policies": {"still": still}, "optimisers": {"mine": zero_phases}, "hybrid": True}
    report = oracle.compare(ENV, knowledge="pilots", ris_positions_m=[(0, 9)], **own, **TINY | {"steps": 1})
    blind = [name for name, row in report.rows.items() if row.sees != "channel"]
    assert set(blind) == {"still", *report.curve}
    assert {name.partition("_")[0] for name in report.curve} == {"random", "lmmse", "bayes"}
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
