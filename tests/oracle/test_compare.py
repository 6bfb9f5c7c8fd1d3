import csv
import json
import threading
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import oracle
from oracle.benchmark.intervals import mean_of
from oracle.optimisers.heuristic import aligned_phases
from ris_cf_env import Scenario, episode_seed, evaluate, precode, problem_from_observation
from tests.support import ENV_IDS, QUIET, SMALL, STORED, literal_rows, random_problem

ENV = ENV_IDS[1]
TINY = {"episodes": 3, "steps": 2, "starts": 1, "equal_time": False, **QUIET, **SMALL}


def still(observation):
    return np.tile([1.0, 0.0], problem_from_observation(observation).shape[1])


def test_rows_share_draws_and_intervals_are_paired_over_episodes():
    report = oracle.compare(ENV, {"still": still}, episodes=6, steps=2, seed=4, equal_time=False, **QUIET)
    env = gym.make(ENV)
    observation, _ = env.reset(seed=episode_seed("evaluation", 4, 5))
    reference = oracle.reference(env, "fast")
    assert report.rewards["fast"][5, 0] == reference.solution.sum_rate
    assert report.rewards["fast_action"][5, 0] == reference.reward
    assert report.rewards["still"][5, 0] == env.step(still(observation))[1]
    rows, (value, margin) = report.rows, report.rows["still"].versus_oracle
    assert (value, margin) == pytest.approx(mean_of((report.rewards["still"] - report.rewards["fast"]).mean(axis=1)))
    assert (rows["random_phases"].score, rows["fast"].score) == ((0, 0), (1, 0))
    assert rows["still"].share.value == pytest.approx(report.rewards["still"].mean() / report.rewards["fast"].mean())
    assert len(rows["still"]) == 5  # programs unpack it
    assert 0.7 < rows["heuristic"].score.value < 1
    assert abs(rows["still"].score.value) < 0.3


def test_a_list_of_seeds_is_one_row(tmp_path):
    seeds = [lambda _, turn=turn: np.tile([np.cos(turn), np.sin(turn)], 6) for turn in range(3)]
    report = oracle.compare(ENV, {"all": seeds, "last": seeds[2]}, out=tmp_path, **TINY)
    assert np.array_equal(report.seed_rewards["all"][2], report.rewards["last"])
    assert report.rows["all"].reward == mean_of(report.seed_rewards["all"].mean(axis=2))
    assert report.rows["all"].reward.margin != mean_of(report.rewards["all"].mean(axis=1)).margin
    assert report.difference("all", "all") == (0, 0)
    assert oracle.Report.load(tmp_path).rows == report.rows


def zero_phases(problem):
    return np.zeros(problem.shape[1]), precode(problem, np.zeros(problem.shape[1]), links=np.eye(2, 3, dtype=bool))


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", [{}, {"switching_cost": 3}, {"phase_bits": 2}, {"objective": "min_rate"}], ids=str
)
def test_an_optimisers_row_is_its_own_design_in_every_control(arguments):
    methods, own = ["fast", "small_cell", "non_robust"], {"mine": zero_phases}
    reports = [
        oracle.compare(ENV, methods=methods, optimisers=own, control=control, **TINY | {"episodes": 1}, **arguments)
        for control in ("phases", "links", "joint")
    ]
    for name in (*methods, "mine"):
        env = gym.make(ENV, control="joint", **SMALL, **arguments)
        env.reset(seed=episode_seed("evaluation", 0, 0))
        played = []
        for _ in range(2):
            core = env.unwrapped
            action = (
                core.encode(*zero_phases(core.problem)) if name in own else oracle.reference(env, name, starts=1).action
            )
            played.append(env.step(action)[1])
        for report in reports:
            assert report.rewards[name][0] == pytest.approx(played, abs=1e-4)
    assert "fast_action" not in reports[2].rewards


def test_link_controls_heuristic_is_the_best_rule_of_its_kind():
    report = oracle.compare(ENV_IDS[0], control="links", backhaul_mbps=40, **TINY | {"episodes": 8, "steps": 1})
    env, rewards = gym.make(ENV_IDS[0], control="links", backhaul_mbps=40, **SMALL), np.zeros((3, 8))
    for episode in range(8):
        phases = aligned_phases(env.reset(seed=episode_seed("evaluation", 0, episode))[0])[0]
        problem = env.unwrapped.problem
        gains = np.linalg.norm(literal_rows(problem.direct, problem.cascaded, phases), axis=2).T
        for served in (1, 2, 3):
            links = gains >= np.sort(gains)[:, [-served]]
            rewards[served - 1, episode] = evaluate(problem, phases, precode(problem, phases, links=links)).value
    assert report.settings["served"] == 1 + rewards.mean(axis=1).argmax() < 3
    assert report.rewards["heuristic"][:, 0] == pytest.approx(rewards[report.settings["served"] - 1], rel=1e-3)
    assert report.rows["random_action"].score == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("view", ["local", "full"])
