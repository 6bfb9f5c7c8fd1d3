"""Link control, the dict observation and the min_rate objective; `test_env` runs its own checks on them too."""

import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import MultiDiscrete
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
import ris_cf_env
from oracle.running.stored import stored_arguments
from ris_cf_env import AlignmentFeatures, AsTeam, evaluate, problem_from_observation
from ris_cf_env.envs.layout import as_dict, as_flat
from ris_cf_env.envs.observation import read_local, read_observations
from ris_cf_env.envs.settings import Settings
from tests.support import ENV_IDS, ROOT, SMALL, random_problem

ENV = ENV_IDS[0]
LINKS = np.array([[True, False, True], [False, False, True]])


@pytest.mark.parametrize("bits", [None, 2])
def test_the_link_action_is_phases_then_gates(bits):
    env = gym.make(ENV, control="links", phase_bits=bits, **SMALL)
    env.reset(seed=0)
    levels = np.array([0, 1, 2, 3, 0, 1])
    action = env.unwrapped.encode(levels * np.pi / 2, links=LINKS)
    if bits:
        assert env.action_space == MultiDiscrete([4] * 6 + [2] * 6)
        assert action.tolist() == [*levels, 1, 0, 1, 0, 0, 1]
    else:
        assert action == pytest.approx([1, 0, 0, 1, -1, 0, 0, -1, 1, 0, 0, 1, 1, -1, 1, -1, -1, 1], abs=1e-6)
    assert action in env.action_space
    info = env.step(action)[-1]
    assert info["links"].any()
    assert not (info["links"] & ~LINKS).any()
    assert info["rates"][1] == 0
    action[-6:] = 0
    _, reward, _, _, info = env.step(action)
    assert (reward, info["power"].tolist()) == (0, [0, 0])


def test_encode_takes_links_in_joint_control_and_refuses_bad_ones():
    joint, links = (gym.make(ENV, control=control, **SMALL).unwrapped for control in ("joint", "links"))
    joint.reset(seed=0), links.reset(seed=0)
    phases = np.arange(6.0)
    scores = [env.score(env.encode(phases, links=LINKS)) for env in (joint, links)]
    assert scores[0] == pytest.approx(scores[1], rel=1e-4)
    for env in (joint, links):
        with pytest.raises(ValueError, match=r"^links must"):
            env.encode(phases, links=LINKS.T)
    with pytest.raises(ValueError, match="precoder or links, not both"):
        links.encode(phases, np.zeros((3, 2, 2)), links=LINKS)


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
@pytest.mark.parametrize(
    "arguments", [{"control": "links"}, {"control": "links", "phase_bits": 2}, {"control": "joint"}]
)
def test_the_reference_follows_the_objective_and_replays(objective, arguments):
    env = gym.make(ENV_IDS[1], objective=objective, observation="dict", **arguments, **SMALL)
    env.reset(seed=0)
    best = oracle.reference(env, "fast")
    design = evaluate(env.unwrapped.problem, best.solution.phases, best.solution.precoder, objective=objective)
    assert best.action in env.action_space
    assert best.solution.value == design.value
    assert env.step(best.action)[1] == best.reward == pytest.approx(design.value, rel=0.01)


def test_a_method_that_cannot_follow_the_objective_says_so():
    env = gym.make(ENV, objective="min_rate", **SMALL)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="min_rate"):
        oracle.reference(env, "ao")


@pytest.mark.parametrize("name", ["control", "observation", "objective"])
def test_an_unknown_option_is_named(name):
    with pytest.raises(ValueError, match=f"unknown {name} 'x'"):
        gym.make(ENV, **{name: "x"})


def test_the_dict_holds_the_problem_on_its_axes():
    problem = random_problem(0, users=3, elements=5, aps=4, antennas=2)
    env = gym.make(ENV, channels=problem, observation="dict", switching_cost=10, phase_bits=2)
    env.reset()
    seen = env.step([0, 1, 2, 3, 0])[0]

    def level(value):
        return (decades := np.log10(value) / 4) / (1 + abs(decades))

    snr = problem.power.max() / problem.noise
    expected = {
        "power": level(problem.power),
        "backhaul": level(problem.backhaul),
        "noise": level(problem.noise / 1e-12),
        "weights": level(problem.weights),
        "phase_bits": np.array([0.5]),
        "switching_cost": np.array([level(10)]),
        "previous": np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]]),
    }
    for name in ("direct", "cascaded"):
        channel = getattr(problem, name)
        gain = np.mean(np.abs(channel) ** 2, axis=tuple(range(1, channel.ndim)), keepdims=True)
        expected[name] = np.stack([channel.real, channel.imag], axis=-1) / np.sqrt(gain)[..., None]
        expected[f"{name}_gain"] = level(snr * gain.ravel())
        expected[f"{name}_radius"] = level(snr * getattr(problem, f"{name}_radius") ** 2)
    assert list(seen) == list(env.observation_space) == sorted(expected)
    for name, value in expected.items():
        assert seen[name] == pytest.approx(value, abs=1e-6), name


