"""Which rivals play, and a row's lead over them."""

import csv
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import oracle
from oracle.benchmark.intervals import mean_of
from oracle.benchmark.leads import Timed, lead_at_equal_time
from oracle.optimisers.methods import METHODS
from tests.clocks import FakeClock
from tests.oracle.test_rows import ENV, PROBLEM, TINY, still, zero_phases

NOISE = np.array([0.1, -0.1, 0.3, -0.3])


@pytest.fixture
def slowed(monkeypatch):
    """`fast` has these settings, whatever its own are."""
    settings = {"default_starts": 4, "usual": (1, 2, 4), "cheaper": (1 / 2, 1 / 4, 1 / 8), "dearer": (8, 16, 32)}
    monkeypatch.setitem(METHODS, "fast", replace(METHODS["fast"], **settings))
    return FakeClock(monkeypatch).slowed


@pytest.mark.slow
def test_the_curve_surrounds_each_rows_time_and_twice_it_and_gives_both_leads(slowed, monkeypatch, tmp_path):
    solve = slowed(oracle.solve, lambda starts, **_: starts or 4)
    monkeypatch.setattr("oracle.optimisers.playing.solve", solve)
    policies = {"quick": slowed(still, 0.3), "between": slowed(still, 6)}
    report = oracle.compare(ENV, policies, out=tmp_path, **TINY)
    settings = ["fast_1/8_start", "fast_1/4_start", "fast_1/2_start", "fast_1_start", "fast_2_starts", "fast"]
    assert report.curve == ["heuristic", *settings, "fast_8_starts", "fast_16_starts"]
    assert report.rewards["fast_1/4_start"][0, 0] == oracle.solve(PROBLEM, "fast", starts=0.25).value
    means = {name: rewards.mean() for name, rewards in report.rewards.items()}
    times = [report.seconds[row] for row in report.curve]
    written = {row["policy"]: row for row in csv.DictReader((tmp_path / "report.csv").read_text().splitlines())}
    for name, seconds in (("quick", 0.3), ("between", 6)):
        for column, given in (("lead", seconds), ("lead_2x", 2 * seconds)):
            # The best mixture of settings in that time, as a linear program.
            best = linprog([-means[row] for row in report.curve], [times], [given], [np.ones(len(times))], [1])
            lead = getattr(report.rows[name], column)
            assert lead.share.value == pytest.approx((means[name] + best.fun) / means["fast"])
            assert (lead.against, float(written[name][column])) == ("equal time", pytest.approx(lead.share.value))
    assert (report.rows["heuristic"].lead, report.rows["heuristic"].lead_2x) == (None, None)
    assert f"quick, if the rivals get twice its time: {report.rows['quick'].lead_2x.text()}" in " ".join(report.notes)
    stored = oracle.Report.load(tmp_path)
    assert stored.notes == report.notes
    assert [stored.methods[row][:2] for row in settings] == [("fast", 2**power) for power in range(-3, 3)]
    assert set(stored.methods) == set(report.curve)


def test_a_cheaper_setting_plays_every_episode_only_if_it_is_needed(slowed, monkeypatch):
    calls = Counter()

    def seconds(starts, **_):
        calls[starts] += 1
        return starts or 4

    monkeypatch.setattr("oracle.optimisers.playing.solve", slowed(oracle.solve, seconds))
    monkeypatch.setattr("oracle.benchmark.evaluator._MOST_TURNS", 2)
    monkeypatch.setattr("oracle.benchmark.evaluator._TURN_DECISIONS", 1)
    report = oracle.compare(ENV, {"mine": slowed(still, 0.7)}, **TINY | {"episodes": 5, "steps": 1})
    assert (calls[1 / 2], calls[1 / 4], calls[1 / 8]) == (5, 5, 2)
    alone = oracle.compare(ENV, starts=0.5, **TINY | {"episodes": 5, "steps": 1})
    assert np.array_equal(report.rewards["fast_1/2_start"], alone.rewards["fast"])


