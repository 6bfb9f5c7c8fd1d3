"""Sites, their files, and the env in which users walk on one."""

import copy
import pickle
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

from ris_cf_env import Paths, Site, load_site, parallel_env
from ris_cf_env.inputs.site_files import SHIPPED_DIGEST, shipped_site
from tests.sites import EXACT, ON_SITE, SITE, literal_channels, random_site, site_fields, users_of
from tests.support import ROOT, gaussian

STORED_SITE = ROOT / "tests" / "data" / "v4" / "site.npz"


def idle(env):
    return env.step(np.ones(env.action_space.shape, np.float32))


@settings(max_examples=12)
@given(st.integers(0, 99), st.integers(1, 2), st.integers(1, 3), st.integers(1, 3), st.integers(1, 4))
def test_the_true_channel_is_the_sum_of_the_paths_where_each_user_stands(seed, aps, antennas, rows, columns):
    site = random_site(seed)
    sizes = {"num_aps": aps, "num_antennas": antennas, "num_elements": rows * columns, "ris_rows": rows}
    env = gym.make(SITE, site=site, num_users=3, control="joint", **sizes)
    env.reset(seed=seed)
    for _ in range(2):
        truth = env.unwrapped.true_channel
        for user, (point, position) in enumerate(zip(*users_of(env), strict=True)):
            direct, cascaded = literal_channels(site, env.unwrapped.scenario, point, position)
            assert truth.direct[user].conj() == pytest.approx(direct, abs=1e-10)
            assert truth.cascaded[user] == pytest.approx(cascaded, abs=1e-10)
        idle(env)


def test_users_walk_level_and_straight_at_their_speed_from_points_of_their_own():
    site = random_site()
    env = gym.make(SITE, site=site, **ON_SITE | {"num_users": 5}, speed_kmh=7.2, block_ms=10)
    env.reset(seed=0)
    points, start = users_of(env)
    assert sorted(points) == [0, 1, 2, 3, 4]
    assert np.linalg.norm(start - site.user_positions_m[points], axis=1).max() < 5 * 0.0857
    for _ in range(3):
        idle(env)
    moved = users_of(env)[1] - start
    assert np.linalg.norm(moved[:, :2], axis=1) == pytest.approx(np.full(5, 0.06))
    assert not moved[:, 2].any()


def test_with_many_paths_the_autocorrelation_follows_j0():
    rng = np.random.default_rng(0)
    bearings = rng.uniform(0, 2 * np.pi, (64, 2, 200))
    level = np.stack([np.cos(bearings), np.sin(bearings), np.zeros_like(bearings)], axis=-1)
    direct = Paths(1e-6 * gaussian(rng, 64, 2, 200), level[..., ::-1, :], level)
    site = replace(random_site(points=64), direct=direct)
    env = gym.make(SITE, site=site, num_ris=0, num_users=64, num_antennas=8, block_ms=10, control="joint", **EXACT)
    env.reset(seed=0)
    blocks = []
    for _ in range(48):
        blocks.append(env.unwrapped.problem.direct)
        idle(env)
    blocks = np.array(blocks)
    lags = np.arange(12)
    measured = np.array([np.mean(blocks[lag:] * blocks[: 48 - lag].conj()) for lag in lags])
    assert measured / measured[0] == pytest.approx(j0(2 * np.pi * 0.01 * lags / 0.08565), abs=0.03)


def test_each_estimate_has_fresh_errors_of_the_scenarios_sizes():
    env = gym.make(SITE, site=random_site(), speed_kmh=0, control="joint", **ON_SITE)
    env.reset(seed=0)
    truth = env.unwrapped.true_channel
    errors = {"direct": [], "cascaded": []}
    for _ in range(200):
        for name, found in errors.items():
            assert getattr(env.unwrapped.true_channel, name) == pytest.approx(getattr(truth, name), abs=1e-15)
            found.append(getattr(env.unwrapped.problem, name) - getattr(truth, name))
        idle(env)
    for name, level in (("direct", 0.02), ("cascaded", 0.04)):
        size = level * np.linalg.norm(getattr(truth, name))
        assert np.linalg.norm(errors[name]) / np.sqrt(200) == pytest.approx(size, rel=0.05)
        assert np.linalg.norm(np.mean(errors[name], axis=0)) < 0.15 * size


def test_blockage_weakens_only_the_direct_paths():
    envs = [gym.make(SITE, site=random_site(), direct_blockage_db=db, **ON_SITE) for db in (0, (20, 0, 40))]
    clear, blocked = (env.reset(seed=1) and env.unwrapped.true_channel for env in envs)
    assert blocked.direct == pytest.approx(clear.direct * np.array([0.1, 1, 0.01])[:, None, None], abs=1e-11)
    assert blocked.cascaded == pytest.approx(clear.cascaded, abs=1e-15)


@pytest.mark.parametrize(
    "arguments",
    [{}, {"control": "links", "delay": 2}, {"control": "joint", "outage": None}, {"knowledge": "feedback"}],
    ids=str,
)
def test_the_vector_env_equals_single_ones_and_the_checker_passes(arguments):
    arguments = ON_SITE | {"site": random_site()} | arguments
    native, singles = (gym.make_vec(SITE, 3, mode, max_episode_steps=2, **arguments) for mode in (None, "sync"))
    np.testing.assert_equal(native.reset(seed=0), singles.reset(seed=0))
    for _ in range(4):
        np.testing.assert_equal(idle(native), idle(singles))
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(SITE, **arguments).unwrapped, skip_render_check=True)