def test_both_forms_are_the_same_numbers_to_every_reader():
    flat, named = (gym.make_vec(ENV, 2, observation=form, switching_cost=1, **SMALL) for form in ("flat", "dict"))
    vectors, arrays = flat.reset(seed=0)[0], named.reset(seed=0)[0]
    assert arrays in named.observation_space
    assert np.array_equal(as_flat(arrays), vectors)
    np.testing.assert_equal(as_dict(vectors), arrays)
    np.testing.assert_equal(tuple(read_observations(arrays)), tuple(read_observations(vectors)))
    np.testing.assert_equal(*(AlignmentFeatures(env).reset(seed=0) for env in (flat, named)))
    first = as_dict(vectors[0])
    assert np.array_equal(problem_from_observation(first).cascaded, problem_from_observation(vectors[0]).cascaded)
    for place, value in ((0, np.nan), (9, np.inf), (-1, np.nan), (-20, -np.inf)):
        (damaged := vectors.copy())[place and 1, place] = value
        with pytest.raises(ValueError, match="must be a finite vector"):
            read_observations(damaged)
    for bad, complaint in (
        ({"x": 1}, "not a raw dict"),
        (first | {"noise": np.zeros(2)}, r"needs noise of shape \(3,\)"),
        ({name: part for name, part in first.items() if name != "weights"}, "needs weights"),
        (first | {"noise": np.full(3, np.nan)}, "NaN"),
        (arrays, "one vector"),
    ):
        with pytest.raises(ValueError, match=complaint):
            problem_from_observation(bad)


def test_stored_arguments_leave_out_defaults_and_make_the_env_again():
    assert not {"observation", "objective"} & stored_arguments(Settings.parse()).keys()
    for source in ({"preset": "blocked"}, {"channels": random_problem, "num_ris": 2, "power_dbm": np.array([20, 30])}):
        first = Settings.parse(observation="dict", objective="min_rate", control="links", **source)
        again = Settings.parse(**stored_arguments(first), channels=first.draw)
        assert (again.scenario, stored_arguments(again)) == (first.scenario, stored_arguments(first))
        assert (again.observation, again.objective, again.control) == ("dict", "min_rate", "links")


def from_manual(name):
    """What a code block of the envs' page defines."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "envs.md").read_text(encoding="utf-8"), re.DOTALL)
    exec(
        next(block for block in blocks if f" {name}(" in block),
        names := {"gym": gym, "np": np, "ris_cf_env": ris_cf_env},
    )
    return names[name]


EXTREMES = {
    "control": ["phases", "links", "joint"],
    "objective": ["sum_rate", "min_rate"],
    "observation": ["flat", "dict"],
    "worst_case": ["bound", "exact"],
    "phase_bits": [None, 1, 4],
    "num_users": [1, 2, 7],
    "num_aps": [1, 3],
    "num_antennas": [1, 2],
    "num_ris": [0, 1, 3],
    "num_elements": [0, 1, 3],
    "power_dbm": [-100, 30, 100],
    "noise_dbm": [-200, -80, 100],
    "backhaul_mbps": [0, 1e-6, 20, np.inf],
    "direct_error": [0, 0.02, 1e3],
    "cascaded_error": [0, 0.04, 1e3],
    "direct_blockage_db": [0, 400],
    "switching_cost": [0, 1e6],
}


@pytest.mark.filterwarnings("ignore:(noise_dbm|direct_error|cascaded_error) is")
@settings(max_examples=100)
@given(
    st.fixed_dictionaries({name: st.sampled_from(values) for name, values in EXTREMES.items()}),
    st.sampled_from([0, 1e-9, 1, 1e12]),
    st.sampled_from([None, 0, 1, -np.inf, np.inf]),
    st.integers(0, 99),
)
def test_every_option_stays_finite_and_within_the_limits_at_the_extremes(arguments, weight, fill, seed):
    env = gym.make(ENV, disable_env_checker=True, weights=[1] + [weight] * (arguments["num_users"] - 1), **arguments)
    core, (observation, _) = env.unwrapped, env.reset(seed=seed)
    env.action_space.seed(seed)
    action = env.action_space.sample() if fill is None else np.full(env.action_space.shape, fill)
    assert observation in env.observation_space
    assert np.array_equal(as_flat(as_dict(observation)), as_flat(observation))
    assert np.isfinite(AlignmentFeatures(env).observation(observation)).all()
    problem, (_, reward, _, _, info) = core.problem, env.step(action)
    assert all(np.isfinite(value).all() for value in info.values())
    assert reward == info[core.objective] - info["switching_charge"]
    assert 0 <= info["min_rate"] == info["rates"][problem.weights > 0].min()
    assert (info["power"] <= problem.power * (1 + 1e-9)).all()
    assert (info["links"] @ info["rates"] <= problem.backhaul * (1 + 1e-9) + 1e-12).all()
    if core.control != "phases":
        assert not (info["links"].ravel() & (action[-info["links"].size :] <= 0)).any()
    if action.size:
        team = AsTeam(env)
        views, _ = team.reset(seed=seed)
        assert views in team.observation_space
        assert all(
            read_local(view).radius == pytest.approx(read_observations(observation).radius) for view in views.values()
        )
        assert team.step(team.team.split(action))[1] == reward