def test_a_useless_policy_meets_the_quickest_estimator_and_no_random_row(slowed, monkeypatch):
    act = METHODS["lmmse"].act  # it stands in for bayes, whose prior takes seconds to fit
    for name, seconds in (("lmmse", 5), ("bayes", 6)):
        record = replace(METHODS[name], act=slowed(act, seconds), cheaper=())
        monkeypatch.setitem(METHODS, name, record)
    useless = slowed(lambda _: np.ones(128), 0.1)
    report = oracle.bench("pilots", {"useless": useless}, episodes=24, workers=1, verbose=False)
    lead = report.rows["useless"].lead
    assert (lead.rows, lead.against) == (("lmmse",), "quicker")
    assert lead.share.value + lead.share.margin < 0
    assert "no rival is that quick: the quickest needs 5000." in " ".join(report.notes)


@pytest.mark.slow
def test_a_users_optimiser_and_policy_join_the_rivals_and_meet_all_but_themselves(slowed, monkeypatch, tmp_path):
    best = slowed(partial(oracle.solve, method="fast", seed=0), 0.2)
    monkeypatch.setattr("oracle.optimisers.playing.solve", slowed(oracle.solve, lambda starts, **_: starts or 4))
    own = {"policies": {"mine": slowed(still, 0.2), "other": [still, still]}, "optimisers": {"best": best}}
    alone = oracle.compare(ENV, **own, **TINY).rows
    oracle.compare(ENV, **own, rivals=["best", "other"], out=tmp_path, **TINY)
    report = oracle.Report.load(tmp_path)
    rows = report.rows
    assert {"best", "other"} < set(report.curve)
    assert rows["mine"].lead.share.value == pytest.approx(rows["mine"].share.value - 1)
    assert rows["mine"].lead.share.value < alone["mine"].lead.share.value
    assert rows["best"].lead.share == pytest.approx(alone["best"].lead.share)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rivals": ["mine"], "knowledge": "pilots"}, "optimiser 'mine' sees the present channel"),
        ({"rivals": "still+fast", "hybrid": True, "delay": 1, "fading_correlation": 0.9}, "sees the present channel"),
        ({"rivals": ["mien"]}, "rivals must name rows of yours.*'mien'"),
        ({"rivals": True}, "rivals must name rows of yours"),
        ({"rivals": ["mine"], "equal_time": False}, "equal_time=False"),
    ],
)
def test_a_rival_is_refused_before_any_row_plays(arguments, words):
    with pytest.raises(ValueError, match=words):
        oracle.compare(ENV, {"still": pytest.fail}, optimisers={"mine": pytest.fail}, **TINY | arguments)


def test_an_optimiser_with_a_lead_is_timed_in_this_process(slowed, monkeypatch):
    def slower_workers(jobs, count, workers, *_):
        away.append(workers > 1)
        yield from enumerate(job() for job in jobs)

    away = []
    monkeypatch.setattr("oracle.benchmark.evaluator.run_jobs", slower_workers)
    monkeypatch.setattr("oracle.benchmark.evaluator._MOST_TURNS", 1)
    monkeypatch.setattr("oracle.benchmark.row_specs._is_picklable", lambda _: True)
    mine = slowed(zero_phases, lambda: 9 if away[-1] else 1)
    monkeypatch.setitem(METHODS, "fast", replace(METHODS["fast"], usual=(), cheaper=(), dearer=()))
    report = oracle.compare(ENV, optimisers={"mine": mine}, starts=1 / 8, **TINY | {"episodes": 6, "workers": 2})
    assert (report.seconds["mine"], away) == (1, [False, True])


def test_a_weak_quick_rival_does_not_raise_a_lead():
    report = made_report(7)
    report.seconds["mine"] = 0.5
    before = report.rows["mine"].lead
    report.rewards["weak"], report.seconds["weak"], report.failures["weak"] = report.rewards["mine"] + 0.1, 0.1, 0
    report.settings["equal_time"] |= {"curve": ["weak", "heuristic", "fast"], "entered": ["weak"]}
    assert report.rows["mine"].lead == before


