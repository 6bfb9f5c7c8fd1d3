"""Training for more than phases, on users' channels, and for longer."""

import csv
import shutil

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3 import PPO

import agents
import oracle
from agents.training import recipes, schedule
from agents.training.schedule import Schedule
from oracle.benchmark.intervals import mean_of
from oracle.benchmark.tasks import TASKS
from ris_cf_env import AsTeam, Scenario, episode_seed
from ris_cf_env.model.seeds import MAX_INDEX
from tests.support import ENV_IDS, QUIET_TRAINING, SMALL, SMALL_FLAGS, STORED

FEW_ELEMENTS = {"num_ris": 1, "num_elements": 4}  # with the default APs and users, whose links matter


def rewards(policy, seeds, steps=1, env_id=ENV_IDS[0], **arguments):
    env = gym.make(env_id, **{"control": policy.control} | arguments)
    env, means = AsTeam(env) if policy.view else env, []
    for seed in seeds:
        observation, total = env.reset(seed=seed)[0], 0
        for _ in range(steps):
            observation, reward, *_ = env.step(policy(observation))
            total += reward
        means.append(total / steps)
    return np.array(means)


def curve(folder):
    return [{name: float(cell or "nan") for name, cell in row.items()} for row in csv.DictReader(folder.open())]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "steps", "options"),
    [
        ("direct", 1024, {"control": "joint"}),
        ("direct", 1024, {"control": "links", "view": "local"}),
        ("direct", 1024, {"control": "joint", "objective": "min_rate"}),
        ("clone", 1024, {"control": "links"}),
        ("ppo", 2048, {"control": "links"}),
    ],
)
def test_a_short_run_improves_on_its_start(tmp_path, algorithm, steps, options):
    env, data = FEW_ELEMENTS | {name: options[name] for name in options.keys() - {"view"}}, None
    if algorithm == "clone":
        oracle.make_dataset(
            data := tmp_path / "data", ENV_IDS[0], episodes=64, steps=1, workers=1, verbose=False, **env
        )
    arguments = {
        "algorithm": algorithm,
        "steps": steps,
        "rounds": 2,
        "dataset": data,
        **QUIET_TRAINING,
        **env,
        **options,
    }
    after, before = agents.train(tmp_path / "run", **arguments), agents.load_policy(tmp_path / "run" / "untrained.npz")
    gain = mean_of(rewards(after, range(24), **env) - rewards(before, range(24), **env))
    assert gain.value > gain.margin


@pytest.mark.slow
@pytest.mark.parametrize("task", ["joint", "team"])
def test_a_stock_agent_is_stored_as_it_acts(tmp_path, learners, task):
    policy = agents.train(tmp_path, task=task, algorithm="ppo", network="mlp", steps=1, **QUIET_TRAINING, **SMALL)
    env = gym.make(ENV_IDS[0], **TASKS[task].arguments, **SMALL)
    seen = (AsTeam(env) if policy.view else env).reset(seed=0)[0]
    for view in seen.values() if policy.view else [seen]:
        action, padded = policy(view), np.pad(view, (0, len(policy.weights["weight0"]) - len(view)))
        raw = learners[0].model.predict(padded, deterministic=True)[0][: len(action)]
        assert np.array_equal(np.sign(action), np.sign(raw))
        assert len(action) <= 12 or action[12:] == pytest.approx(raw[12:], abs=1e-6)


def test_the_unrolled_policy_works_in_plain_sb3(tmp_path):
    env, stepped = (gym.make(ENV_IDS[0], control="links", phase_bits=bits, **SMALL) for bits in (None, 2))
    model = PPO(agents.UnrolledPolicy, env, gamma=0, seed=0, policy_kwargs={"rounds": 2})
    model.save(tmp_path / "model")
    policy = agents.Policy("unrolled", model.policy.network.arrays(), control="links")
    observation = stepped.reset(seed=0)[0]
    assert np.array_equal(PPO.load(tmp_path / "model").predict(observation, deterministic=True)[0], policy(observation))
    with pytest.raises(ValueError, match="phase_bits"):
        PPO(agents.UnrolledPolicy, stepped)


