"""The contracts that Gymnasium and TorchRL rely on, and the examples that train through other libraries."""

import copy
import multiprocessing
import pickle
import runpy
import warnings
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from ris_cf_env import (
    AlignmentFeatures,
    AsTeam,
    Scenario,
    measurements_from_observation,
    parallel_env,
    problem_from_observation,
)
from ris_cf_env.inputs.site_files import shipped_site
from ris_cf_env.support.extras import needs_extra
from tests.sites import ON_SITE, SITE, random_site
from tests.support import ENV_IDS, ROOT, SMALL, random_problem

ENV, BLOCKED = ENV_IDS


def through_json(env):
    return EnvSpec.from_json(env.spec.to_json())


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_spec_keeps_its_meaning_through_json(make, tmp_path):
    (path := tmp_path / "scenario.toml").write_text("num_users = 2\nbackhaul_mbps = inf")
    for scenario in (Scenario(num_users=2, backhaul_mbps=np.inf), path):
        again = make(through_json(make(BLOCKED, scenario=scenario, weights=np.array([1, 2])))).unwrapped
        assert again.scenario == Scenario(num_users=2, backhaul_mbps=np.inf, weights=(1, 2), direct_blockage_db=20)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_spec_keeps_its_site_and_its_json_names_it(make):
    shipped = make(SITE, site=shipped_site(), **ON_SITE)
    assert make(through_json(shipped)).unwrapped.site == shipped_site()
    site = random_site()
    env = make(SITE, site=site, **ON_SITE)
    assert make(pickle.loads(pickle.dumps(env.spec))).unwrapped.site == site
    assert make(through_json(env), site=site).unwrapped.scenario == env.unwrapped.scenario
    with pytest.raises(ValueError, match=f"only the digest {site.digest[:19]}"):
        make(through_json(env))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_site_warns_of_each_value_of_a_scenario_object_that_it_replaces(make):
    chosen = {"power_dbm": 30, "num_elements": 16, "outage": None, "ris_rows": 1}
    own = make(SITE, **chosen).unwrapped.scenario
    used = "power_dbm=10.0, .*outage=0.05 in place of its num_elements=16, power_dbm=30.0, .*ris_rows=1, outage=None"
    for scenario in (Scenario(**chosen), own):
        with pytest.warns(UserWarning, match=used):
            make(SITE, scenario=scenario)
    with warnings.catch_warnings(action="error"):
        assert make(SITE, scenario=own, **chosen).unwrapped.scenario == own
        assert make(SITE, scenario=chosen).unwrapped.scenario == own
        usual = make(SITE).unwrapped.scenario
        assert make(SITE, scenario=usual).unwrapped.scenario == usual


def test_a_dict_of_every_field_still_overrides_the_id_but_warns():
    with pytest.warns(UserWarning, match="direct_blockage_db=0 replaces the env id's 20"):
        assert gym.make(BLOCKED, scenario=asdict(Scenario())).unwrapped.scenario == Scenario()


@pytest.mark.parametrize("wrap", [AlignmentFeatures, AsTeam, lambda env: AsTeam(env, "full")])
def test_wrappers_are_rebuilt_from_their_specs(wrap):
    env = wrap(gym.make(BLOCKED, **SMALL))
    for rebuilt in (gym.make(through_json(env)), pickle.loads(pickle.dumps(env))):
        np.testing.assert_equal(rebuilt.reset(seed=0), env.reset(seed=0))