def test_a_leads_interval_counts_a_rivals_seeds():
    """The rows differ only by the rival's seed, so the interval is Student's over its three seeds."""
    seeds = np.array([1.0, 2.0, 4.0])
    lead = lead_at_equal_time(Timed(NOISE, 1.0), {"a": Timed(seeds[:, None] + NOISE, 1.0)}, np.ones(4))
    assert lead.share == pytest.approx((-seeds.mean(), stats.t.ppf(0.975, 2) * stats.sem(seeds)))


def made_report(heuristic, version=5, turns=None):
    """A policy that earns what holding the phases does, and takes a little longer than the heuristic."""
    means = {"hold_phases": 5, "mine": 5, "heuristic": heuristic, "fast": 9}
    rewards = {name: (mean + NOISE)[:, None] for name, mean in means.items()}
    seconds = {"hold_phases": 0.5, "mine": 2.0, "heuristic": 1.0, "fast": 5.0}
    rivals = {"rival": "fast", "curve": ["heuristic", "fast"], "rows": ["mine"], "blind": ["hold_phases"]}
    settings = {"env_arguments": {}, "floor": "hold_phases", "equal_time": rivals}
    failures = dict.fromkeys(means, 0)
    return oracle.Report(settings, "fast", rewards, seconds, failures, format_version=version, turn_seconds=turns or {})


@pytest.mark.parametrize(("heuristic", "rival"), [(11 / 3, 9), (5, 9), (7, 7.5)])
def test_a_heuristic_that_is_no_better_than_holding_still_is_no_rival(heuristic, rival):
    """A mixture with the first would earn just what the policy does."""
    assert made_report(heuristic).rows["mine"].lead.share.value == pytest.approx((5 - rival) / 9)


def test_a_report_of_format_4_scales_its_turns_to_their_median_and_has_one_lead():
    steady = {"heuristic": np.ones(3), "fast": np.full(3, 5.0)}
    turns = np.array([1.5, 2.0, 4.0])
    old = made_report(7, 4, steady | {"mine": 10 * turns}).rows["mine"]
    assert old.lead.share == pytest.approx(made_report(7, 5, steady | {"mine": turns}).rows["mine"].lead.share)
    assert old.lead_2x is None


@pytest.mark.parametrize(("seconds", "rival", "against"), [(0.5, 1, "quicker"), (2, 2, "equal time"), (9, 4, "slower")])
def test_a_lead_is_over_the_best_mixture_of_settings(seconds, rival, against):
    """The middle setting is worse than choosing at random between the other two."""
    curve = {"a": Timed(1 + NOISE, 1.0), "b": Timed(1.5 + NOISE, 2.0), "c": Timed(4 + NOISE, 4.0)}
    lead = lead_at_equal_time(Timed(3 + 2 * NOISE, seconds), curve, np.ones(4))
    assert (lead.share, lead.against) == (pytest.approx(mean_of(3 - rival + NOISE)), against)


def test_more_time_never_lowers_what_the_rivals_earn():
    curve = {"a": Timed(1 + NOISE, 1.0), "b": Timed(2 + NOISE, 1.2)}
    leads = [lead_at_equal_time(Timed(NOISE, seconds), curve, np.ones(4)).share.value for seconds in (0.55, 1.1, 2.2)]
    assert leads == pytest.approx([-1, -1.5, -2])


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


@pytest.mark.parametrize(
    ("arguments", "name"),
    [({"delay": 1, "fading_correlation": 0.9}, "predict"), ({"min_amplitude": 0.2}, "ideal_surface")],
)
def test_a_policy_with_a_rivals_name_meets_the_same_rivals(slowed, arguments, name):
    played = TINY | arguments | {"methods": "fast"}
    mine, named = (oracle.compare(ENV, {each: still}, **played) for each in ("mine", name))
    assert len(named.curve) == len(mine.curve)
    assert np.array_equal(named.rewards[f"{name}_rival"], mine.rewards[name])
    assert (named.methods[f"{name}_rival"].method, name in named.methods) == (name, False)
    assert named.rows[name].lead.share == mine.rows["mine"].lead.share