@given(st.lists(st.integers(1, 10**5), min_size=1, max_size=4), st.sampled_from([1, 24, 8192]))
def test_cycles_reach_their_steps_on_data_of_their_own(extras, multiple):
    plan = Schedule()
    for extra in extras:
        steps, earlier = (plan.totals or [0])[-1] + extra, plan.stages
        plan = plan.reaching(steps, multiple)
        assert plan.reaching(steps) == plan
        assert plan.stages[: len(earlier)] == earlier
        assert plan.totals[-1] == plan.stages[-1].done == sum(stage.steps for stage in plan.stages)
        assert 0 <= plan.totals[-1] - steps < (20 if multiple == 1 else plan.stages[-1].steps)
        assert all(stage.steps % multiple == 0 for stage in plan.stages)
    firsts = sorted(stage.first_episode for stage in plan.stages)
    assert np.diff([*firsts, MAX_INDEX - 256]).min() > 64


@pytest.mark.slow
def test_a_finished_run_takes_more_steps_and_its_curve_has_paired_intervals(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "LEAST_STAGE_STEPS", 64)
    words = ["train", "run", "--task", "links", "--observation", "dict", "--threads", 1, *SMALL_FLAGS]
    assert cli(*words, "--steps", 64, package="agents")[0] == 0
    first = curve(tmp_path / "run" / "curve.csv")
    np.testing.assert_equal(agents.load_policy("run/untrained.npz").weights, recipes.untrained("links").weights)
    for _ in range(2):
        assert cli(*words, "--steps", 192, package="agents")[0] == 0
    longer, policy = curve(tmp_path / "run" / "curve.csv"), agents.load_policy("run")
    assert (longer[:2], [point["steps"] for point in longer]) == (first, [0, 64, 128, 192])
    assert (policy.training["task"], policy.training["training_steps"]) == (None, 192)  # a smaller env is no task
    assert "training_steps is 192 there and 64 here" in cli(*words, "--steps", 64, package="agents")[2]

    seeds, best = [episode_seed("training", 0, MAX_INDEX - i) for i in range(2)], []
    for seed in seeds:
        (env := gym.make(ENV_IDS[0], control="links", **SMALL)).reset(seed=seed)
        for _ in range(4):
            best.append(oracle.solve(env.unwrapped.problem, "fast").sum_rate)
            env.step(env.action_space.sample())
    start = rewards(recipes.untrained("links"), seeds, 4, **SMALL)
    assert first[0]["reward"] == pytest.approx(start.mean())
    assert first[0]["margin"] == pytest.approx(mean_of(start - np.reshape(best, (2, 4)).mean(axis=1)).margin, rel=1e-3)


@pytest.mark.parametrize(("version", "arguments"), [("v1", {}), ("v2", {"task": "links", "rounds": 1})])
def test_stored_runs_take_more_steps(tmp_path, version, arguments):
    shutil.copytree(STORED.parent / version / "run", tmp_path / "run")
    agents.train(tmp_path / "run", steps=128, scenario=STORED / "scenario.toml", **arguments, **QUIET_TRAINING)
    assert [point["steps"] for point in curve(tmp_path / "run" / "curve.csv")][-2:] == [64, 128]


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "control"), [("direct", "phases"), ("direct", "links"), ("ppo", "links")])
def test_training_on_a_channel_function_is_seeded(tmp_path, algorithm, control):
    scenario, drawn = Scenario(**SMALL), {}

    def weights(name, seed):
        def two_blocks(rng):
            for _ in range(2):
                drawn.setdefault(name, []).append((problem := scenario.sample(rng)).direct[0, 0, 0])
                yield problem

        arguments = {"algorithm": algorithm, "control": control, "steps": 96, "seed": seed, **QUIET_TRAINING}
        return agents.train(tmp_path / name, channels=two_blocks, **arguments).weights

    np.testing.assert_equal(weights("a", 1), weights("b", 1))
    assert drawn["a"] == drawn["b"]
    assert len(set(drawn["a"])) >= 64


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--task link", "task"),
        ("--task links --control joint", "control is 'joint'"),
        ("--task links --env RISCellFreeBlocked-v0", "env_id"),
        ("--task joint --algorithm ppo", "direct only"),
        ("--task links --algorithm sac", "direct or clone or ppo only"),
        ("--task links --set switching_cost=1", "switching_cost"),
        ("--task team --init phases", "init must be a team"),
        ("--task links --init phases", "unrolled"),
        ("--init phases --rounds 3", "rounds"),
        ("--task links --rounds 0", "rounds"),
        ("--view local", "view"),
    ],
)
def test_pairings_that_cannot_train_are_named(cli, tmp_path, words, named):
    code, _, err = cli("train", "run", *words.split(), package="agents")
    assert (code, err.count("\n"), named in err) == (2, 1, True)
    assert not (tmp_path / "run").exists()