@pytest.mark.parametrize("mode", [None, "sync"])
def test_features_wrap_a_vector_env(mode):
    outside = AlignmentFeatures(gym.make_vec(ENV, 2, mode, switching_cost=1, **SMALL))
    inside = gym.make_vec(ENV, 2, "sync", wrappers=[AlignmentFeatures], switching_cost=1, **SMALL)
    assert outside.observation_space == inside.observation_space
    assert outside.single_observation_space == inside.single_observation_space
    np.testing.assert_equal(outside.reset(seed=0), inside.reset(seed=0))
    np.testing.assert_equal(outside.step(actions := inside.action_space.sample()), inside.step(actions))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_a_type_error_and_a_value_error(make):
    with pytest.raises(TypeError, match=r"did you mean 'objective'.*unexpected keyword argument 'objectve'") as caught:
        make(ENV, objectve="min_rate")
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("arguments", [{}, {"observation": "dict", "control": "links"}])
def test_torchrl_makes_and_plays_the_env(arguments):
    from torchrl.envs import GymEnv

    rewards = GymEnv(ENV, **arguments, **SMALL).rollout(20)["next", "reward"]
    assert len(rewards) == 16
    assert rewards.mean() > 1


def test_torchrl_plays_a_vector_envs_alignment_features():
    from torchrl.envs import GymWrapper

    env = AlignmentFeatures(gym.make_vec(ENV, 2, autoreset_mode="Disabled", max_episode_steps=2, **SMALL))
    batch = GymWrapper(env).rollout(5, break_when_any_done=False)
    assert batch["observation"].shape == (2, 5, *env.single_observation_space.shape)
    assert batch["next", "reward"].all()


def test_torchrl_plays_the_vector_env_when_resets_are_left_to_it():
    from torchrl.envs import GymWrapper

    env = gym.make_vec(ENV, 2, autoreset_mode="Disabled", max_episode_steps=3, **SMALL)
    outcome = GymWrapper(env).rollout(7, break_when_any_done=False)["next"]
    assert outcome["truncated"][..., 0].tolist() == [[False, False, True] * 2 + [False]] * 2
    assert outcome["reward"].all()
    env.reset()
    with pytest.raises(gym.error.ResetNeeded):
        [env.step(np.ones((2, 12))) for _ in range(4)]
    with pytest.raises(ValueError, match=r'autoreset_mode must be.*"SameStep", use vectorization_mode="sync"'):
        gym.make_vec(ENV, 2, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    advised = gym.make_vec(ENV, 2, "sync", {"autoreset_mode": "SameStep"}, max_episode_steps=1, **SMALL)
    advised.reset()
    assert "final_obs" in advised.step(np.ones((2, 12)))[-1]


def test_a_logger_that_lays_the_resets_info_over_the_last_steps_sees_the_last_steps():
    """SuperSuit's vector wrapper does that."""
    team = parallel_env(max_episode_steps=1, **SMALL)
    team.reset(seed=0)
    _, rewards, _, _, infos = team.step(team.split(np.ones(12)))
    np.testing.assert_equal(infos["ris_0"] | team.reset()[1]["ris_0"], infos["ris_0"])
    assert infos["ris_0"]["sum_rate"] == rewards["ris_0"] > 0
    team.step(team.split(np.ones(12)))
    assert team.reset(seed=0)[1]["ris_0"]["sum_rate"] == 0


@pytest.mark.parametrize("form", ["flat", "dict"])
def test_a_teams_agents_share_a_generator_and_no_array(form):
    team = parallel_env(view="full", control="links", observation=form, **SMALL)
    team.np_random = np.random.default_rng(3)
    views, infos = team.reset()
    assert team.np_random is team.single.np_random
    assert np.array_equal(team.single.problem.direct, Scenario(**SMALL).sample(3).direct)
    first, second = (views[agent] if form == "flat" else views[agent]["direct"] for agent in ("ap_0", "ap_1"))
    assert np.array_equal(first, second)
    assert not np.shares_memory(first, second)
    assert not np.shares_memory(infos["ap_0"]["rates"], infos["ap_1"]["rates"])


@pytest.mark.parametrize(
    ("knowledge", "read", "field"),
    [("channel", problem_from_observation, "cascaded"), ("pilots", measurements_from_observation, "soundings")],
)
def test_a_flattened_dict_is_read_with_its_space(knowledge, read, field):
    env = gym.make(ENV, observation="dict", knowledge=knowledge, switching_cost=1, min_amplitude=0.5, **SMALL)
    flattened, expected = gym.wrappers.FlattenObservation(env).reset(seed=0)[0], read(env.reset(seed=0)[0])
    assert np.array_equal(getattr(read(flattened, env.observation_space), field), getattr(expected, field))
    with pytest.raises(ValueError, match=r"flattened dict needs space=env\.unwrapped\.observation_space"):
        read(flattened)
    with pytest.raises(ValueError, match="space flattens to"):
        read(flattened[1:], env.observation_space)


def test_an_env_in_the_middle_of_a_generator_says_how_to_be_copied():
    problems = [random_problem(seed) for seed in range(3)]
    lazy, listed = (gym.make(ENV, channels=lambda rng, f=f: f(p for p in problems)) for f in (iter, list))
    lazy.reset(), listed.reset()
    with pytest.raises(TypeError, match="return the episode's Problems as a list"):
        copy.deepcopy(lazy)
    np.testing.assert_equal(copy.deepcopy(listed).step(np.ones(8)), listed.step(np.ones(8)))


def test_the_hint_for_torch_warns_of_cuda():
    with pytest.raises(ImportError, match=r"needs torch.*CPU index.*CUDA"), needs_extra("agents", "this"):
        raise ModuleNotFoundError(name="torch")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["team_torchrl", "dict_sb3"])