def test_a_team_earns_what_its_joined_action_earns(view):
    parts, sizes = {"ris_0": [0.0, 1.0] * 6, "ap_0": [1.0, 1, -1], "ap_1": [-1.0, 1, 1]}, set()
    arguments = TINY | {"control": "links", "observation": "dict", "objective": "min_rate"}
    teams = {
        "together": lambda seen: sizes.add(seen["ap_0"]["direct"].shape[1]) or parts,
        "apart": {agent: lambda _, part=part: part for agent, part in parts.items()},
    }
    report = oracle.compare(ENV, teams, view=view, **arguments)
    single = oracle.compare(ENV, {"single": lambda _: np.concatenate(list(parts.values()))}, **arguments)
    assert single.rewards["single"].min() > 0
    assert all(np.array_equal(report.rewards[name], single.rewards["single"]) for name in teams)
    assert sizes == {1 if view == "local" else 2}


def test_the_hybrid_is_a_short_run_from_the_policys_design():
    report = oracle.compare(ENV, {"still": still}, hybrid=True, **TINY)
    problem, phases = Scenario(**SMALL, direct_blockage_db=20).sample(episode_seed("evaluation", 0, 2)), np.zeros(6)
    expected = oracle.solve(problem, "fast", initial=(phases, precode(problem, phases)), starts=0).value
    assert report.rewards["still+fast"][2, 0] == pytest.approx(expected, rel=1e-3)
    assert (report.rewards["still+fast"] > report.rewards["still"]).all()


def walk(rng):
    return (random_problem(int(rng.integers(1000))) for _ in range(3))


@pytest.mark.slow
def test_workers_change_nothing_and_take_functions():
    lock = threading.Lock()  # which no worker can be sent
    own = {"sent": lambda problem: zero_phases(problem), "kept": lambda problem: lock and zero_phases(problem)}
    arguments = {"channels": walk, "control": "links", "phase_bits": 1, "switching_cost": 1, "starts": 1}
    one, two = (oracle.compare(ENV, optimisers=own, episodes=2, workers=n, verbose=False, **arguments) for n in (1, 2))
    np.testing.assert_equal(one.rewards, two.rewards)
    assert one.rewards["sent"].shape == (2, 3)


def test_a_channel_model_is_played_as_the_env_plays_it_or_refused():
    report = oracle.compare(ENV, {"still": still}, channels=walk, power_dbm=20, episodes=1, starts=1, **QUIET)
    env = gym.make(ENV_IDS[0], channels=walk, power_dbm=20)
    observation, _ = env.reset(seed=episode_seed("evaluation", 0, 0))
    assert report.rewards["still"][0].tolist() == [env.step(still(observation))[1] for _ in range(3)]
    with pytest.raises(ValueError, match="channels gave 3 Problems for an episode of 4 steps"):
        oracle.compare(ENV, channels=walk, steps=4, **QUIET)
    calls = iter(range(100))
    with pytest.raises(ValueError, match="other Problems for the same seed"):
        oracle.compare(ENV, channels=lambda _: random_problem(next(calls)), **QUIET)

    class Mine(Scenario):
        def sample(self, seed=None):
            return random_problem(0)

    with pytest.raises(ValueError, match=r"channels=scenario\.sample"):
        oracle.compare(ENV, scenario=Mine())


def test_the_blocked_envs_problems_are_not_blocked_again():
    drawn = oracle.compare(ENV, **TINY | {"steps": 1})
    problems = [Scenario(**SMALL, direct_blockage_db=20).sample(episode_seed("evaluation", 0, i)) for i in range(3)]
    given = oracle.compare(ENV, channels=problems, starts=1, **QUIET)
    assert given.rewards["fast"] == pytest.approx(drawn.rewards["fast"], rel=1e-9)


def test_starts_reach_the_optimiser_and_a_users_optimiser_can_be_the_oracle():
    previous = []

    def mine(problem, previous_phases):
        previous.append(previous_phases[0])
        return np.ones(6), None

    report = oracle.compare(ENV, methods=["mine", "fast"], optimisers={"mine": mine}, **TINY | {"starts": 3})
    problem = Scenario(**SMALL, direct_blockage_db=20).sample(episode_seed("evaluation", 0, 0))
    assert report.rewards["fast"][0, 0] == oracle.solve(problem, "fast", starts=3).value
    assert report.rewards["mine"][0, 0] == evaluate(problem, np.ones(6), precode(problem, np.ones(6))).value
    assert (report.oracle, report.settings["starts"], previous[:2]) == ("mine", 3, pytest.approx([0, 1]))


