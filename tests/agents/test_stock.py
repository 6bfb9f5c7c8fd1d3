"""The stock agents, the shared network, their settings, and the leaderboard's parts that show them."""

import csv
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
import oracle
from agents.leaderboard import ladder, standings
from agents.networks import shared
from agents.networks.table import NETWORKS
from agents.training import hyperparameters, plans, schedule
from agents.training.records import read_checkpoint
from oracle.benchmark.tasks import TASKS
from oracle.running.episodes import Recipe
from ris_cf_env import Scenario
from tests.support import BRIEF, ENV_IDS, QUIET_TRAINING, SMALL, STORED

TINY = {"num_envs": 8, "n_steps": 4, "batch_size": 32, "n_epochs": 1}


@pytest.fixture
def one_stage(monkeypatch):
    monkeypatch.setattr(schedule, "MOST_STAGES", 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "network", "steps", "least"),
    [("ppo", "mlp", 24_576, 0.2), ("sac", "mlp_features", 10_240, 0.1), ("ppo", "shared", 4096, 0.6)],
)
def test_an_agent_learns_on_the_small_task(tmp_path, one_stage, algorithm, network, steps, least):
    after = agents.train(tmp_path, task="small", algorithm=algorithm, network=network, steps=steps, **QUIET_TRAINING)
    policies = {"after": after, "before": agents.load_policy(tmp_path / "untrained.npz")}
    report = oracle.bench("small", policies, episodes=100, **BRIEF)
    gain = report.difference("after", "before")
    assert gain.value > gain.margin
    assert report.rows["after"].score.value > least


def test_a_run_keeps_its_settings_and_counts_its_true_steps(tmp_path, monkeypatch):
    arguments = {"algorithm": "ppo", "network": "mlp", **QUIET_TRAINING, **SMALL}
    first = agents.train(tmp_path, steps=40, hyperparameters=TINY | {"net_arch": [5]}, **arguments)
    assert first.weights["bias0"].shape == (5,)
    assert (first.training["training_steps"], first.training["env_steps"]) == (40, 64)  # two rollouts of 32
    monkeypatch.setitem(NETWORKS["mlp"].tuned["ppo"], "learning_rate", 0.5)
    second = agents.train(tmp_path, steps=50, **arguments).training
    assert (second["hyperparameters"], second["env_steps"]) == (first.training["hyperparameters"], 96)
    rows = list(csv.DictReader((tmp_path / "curve.csv").open()))
    assert [row["env_steps"] for row in rows] == ["0", "64", "96"]
    assert 0 < first.training["cpu_seconds"] < second["cpu_seconds"] == float(rows[-1]["cpu_seconds"])
    with pytest.raises(ValueError, match=r"gamma is 0\.0 there and 0\.5 here"):
        agents.train(tmp_path, steps=50, hyperparameters={"gamma": 0.5}, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "algorithm", "layers"), [("stock_run_0.2.0", "ppo", [64, 64]), ("stock_run", "td3", [4])]
)
def test_stored_stock_runs_take_more_steps(tmp_path, name, algorithm, layers):
    shutil.copytree(STORED.parent / "v3" / name, run := tmp_path / "run")
    before = read_checkpoint(run)[1]
    scenario = {"num_aps": 1, "num_antennas": 1, "num_ris": 1, "num_elements": 1, "num_users": 1}
    made = agents.train(run, algorithm=algorithm, network="mlp", steps=128, **scenario, **QUIET_TRAINING).training
    assert (made["training_steps"], made["hyperparameters"]["net_arch"]) == (128, layers)
    assert made["env_steps"] == (None if algorithm == "ppo" else 128)
    after, count = read_checkpoint(run)[1], "optimiser/0/0/step"
    assert after[count] == 2 * before[count] > 0


@pytest.mark.parametrize("task", ["small", "blocked", "large"])
def test_buffers_and_rollouts_fit_in_memory(task):
    env_id, arguments, _ = TASKS[task]
    settings = Recipe.parse(env_id, None, arguments).settings
    for algorithm, network in [(algorithm, spec) for spec in NETWORKS.values() for algorithm in spec.tuned]:
        chosen = hyperparameters.default_hyperparameters(algorithm, network, settings, warm=False)
        kept = chosen["num_envs"] * chosen["n_steps"] if algorithm == "ppo" else 2 * chosen["buffer_size"]
        assert 4 * (kept + chosen["num_envs"]) * settings.observation_space().shape[0] < 7e8
        assert chosen["num_envs"] % chosen["copies"] == 0
        assert chosen["batch_size"] <= kept


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"hyperparameters": {"gama": 0}}, "gamma"),
        ({"hyperparameters": {"gamma": 2}}, "gamma must be from 0 to 1"),
        ({"hyperparameters": {"copies": 3}}, "multiple of copies"),
        ({"hyperparameters": {"net_arch": 64}}, "net_arch"),
        ({"hyperparameters": [1]}, "must be a dict"),
        ({"hyperparameters": {"gamma": 0}, "algorithm": "direct", "network": "symmetric"}, "choose from learning_rate"),
        ({"algorithm": "td3", "network": "symmetric"}, "algorithm is td3"),
        ({"algorithm": "sac", "task": "team"}, "a team trains"),
        ({"network": "shared", "task": "joint"}, "control must be"),
        ({"network": "shared", "task": "pilots"}, "needs the channel"),
        ({"init": "blocked"}, "from scratch"),
        ({"objective": lambda problem, evaluation: 0.0}, "objective"),
    ],
)
def test_mistakes_are_named_before_a_folder_is_made(tmp_path, arguments, named):
    with pytest.raises(ValueError, match=named):
        agents.train(tmp_path / "run", **{"algorithm": "ppo", "network": "mlp"} | arguments)
    assert not (tmp_path / "run").exists()