def test_a_copy_a_spec_and_a_team_play_the_same_episode(tmp_path):
    random_site().save(tmp_path / "site.npz")
    arguments = ON_SITE | {"site": tmp_path / "site.npz", "delay": 1}
    env = gym.make(SITE, **arguments)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    team = parallel_env(SITE, **arguments)
    for each in (env, again, team):
        each.reset(seed=3)
    copies = [again, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    reward = idle(env)[1]
    assert [idle(each)[1] for each in copies] == [reward] * 3
    assert team.step(team.split(np.ones(24, np.float32)))[1]["ris_0"] == reward > 0


def test_an_assigned_speed_or_site_holds_from_the_next_reset():
    env = gym.make(SITE, site=random_site(), **ON_SITE)
    env.set_wrapper_attr("speed_kmh", 10)
    env.set_wrapper_attr("site", random_site(1))
    made = gym.make(SITE, site=random_site(1), speed_kmh=10, **ON_SITE)
    for each in (env, made):
        each.reset(seed=0)
    np.testing.assert_equal(idle(env), idle(made))


@pytest.mark.slow
def test_the_render_shows_the_traced_points():
    def grey_pixels(points):
        env = gym.make(SITE, site=random_site(points=points), render_mode="rgb_array", **ON_SITE)
        env.reset(seed=0)
        return (env.render() == 0xDD).all(axis=2).sum()

    assert grey_pixels(200) > grey_pixels(5) + 1000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rician_factor": 1}, "rician_factor has no effect on a site"),
        ({"fading_correlation": 0.9}, "follows from speed_kmh"),
        ({"scenario": {"cell_radius_m": 5}}, "cell_radius_m has no effect"),
        ({"num_aps": 5}, "num_aps is 5, and the site has only 4"),
        ({"speed_kmh": -1}, "speed_kmh"),
        ({"block_ms": np.nan}, "block_ms"),
        ({"site": 3}, "site must be a Site"),
        ({"site": "sha256:00"}, "only the digest"),
        ({"channels": []}, "channels cannot go with a site"),
        ({"knowledge": "positions"}, "cannot go with a site"),
        ({"num_elements": 10**9}, "limit"),
        ({"preset": "paper", "speed_kmh": 3}, "speed_kmh needs a site"),
    ],
)
def test_arguments_without_a_meaning_on_a_site_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(SITE, **arguments)


UP = [[0, 0, 1]]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (([-80.0], UP, UP), "not in dB"),
        (([np.nan], UP, UP), "gain"),
        (([0.1], [[0, 0, np.nan]], UP), "departure"),
        (([0.1], UP, [[30, 45, 0]]), r"arrival\[0\] has length 54"),
        (([0.1, 0.1], UP, UP), r"departure must have shape \(2, 3\)"),
        ((0.1, UP, UP), "gain must have shape"),
        ((np.broadcast_to(0.1, (10**6, 10**3)), UP, UP), "over the limit"),
    ],
)
def test_bad_paths_are_refused_by_name(arrays, message):
    with pytest.raises(ValueError, match=message):
        Paths(*arrays)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"carrier_ghz": 3.5e9}, "it is in GHz"),
        ({"user_positions_m": np.zeros((4, 3))}, r"direct must have shape .* = \(4, 2, P\)"),
        ({"ap_positions_m": np.zeros((2, 2))}, r"ap_positions_m must have shape \(count, 3\)"),
        ({"ris_normals": np.zeros((2, 3))}, "ris_normals must hold directions"),
        ({"ap_normals": UP}, "ap_normals must have a row for each"),
        ({"ris_user": np.zeros((5, 2, 3))}, "ris_user must be a Paths"),
    ],
)
def test_a_bad_site_is_refused_by_name(fields, message):
    with pytest.raises(ValueError, match=message):
        Site(**site_fields() | fields)


def test_a_surface_that_faces_away_and_a_long_stride_get_warnings():
    with pytest.warns(UserWarning, match="surface 0 faces away from every AP"):
        Site(**site_fields() | {"ris_normals": [(-1, 0, 0), (1, 0, 0)]})
    with pytest.warns(UserWarning, match="keeps the paths of the point where it started"):
        gym.make(SITE, speed_kmh=120)


def test_a_site_with_no_surface_plays():
    def none(*shape):
        return Paths(np.zeros(shape), np.zeros((*shape, 3)), np.zeros((*shape, 3)))

    site = replace(random_site(), ris_positions_m=[], ris_normals=[], ap_ris=none(0, 2, 1), ris_user=none(5, 0, 1))
    env = gym.make(SITE, site=site, control="links")
    env.reset(seed=0)
    assert idle(env)[1] > 0


def test_a_file_gives_the_same_site_back_and_the_stored_one_opens(tmp_path):
    site = random_site()
    site.save(tmp_path / "site.npz")
    assert load_site(tmp_path / "site.npz") == site != random_site(1)
    stored = load_site(STORED_SITE)
    assert stored.digest == "sha256:2e1e016a5bf6516626013d1506778b31a66505514fa3dade6ea4fddae8499a94"
    assert stored.direct.gain == pytest.approx(site.direct.gain)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "newer|version"),
        ({"direct_gain": None}, "not a site file, since it has no direct_gain"),
        ({"direct_gain": np.array([{}])}, "direct_gain"),
        ({"ap_ris_arrival": np.ones((2, 2, 12, 3))}, "ap_ris_arrival must hold unit vectors"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, changes, message):
    arrays = {name: array for name, array in (dict(np.load(STORED_SITE)) | changes).items() if array is not None}
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(ValueError, match=rf"bad\.npz.*({message})"):
        load_site(tmp_path / "bad.npz")


def test_the_shipped_site_is_small_and_never_changes():
    assert shipped_site().digest == SHIPPED_DIGEST
    assert (ROOT / "ris_cf_env" / "sites" / "quarter.npz").stat().st_size < 3e6