def test_an_optimiser_is_told_the_objective_and_a_seed_for_each_step_unless_a_partial_has_set_them():
    told = []

    def mine(problem, objective="sum_rate", seed=0):
        told.append((objective, seed))
        return zero_phases(problem)

    played = TINY | {"objective": "min_rate", "seed": 2**32 - 1, "methods": "mine", "equal_time": False}
    for design in (mine, mine, partial(mine, seed=7)):
        oracle.compare(ENV, optimisers={"mine": design}, **played)
    objectives, seeds = zip(*told, strict=True)
    first, again, fixed = np.reshape(seeds, (3, -1)).tolist()
    assert (set(objectives), set(fixed), again) == ({"min_rate"}, {7}, first)
    assert len(set(first)) == len(first) > 1
    assert max(first) < 2**32


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda phases, precoder: (phases, 1.001 * precoder), "over its power limit"),
        (lambda phases, precoder: (phases, np.nan * precoder), "precoder must not hold NaN"),
        (lambda phases, precoder: (np.nan + phases, precoder), "phases must not hold NaN"),
        (lambda phases, precoder: (phases, precoder.T), "precoder must have shape"),
        (lambda phases, precoder: phases, r"must return \(phases, precoder\)"),
        (lambda phases, precoder: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_faulty_optimiser_is_named_with_the_draw_and_nothing_is_scored(tmp_path, spoil, message):
    calls = iter(range(100))

    def mine(problem):
        return spoil(*zero_phases(problem)) if next(calls) == 3 else zero_phases(problem)

    draw = f"episode 1, step 1, env seed {episode_seed('evaluation', 0, 1)}"
    with pytest.raises(ValueError, match=f"optimiser 'mine': .*{message}.*{draw}"):
        oracle.compare(ENV, optimisers={"mine": mine}, out=tmp_path, **TINY)
    assert not list(tmp_path.iterdir())


def test_an_old_report_keeps_its_meaning(tmp_path, capsys):
    stored, report = json.loads((STORED / "report.json").read_text()), oracle.Report.load(STORED)
    for name, row in report.rows.items():
        for key in ("reward", "score", "versus_oracle"):
            assert getattr(row, key) == pytest.approx(stored["rows"][name][key])
    report.save(tmp_path)
    assert oracle.Report.load(tmp_path).format_version == 1
    report.print()
    assert "its action as the env completed it" in capsys.readouterr().out


@pytest.mark.parametrize("lost", ["random_phases", "fast"])
def test_a_report_without_its_scale_is_damaged(tmp_path, lost):
    content = json.loads((STORED / "report.json").read_text())
    del content["rows"][lost]
    (tmp_path / "report.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="damaged report"):
        oracle.Report.load(tmp_path)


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


def test_given_channels_whose_rates_say_nothing_are_warned_of():
    with pytest.warns(UserWarning, match="backhaul cap"):
        oracle.compare(ENV, channels=[random_problem(0, backhaul=0.01, weights=1)], control="joint", starts=1, **QUIET)


@pytest.mark.slow
def test_files_keep_names_as_text_and_load_back(tmp_path, capsys):
    names = ["=1+1", r"$\bad{$", "[/red] | x"]
    report = oracle.compare(ENV, dict.fromkeys(names, still), episodes=2, steps=1, workers=1, out=tmp_path, **SMALL)
    assert "[/red]" in capsys.readouterr().out
    assert [row["policy"] for row in csv.DictReader((tmp_path / "report.csv").open())][2:5] == ["'=1+1", *names[1:]]
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("report.png", "rates.png"))
    cells = [line.partition(" & ")[0] for line in (tmp_path / "report.tex").read_text().splitlines() if " & " in line]
    assert cells[3:6] == ["=1+1", r"\$\textbackslash{}bad\{\$", r"{[}/red{]} \textbar{} x"]
    assert oracle.Report.load(tmp_path).rows == report.rows


@pytest.mark.slow
def test_no_gap_and_one_episode_give_nulls_not_nan(tmp_path):
    oracle.compare(ENV, episodes=1, steps=1, out=tmp_path, num_ris=0, backhaul_mbps=0, los_range_m=np.inf, **QUIET)
    content = json.loads((tmp_path / "report.json").read_text(), parse_constant=pytest.fail)
    assert content["rows"]["fast"]["score"] == [None, None]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": {"mine": lambda _: [0.0]}}, "policy 'mine': action must have shape"),
        ({"policies": {"mine": [still, lambda _: [0.0]]}}, r"policy 'mine'\[1\]: action"),
        ({"policies": {"fast": still}}, "policy name"),
        ({"policies": {"x": still}, "optimisers": {"x": still}}, "optimiser name"),
        ({"optimisers": {"fast": still}}, "optimiser name"),
        ({"policies": {"x": 3}}, "function"),
        ({"policies": {"x": []}}, "list"),
        ({"policies": still}, "policies must be a dict"),
        ({"policies": {"x": still}, "wrappers": {"y": still}}, "wrappers"),
        ({"policies": {"x": still}, "wrappers": {"x": lambda _: None}}, "must return one env"),
        ({"policies": {"x": still}, "wrappers": {"x": lambda _: gym.make(ENV)}}, "must step the env that it is given"),
        ({"view": "near"}, "view"),
        ({"starts": 0}, "starts"),
        ({"hybrid": ["x"]}, "hybrid"),
        ({"methods": ["fast:ao"]}, "baselines only"),
        ({"methods": ["bayes"]}, "knowledge"),
        ({"methods": ["ao"], "objective": "min_rate"}, "ao cannot optimise"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        oracle.compare(ENV, **arguments, **QUIET)
