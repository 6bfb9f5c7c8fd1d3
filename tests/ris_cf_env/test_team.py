import pickle
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import oracle
from ris_cf_env import AlignmentFeatures, AsTeam, parallel_env, problem_from_observation
from ris_cf_env.envs.layout import as_dict, as_flat
from ris_cf_env.envs.local import local_observations
from ris_cf_env.envs.observation import read_local, read_observations
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.simulator import Simulator
from tests.support import ENV_IDS, SMALL, gaussian, random_problem

ENV, SIZE = ENV_IDS[1], SMALL | {"num_ris": 3, "num_elements": 2}
VARIANTS = [
    *({"control": control, **SIZE} for control in ("phases", "links", "joint")),
    *({"control": control, "phase_bits": 2, "observation": "dict", **SIZE} for control in ("phases", "links", "joint")),
    {"control": "links", "objective": "min_rate", "switching_cost": 1, "channels": random_problem, "num_ris": 2},
    {"control": "links", **SIZE, "num_ris": 0},
]


@pytest.mark.filterwarnings("error", "ignore:reset option 'options' is ignored")
@pytest.mark.parametrize("view", ["local", "full"])
@pytest.mark.parametrize("arguments", VARIANTS)
def test_pettingzoos_own_tests_pass(arguments, view):
    parallel_api_test(parallel_env(ENV, view, max_episode_steps=3, **arguments), num_cycles=5)
    parallel_seed_test(lambda: parallel_env(ENV, view, max_episode_steps=3, **arguments), num_cycles=5)


@pytest.mark.parametrize("view", ["local", "full"])
@pytest.mark.parametrize("arguments", VARIANTS)
def test_the_team_gets_the_single_envs_reward_draw_for_draw(arguments, view):
    team, single = parallel_env(ENV, view, **arguments), gym.make(ENV, **arguments)
    (views, _), (observation, _) = team.reset(seed=3), single.reset(seed=3)
    single.action_space.seed(0)
    for step in range(16):
        assert np.array_equal(team.state(), as_flat(observation))
        action = single.action_space.sample()
        parts = team.split(action)
        assert np.array_equal(team.join(parts), action)
        for agent in team.agents if step < 2 else ():
            assert parts[agent] in team.action_space(agent)
            assert views[agent] in team.observation_space(agent)
            assert np.array_equal(as_flat(views[agent]), as_flat(observation)) == (view == "full")
        views, rewards, _, truncations, infos = team.step(parts)
        observation, reward, _, truncated, info = single.step(action)
        assert rewards == dict.fromkeys(team.possible_agents, reward)
        assert truncations == dict.fromkeys(team.possible_agents, truncated)
    np.testing.assert_equal(infos[team.possible_agents[-1]], info)
    assert team.agents == []
    with pytest.raises(gym.error.ResetNeeded):
        team.step(parts)


def test_each_agent_sets_its_own_elements_or_its_own_antennas_and_links():
    team = parallel_env(ENV, control="joint", **SIZE)
    assert team.possible_agents == ["ris_0", "ris_1", "ris_2", "ap_0", "ap_1"]
    team.reset(seed=0)
    beams = 0.01 * np.arange(12).reshape(3, 2, 2)
    actions = {f"ris_{i}": [np.cos(i), np.sin(i), np.cos(-i), np.sin(-i)] for i in range(3)}
    actions |= {"ap_0": np.zeros(15), "ap_1": [*beams.ravel(), 1, -1, 1]}
    phases, precoder = team.single.decode(team.join(actions))
    assert phases == pytest.approx([0, 0, 1, -1, 2, -2])
    assert not precoder[:, 0].any()
    assert precoder[:, 1] == pytest.approx(beams.view(complex)[..., 0] * [[1], [0], [1]])
    batch = np.arange(2 * 42.0).reshape(2, 42)
    assert np.array_equal(team.join(team.split(batch)), batch)


@pytest.mark.parametrize("form", ["flat", "dict"])
def test_what_an_agent_cannot_see_leaves_its_view_unchanged(form):
    problem, rng = random_problem(0, elements=6, aps=3), np.random.default_rng(0)
    team = parallel_env(ENV, control="links", observation=form, channels=problem, num_ris=3, switching_cost=1)

    def flat_views(shown):
        return {agent: as_flat(view) for agent, view in team.reset(options={"problem": shown})[0].items()}

    before = flat_views(problem)
    for name, place, watchers in (
        ("direct", np.s_[:, 1], {"ris_0", "ris_1", "ris_2", "ap_1"}),
        ("cascaded", np.s_[:, 2:4, 2], {"ris_1", "ap_2"}),
        ("cascaded", np.s_[0, 5, 0], {"ris_2", "ap_0"}),
    ):
        channel = getattr(problem, name).copy()
        channel[place] = 1e3 * gaussian(rng, *channel[place].shape)
        after = flat_views(replace(problem, **{name: channel}))
        assert {agent for agent in before if before[agent].tobytes() != after[agent].tobytes()} == watchers
    actions = team.split(np.ones(team.single.action_space.shape))
    first, second = (team.step(each)[0] for each in (actions, actions | {"ris_1": -np.ones(4)}))
    assert [agent for agent in first if not np.array_equal(as_flat(first[agent]), as_flat(second[agent]))] == ["ris_1"]


