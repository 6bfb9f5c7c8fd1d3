import csv
import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import oracle
from oracle.benchmark.intervals import ratio_of
from oracle.running.output import markdown_table
from ris_cf_env import episode_seed, problem_from_observation
from tests.support import ENV_IDS, SMALL, random_problem

ENV = ENV_IDS[1]
QUIET = {"workers": 1, "verbose": False}


def still(observation):
    return np.tile([1.0, 0.0], problem_from_observation(observation).shape[1])


def test_rows_share_draws_and_intervals_are_paired_over_episodes():
    report = oracle.compare(ENV, {"still": still}, episodes=6, steps=3, seed=4, **QUIET)
    env = gym.make(ENV)
    observation, _ = env.reset(seed=episode_seed("evaluation", 4, 5))
    assert report.rewards["fast"][5, 0] == oracle.reference(env, "fast").reward
    assert report.rewards["still"][5, 0] == env.step(still(observation))[1]
    rows, (value, margin) = report.rows, report.rows["still"].versus_oracle
    paired = stats.ttest_rel(report.rewards["still"].mean(axis=1), report.rewards["fast"].mean(axis=1))
    assert (value - margin, value + margin) == pytest.approx(paired.confidence_interval())
    assert (rows["random_phases"].score, rows["fast"].score) == ((0, 0), (1, 0))
    assert 0.7 < rows["heuristic"].score.value < 1
    assert abs(rows["still"].score.value) < 0.3


def test_the_scores_interval_covers_the_truth_95_times_in_100():
    rng, hits = np.random.default_rng(0), 0
    for _ in range(1000):
        gap = rng.normal(4, 1, 40)
        value, margin = ratio_of(0.8 * gap + rng.normal(0, 0.5, 40), gap)
        hits += abs(value - 0.8) <= margin
    assert 930 <= hits <= 970


@pytest.mark.parametrize("arguments", [{"control": "joint"}, {"phase_bits": 1}, {"switching_cost": 1}])
def test_workers_change_nothing(arguments):
    one, two = (
        oracle.compare(ENV, episodes=3, steps=2, workers=n, verbose=False, **SMALL, **arguments) for n in (1, 2)
    )
    np.testing.assert_equal(one.rewards, two.rewards)


def test_given_channels_are_each_played_once():
    problems, seen = [random_problem(seed) for seed in range(5)], []
    oracle.compare(
        ENV_IDS[0],
        {"spy": lambda o: seen.append(problem_from_observation(o).noise) or still(o)},
        channels=problems,
        **QUIET,
    )
    assert np.array(seen) == pytest.approx(np.array([problem.noise for problem in problems]), rel=1e-4)
    with pytest.raises(ValueError, match="5 draws make only 5"):
        oracle.compare(ENV_IDS[0], channels=problems, episodes=6)


def test_files_keep_names_as_text_and_load_back(tmp_path, capsys):
    names = ["=1+1", r"$\bad{$", "[/red] | x"]
    report = oracle.compare(ENV, dict.fromkeys(names, still), episodes=2, steps=1, workers=1, out=tmp_path, **SMALL)
    assert "[/red]" in capsys.readouterr().out
    assert [row["policy"] for row in csv.DictReader((tmp_path / "report.csv").open())][2:5] == ["'=1+1", *names[1:]]
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    assert oracle.Report.load(tmp_path).rows == report.rows
    assert markdown_table(["a"], [names[2:]]).endswith("| \\[/red\\] \\| x |\n")


def test_no_gap_and_one_episode_give_nulls_not_nan(tmp_path):
    oracle.compare(ENV, episodes=1, steps=1, out=tmp_path, num_ris=0, backhaul_mbps=np.inf, **QUIET)
    content = json.loads((tmp_path / "report.json").read_text(), parse_constant=pytest.fail)
    assert content["rows"]["fast"]["score"] == [None, None]


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ({"mine": lambda _: [0.0]}, "policy 'mine': action must have shape"),
        ({"fast": still}, "policy name"),
        ({"x": 3}, "function"),
    ],
)
def test_bad_policies_are_named(policies, message):
    with pytest.raises(ValueError, match=message):
        oracle.compare(ENV, policies, verbose=False)