def test_the_examples_train(name, capsys):
    import torch

    with torch.random.fork_rng():
        names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    optimiser = names["optimiser"] if name == "team_torchrl" else names["model"].policy.optimizer
    moments = [optimiser.state[weight]["exp_avg"] for weight in optimiser.param_groups[0]["params"]]
    assert all(moment.isfinite().all() and moment.any() for moment in moments)  # every weight had a gradient
    assert "bit/s/Hz" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_the_vector_env_steps_in_a_forked_child():
    env, context = gym.make_vec(ENV, 2, num_threads=2, **SMALL), multiprocessing.get_context("fork")
    env.reset(seed=0)
    env.step(actions := env.action_space.sample())
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(env.step(actions)[1]))
    child.start()
    try:
        assert receiver.poll(30)
        assert np.array_equal(receiver.recv(), env.step(actions)[1])
    finally:
        child.kill(), child.join(), env.close()


def test_the_vector_env_takes_a_full_reset_mask_no_limit_and_reports_its_seeds():
    native, singles = (gym.make_vec(ENV, 3, mode, max_episode_steps=-1, **SMALL) for mode in (None, "sync"))
    np.testing.assert_equal(native.reset(seed=5), singles.reset(seed=5))
    assert native.np_random_seed == singles.np_random_seed == (5, 6, 7)
    for _ in range(18):
        np.testing.assert_equal(outcome := native.step(actions := singles.action_space.sample()), singles.step(actions))
        assert not outcome[3].any()
    np.testing.assert_equal(
        *(env.reset(seed=[None, 1, None], options={"reset_mask": np.ones(3, bool)}) for env in (native, singles))
    )
    assert native.np_random_seed == singles.np_random_seed == (5, 1, 7)
    assert [rng.random() for rng in native.np_random] == [rng.random() for rng in singles.np_random]
    with pytest.raises(ValueError, match="reset_mask must be true for all 3"):
        native.reset(options={"reset_mask": np.array([True, False, True])})


def test_each_env_of_a_vector_takes_its_own_options():
    arguments, options = SMALL | {"fading_correlation": 0.9}, [{}, {"problem": random_problem(0, elements=6)}, None]
    native, singles = gym.make_vec(ENV, 3, num_threads=1, **arguments), [gym.make(ENV, **arguments) for _ in options]
    for chosen in (options, options[1:] + options[:1]):
        native.reset(seed=0, options=chosen)
        observations, rewards, *_ = native.step(np.ones((3, 12)))
        for i, env in enumerate(singles):
            env.reset(seed=i, options=chosen[i])
            np.testing.assert_equal(env.step(np.ones(12))[:2], (observations[i], rewards[i]))
    with pytest.raises(ValueError, match="options must be one dict or one per env"):
        native.reset(options=options[:2])