def test_the_shared_network_follows_any_order_of_users_elements_and_aps():
    rng, problem = np.random.default_rng(0), Scenario(**SMALL).sample(np.random.default_rng(1))
    weights = {name: rng.normal(0, 0.2, shape).astype(np.float32) for name, shape in shared.weight_shapes(2, 8).items()}
    policy, (users, elements, aps, _) = agents.Policy("shared", weights, control="links"), problem.shape
    k, m, n = (np.roll(np.arange(count), 1) for count in (users, elements, aps))
    by_user = {name: getattr(problem, name)[k] for name in ("direct_radius", "cascaded_radius")}
    moved = replace(problem, direct=problem.direct[k][:, n], cascaded=problem.cascaded[k][:, m][:, :, n], **by_user)
    first, second = (policy(gym.make(ENV_IDS[0], channels=[each]).reset()[0]) for each in (problem, moved))
    assert second[: 2 * elements] == pytest.approx(first[: 2 * elements].reshape(-1, 2)[m].ravel(), abs=1e-4)
    assert second[2 * elements :] == pytest.approx(first[2 * elements :].reshape(aps, users)[n][:, k].ravel(), abs=1e-5)
    assert np.abs(first - second).max() > 0.01


def test_the_shared_policy_works_in_plain_sb3(tmp_path):
    env, stepped = (gym.make(ENV_IDS[0], control="links", phase_bits=bits, **SMALL) for bits in (None, 2))
    model = PPO(agents.SharedPolicy, env, n_steps=20, batch_size=20, n_epochs=1, seed=0, policy_kwargs={"rounds": 3})
    model.learn(20).save(tmp_path / "model")
    policy = agents.Policy("shared", model.policy.network.arrays(), control="links")
    observation = stepped.reset(seed=0)[0]
    assert np.array_equal(PPO.load(tmp_path / "model").predict(observation, deterministic=True)[0], policy(observation))
    with pytest.raises(ValueError, match="control must be"):
        PPO(agents.SharedPolicy, gym.make(ENV_IDS[0], control="joint", **SMALL)).learn(1)


def test_the_curves_and_the_ladder_show_the_runs(tmp_path, monkeypatch):
    run = {"algorithm": "ppo", "network": "shared", "steps": 20, "hyperparameters": TINY}
    monkeypatch.setitem(plans.RUNS, "blocked", {"shared": run, "shared-1": run | {"seed": 1}, "stock": run})
    monkeypatch.setattr(ladder, "LADDER", {"shared": ("A change", run)})
    table, folder = ladder.ladder_table(tmp_path, episodes=3, workers=1), tmp_path / "blocked" / "shared"
    score = oracle.bench("blocked", {"own": agents.load_policy(folder)}, episodes=3, **BRIEF).rows["own"].score
    assert table.rows[0][:3] == ["A change", score.text(2), "32"]
    record = read_checkpoint(folder)[0]
    shares = [100 * point["reward"] / record["lines"]["fast"] for point in record["curve"]]
    assert standings.read_curves([folder])["seeds"] == [pytest.approx(shares, abs=0.005)]


@pytest.mark.parametrize("network", ["relu_mlp", "shared", "lstm"])
def test_stored_policies_act_as_they_did(network):
    folder = STORED.parent / "v3" / "stock_policies"
    policy, stored = agents.load_policy(folder / f"{network}.npz"), np.load(folder / "actions.npz")
    for _ in range(2):
        policy.reset()
        assert np.array([policy(seen) for seen in stored["observations"]]) == pytest.approx(stored[network], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3"])
def test_a_stock_agent_starts_at_full_power_in_joint_control(tmp_path, algorithm):
    brief = TINY if algorithm == "ppo" else {"num_envs": 8, "learning_starts": 0, "batch_size": 8}
    arguments = {"control": "joint", **SMALL}
    agents.train(
        tmp_path, ENV_IDS[0], algorithm, network="mlp", steps=8, hyperparameters=brief, **QUIET_TRAINING, **arguments
    )
    env = gym.make(ENV_IDS[0], **arguments)
    observation, _ = env.reset(seed=0)
    action = agents.load_policy(tmp_path / "untrained.npz")(observation)
    users, elements, aps, _ = env.unwrapped.scenario.shape
    precoder, gates = np.split(action[2 * elements :], [-aps * users])
    assert (gates > 0).all()
    assert (np.square(precoder.reshape(users, aps, -1)).sum(axis=(0, 2)) > 0.8).all()  # of each AP's limit