def test_local_views_decode_in_batches_to_their_part_of_the_whole():
    settings = Settings.parse(channels=[random_problem(i, elements=6) for i in range(9)], num_ris=3, switching_cost=2)
    simulator, flat = Simulator(settings, 2), np.empty((2, sum(settings.layout.sizes)), np.float32)
    simulator.reset([np.random.default_rng(0)] * 2, settings.channels, None)
    simulator.step(np.random.default_rng(0).normal(size=(2, 12)))
    simulator.observe(flat)
    whole = read_observations(flat)
    for kind, count in (("ris", 3), ("ap", 2)):
        views = local_observations(simulator.batch, settings.scenario, simulator.previous, kind)
        seen = read_local(views)
        np.testing.assert_equal(tuple(read_local(as_dict(views))), tuple(seen))
        assert seen.index.tolist() == [*range(count)] * 2
        for row, (b, i) in enumerate(np.ndindex(2, count)):
            own, everything = slice(2 * i, 2 * i + 2), slice(None)
            elements, antennas = (own, everything) if kind == "ris" else (everything, own)
            assert seen.direct[row] == pytest.approx(whole.direct[b, :, antennas], rel=1e-5)
            assert seen.cascaded[row] == pytest.approx(whole.cascaded[b, :, elements, antennas], rel=1e-5)
            assert np.array_equal(seen.previous[row], whole.previous[b, elements] * (kind == "ris"))
            for name in ("radius", "floor", "power", "noise", "backhaul", "weights", "switching_cost"):
                assert np.array_equal(getattr(seen, name)[row], getattr(whole, name)[b]), name
        with pytest.raises(ValueError, match="local view"):
            problem_from_observation(views[0, 0])
    with pytest.raises(ValueError, match="local views of one kind"):
        read_local(flat)


def test_the_oracles_action_is_split_among_the_agents():
    team, single = parallel_env(ENV, control="links", **SIZE), gym.make(ENV, control="links", **SIZE)
    team.reset(seed=0), single.reset(seed=0)
    shared, alone = oracle.reference(team, "fast"), oracle.reference(single, "fast")
    np.testing.assert_equal(oracle.reference(AsTeam(single), "fast").action, shared.action)
    assert team.step(shared.action)[1]["ap_0"] == shared.reward == alone.reward


def test_bad_actions_name_the_agent_and_change_nothing():
    team = parallel_env(ENV, control="links", **SIZE)
    team.reset(seed=0)
    good, state = team.split(np.ones(18)), team.state()
    for bad, complaint in (
        (np.ones(18), "must be a dict"),
        ({agent: good[agent] for agent in team.agents[:-1]}, "lacks ap_1"),
        (good | {"ap_2": np.ones(3)}, "unknown agent 'ap_2'"),
        (good | {"ap_0": np.ones(4)}, r"action of ap_0 must have shape \(3,\)"),
        (good | {"ris_1": np.full(4, np.nan)}, "action of ris_1 must not hold NaN"),
    ):
        with pytest.raises(ValueError, match=complaint):
            team.step(bad)
    assert np.array_equal(team.state(), state)
    np.testing.assert_equal(pickle.loads(pickle.dumps(team)).step(good), team.step(good))


def test_pairings_that_make_no_sense_are_refused_by_name():
    features = AlignmentFeatures(gym.make(ENV, **SIZE))
    for make, complaint in (
        (lambda: parallel_env(ENV, "global"), "unknown view"),
        (lambda: parallel_env(ENV, num_ris=0), 'control "phases" leaves a team no agent'),
        (lambda: parallel_env(ENV, channels=random_problem(0), num_ris=3), "num_ris is 3"),
        (lambda: AsTeam(gym.make_vec(ENV, 2, **SIZE)), "single RISCellFree env"),
        (lambda: AsTeam(features), "would skip the observation wrappers"),
        (lambda: AsTeam(gym.wrappers.RescaleAction(gym.make(ENV, **SIZE), 0, 1)), "the env's own action"),
        (lambda: AlignmentFeatures(parallel_env(ENV, **SIZE)), "not a team's"),
    ):
        with pytest.raises(ValueError, match=complaint):
            make()
    assert np.array_equal(AsTeam(features, "full").reset(seed=0)[0]["ris_2"], features.reset(seed=0)[0])


def test_without_pettingzoo_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "ris_cf_env.envs.parallel", raising=False)
    with pytest.raises(ImportError, match="parallel_env needs pettingzoo"):
        parallel_env(ENV)


def test_a_dict_with_the_wrong_keys_or_for_the_wrong_env_names_the_way_out():
    team = parallel_env()
    team.reset(seed=0)
    for ask in (team.action_space, team.observation_space, lambda agent: team.step({agent: np.ones(32)})):
        with pytest.raises(ValueError, match="unknown agent 'agent_0': choose from ris_0, ris_1"):
            ask("agent_0")
    with pytest.raises(ValueError, match="a team plays parallel_env"):
        team.single.step(team.split(np.ones(128)))
