"""The unrolled network, alone and as a team, and the policies shipped for the tasks."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch

from agents import load_policy
from agents.networks import unrolled
from agents.networks.beamforming import compute_rates, normalise_channels, zero_force
from agents.networks.module import WeightModule
from agents.networks.table import NETWORKS
from agents.training.plans import RUNS
from agents.training.recipes import untrained
from oracle.benchmark.intervals import mean_of
from oracle.benchmark.players import play, policy_player
from oracle.benchmark.row_specs import standing_rows
from oracle.benchmark.tasks import TASKS
from oracle.running.episodes import Recipe
from ris_cf_env import AsTeam, RISCellFreeEnv, Scenario, evaluate
from ris_cf_env.envs.observation import read_observations
from tests.support import ENV_IDS, EXTREME_ENVS, SMALL, STORED, gaussian, random_problem

STORED_POLICIES = STORED.parent / "v2" / "policies"
EPISODES = {"large": 4, "dense": 6, "mobile": 6, "sequential": 5, "joint": 64, "team": 64}


def env_for(policy, **arguments):
    env = gym.make(ENV_IDS[0], control=policy.control, **arguments)
    return AsTeam(env) if policy.view else env


def observe(problem):
    return RISCellFreeEnv(channels=problem).reset(seed=0)[0]


def design(policy, problem):
    env = RISCellFreeEnv(channels=problem, control=policy.control)
    phases, precoder = env.decode(policy(env.reset(seed=0)[0]))
    return np.exp(1j * phases), precoder


@pytest.mark.parametrize("seed", range(4))
def test_the_networks_rates_are_the_scorers(seed):
    """For any parameters, with unequal limits and a backhaul that binds."""
    problem, rng = random_problem(seed, users=3, aps=3, backhaul=[0.5, np.inf, 2]), np.random.default_rng(seed)
    channels, phases = normalise_channels(read_observations(observe(problem))), rng.uniform(0, 6, 4)
    gates = (rng.random((1, 3, 3)) < 0.7).astype(float)
    positive = (rng.lognormal(size=shape) for shape in ((1, 1, 3), (1, 3, 1), (1, 3, 1)))
    parameters = unrolled.PrecoderParameters(np.exp(1j * phases)[None, None], gates, *positive)
    sent = compute_rates(np, channels, parameters, zero_force(np, channels, parameters))
    precoder = sent.precoder[0].conj().reshape(3, 3, 2) * np.sqrt(problem.power)[:, None]
    score = evaluate(problem, phases, precoder)
    assert sent.sinr[0, :, 0] == pytest.approx(score.sinr, rel=1e-2, abs=1e-5)
    assert (score.power / problem.power).max() == pytest.approx(1)
    assert np.array_equal(score.links, gates[0].T)


@pytest.mark.parametrize("seed", range(3))
def test_symmetries(seed):
    policy, rng = load_policy("joint"), np.random.default_rng(seed)
    problem = Scenario(power_dbm=(30, 27, 33, 30), backhaul_mbps=(90, 200, 150, 120)).sample(seed)
    phasors, precoder = design(policy, problem)
    assert 0 < precoder.any(axis=2).mean() < 1
    users, elements, aps, antennas = (rng.permutation(size) for size in problem.shape)
    turns, per_user = np.exp(1j * rng.uniform(0, 6, 64)), ("direct_radius", "cascaded_radius", "noise", "weights")
    moved = replace(
        problem,
        direct=problem.direct[np.ix_(users, aps, antennas)],
        cascaded=problem.cascaded[np.ix_(users, elements, aps, antennas)] * turns[:, None, None],
        power=problem.power[aps],
        backhaul=problem.backhaul[aps],
        **{name: getattr(problem, name)[users] for name in per_user},
    )
    found = design(policy, moved)
    assert found[0] == pytest.approx(phasors[elements] / turns, abs=5e-3)
    assert found[1] == pytest.approx(precoder[np.ix_(users, aps, antennas)], abs=5e-3)


def test_torch_and_numpy_decide_alike_and_a_batch_as_its_rows():
    policy, observations = load_policy("links"), gym.make_vec(ENV_IDS[0], 3).reset(seed=0)[0]
    module = WeightModule(policy.weights)
    channels = module.as_tensors(normalise_channels(read_observations(observations)))
    with torch.no_grad():
        decision = unrolled.decide(torch, module.tensors(), channels)
    actions = policy(observations)
    assert actions[:, :128] == pytest.approx(torch.view_as_real(decision.phasors).flatten(1).numpy(), abs=5e-3)
    assert np.array_equal(actions[:, 128:] > 0, decision.logits.mT.flatten(1) > 0)
    assert policy(observations[1]) == pytest.approx(actions[1], abs=5e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("arguments", EXTREME_ENVS)
def test_one_set_of_weights_serves_every_env(arguments):
    for policy in map(load_policy, ("links", "joint", "fair", "team", "efficiency")):
        env = env_for(policy, **arguments)
        action = policy(env.reset(seed=0)[0])
        assert action in env.action_space
        assert np.isfinite(env.step(action)[1])


def test_with_phase_bits_the_precoder_fits_the_rounded_phases():
    policy, lead = load_policy("joint"), 0
    smooth, stepped = env_for(policy), env_for(policy, phase_bits=1)
    for seed in range(8):
        own, other = (policy(env.reset(seed=seed)[0]) for env in (stepped, smooth))
        lead += stepped.unwrapped.score(own) - stepped.unwrapped.score(other)
    assert lead > 2


def test_an_idle_user_has_no_links():
    env = gym.make(TASKS["large"].env_id, **TASKS["large"].arguments)
    action = load_policy("large")(env.reset(seed=0)[0])
    linked, rates = (action[-256:] > 0).reshape(16, 16).any(axis=0), env.step(action)[4]["rates"]
    assert 4 < linked.sum() < 16
    assert rates[linked].min() > 0.5


def test_an_agent_acts_on_its_own_view_alone():
    policy, rng = load_policy("team"), np.random.default_rng(0)
    problem = Scenario().sample(0)

    def actions(**changes):
        views = env_for(policy, channels=replace(problem, **changes), num_ris=4).reset(seed=0)[0]
        together = policy(views)
        for agent, view in views.items():
            assert policy(view) == pytest.approx(together[agent], abs=5e-3)
        return together

    def unchanged(name, part):
        array = getattr(problem, name).copy()
        array[part] = 3 * np.abs(array).max() * gaussian(rng, *array[part].shape)
        after = actions(**{name: array})
        return {agent for agent in before if np.array_equal(before[agent], after[agent])}

    before = actions()
    kept = unchanged("cascaded", np.s_[:, 16:, 1:])
    assert kept >= {"ris_0", "ap_0"}
    assert not kept & {"ris_1", "ris_2", "ris_3"}
    assert unchanged("direct", np.s_[:, :2]) >= {"ap_2", "ap_3"}


@pytest.mark.slow
@pytest.mark.parametrize("task", [task for task in TASKS if "direct" in RUNS.get(task, ())])
def test_a_shipped_policy_came_from_its_recipe_and_leads_the_heuristic_and_its_start(task):
    policy = load_policy(task)
    made, recipe = policy.training, RUNS[task]["direct"]
    assert (made["task"], made["training_steps"], made["seed"]) == (task, recipe["steps"], 0)
    assert (made["init"] is None) == ("init" not in recipe)
    rounds = NETWORKS[made["network"]].task_rounds
    assert task not in rounds or made["rounds"] == (None if "init" in recipe else rounds[task])
    env = Recipe.parse(TASKS[task].env_id, 16 if task in ("sequential", "mobile") else 1, TASKS[task].arguments)
    episodes = [env.episode("evaluation", 0, index) for index in range(EPISODES.get(task, 24))]
    own, start = (policy_player(each, view=each.view) for each in (policy, untrained(task)))
    simple = {name: row.players[0] for name, row in standing_rows(env).items()}
    # Limited knowledge has no heuristic, and training gains too little there to show on so few episodes.
    players = [own, start, simple["heuristic"]] if "heuristic" in simple else [own, simple["random_phases"]]
    trained, *rivals = (np.mean([play(task, each, one).rewards for one in episodes], axis=1) for each in players)
    for rival in rivals:
        lead = mean_of(trained - rival)
        assert lead.value > lead.margin


def test_names_of_tasks_and_of_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for task, env_id in zip(("phases", "blocked"), ENV_IDS, strict=True):
        np.testing.assert_equal(load_policy(task).weights, load_policy(env_id).weights)
    (tmp_path / "links").mkdir()
    assert load_policy("links").control == "links"
    load_policy("phases").save(tmp_path / "links" / "policy.npz")
    with pytest.warns(UserWarning, match="for the shipped one, give ris_cf_env:links"):
        assert load_policy("links").control == "phases"
    assert load_policy("ris_cf_env:links").control == "links"
    assert json.loads(str(np.load("links/policy.npz")["header"]))["format_version"] == 1
    with pytest.raises(FileNotFoundError, match="links, tight"):
        load_policy("link")


@pytest.mark.parametrize("name", ["joint", "team", "stock_links", "stock_team"])
def test_stored_policies_keep_their_meaning(name):
    policy = load_policy(STORED_POLICIES / f"{name}.npz")
    env = env_for(policy, **SMALL)
    action = policy(env.reset(seed=0)[0])
    action = env.team.join(action) if policy.view else action
    assert action == pytest.approx(np.load(STORED_POLICIES / "actions.npz")[name], abs=2e-3)
