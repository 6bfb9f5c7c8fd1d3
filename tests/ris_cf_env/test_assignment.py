"""An argument that is assigned to an env takes effect at the next reset, or is refused."""

import copy
import dataclasses
import pickle
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from ris_cf_env import AsTeam, EnergyEfficiency, RISCellFreeEnv, Scenario, parallel_env
from ris_cf_env.inputs.channels import save_problems
from ris_cf_env.vector import RISCellFreeVectorEnv
from tests.sites import ON_SITE, SITE, random_site
from tests.support import ENV_IDS, SMALL, gaussian, random_problem

PAPER, BLOCKED = ENV_IDS
MADE = SMALL | {"power_dbm": 25}
ACTION = np.ones(12)


def first_step(env):
    env.reset(seed=1)
    return env.step(np.ones(env.action_space.shape))


@pytest.mark.parametrize(
    ("name", "value", "changes"),
    [
        ("scenario", Scenario(**SMALL), {"power_dbm": 30, "direct_blockage_db": 0}),
        ("scenario", {"noise_dbm": -70}, {"noise_dbm": -70}),
        ("direct_blockage_db", 5, None),
        ("objective", "min_rate", None),
        ("objective", lambda problem, evaluation: -evaluation.power.sum(), None),
        ("worst_case", "exact", None),
        ("channels", [random_problem(0, elements=6)], None),
        ("channels", Scenario(**SMALL).sample, None),
    ],
)
def test_an_assigned_argument_holds_from_the_next_reset(name, value, changes):
    env, vector = gym.make(BLOCKED, **MADE), gym.make_vec(BLOCKED, 2, max_episode_steps=1, **MADE)
    before = first_step(env)
    untouched = copy.deepcopy(env)
    env.set_wrapper_attr(name, value)
    assert env.unwrapped.scenario == untouched.unwrapped.scenario
    np.testing.assert_equal(env.step(ACTION), untouched.step(ACTION))
    fresh = gym.make(BLOCKED, **MADE | (changes or {name: value}))
    np.testing.assert_equal(after := first_step(env), first_step(fresh))
    assert (after[1] != before[1], env.unwrapped.scenario) == (True, fresh.unwrapped.scenario)
    first_step(vector)
    setattr(vector, name, value)
    vector.step(np.ones((2, 12)))  # it resets by itself
    assert vector.step(np.ones((2, 12)))[1][0] == (fresh.reset(), fresh.step(ACTION)[1])[1]


def test_assignments_add_up_and_reach_a_team_and_the_pilots():
    team, env = AsTeam(gym.make(PAPER, **SMALL)), gym.make(PAPER, knowledge="pilots", **SMALL)
    team.set_wrapper_attr("power_dbm", 10), team.set_wrapper_attr("weights", 2), env.set_wrapper_attr("pilot_length", 1)
    np.testing.assert_equal(team.reset(seed=0), AsTeam(gym.make(PAPER, power_dbm=10, weights=2, **SMALL)).reset(seed=0))
    np.testing.assert_equal(first_step(env), first_step(gym.make(PAPER, knowledge="pilots", pilot_length=1, **SMALL)))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_what_cannot_take_effect_is_refused_and_changes_nothing(make):
    env = make(PAPER, **SMALL).unwrapped
    before = first_step(env)
    spaces = {"scenario": Scenario(), "control": "joint", "observation": "dict", "knowledge": "pilots", "num_users": 2}
    spaces |= {"channels": [random_problem(0, elements=6, phase_bits=1)], "switching_cost": 1, "min_amplitude": 0.5}
    for name, value in spaces.items():
        with pytest.raises(ValueError, match=f"^{name} cannot be assigned.*spaces"):
            setattr(env, name, value)
    with pytest.raises(ValueError, match="unknown objective"):
        env.objective = "rate"
    for name in ("settings", "pilot_phases"):
        with pytest.raises(AttributeError, match=f"^{name} follows from"):
            setattr(env, name, None)
    np.testing.assert_equal(first_step(env), before)


def test_a_subclass_keeps_attributes_of_its_own():
    class Mine(RISCellFreeEnv):
        def __init__(self):
            self.scenario = Scenario(**SMALL)
            super().__init__(scenario=self.scenario)
            self.weights = {"rate": 1}

    env = Mine()
    env.set_wrapper_attr("power_dbm", 25)
    assert (first_step(env)[1], env.weights) == (first_step(gym.make(PAPER, **MADE))[1], {"rate": 1})


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_phase_control_warns_of_a_tight_backhaul(make):
    with pytest.warns(UserWarning, match=r'only 1\.8 bit/s/Hz an AP.*control="links"'):
        make(PAPER, backhaul_mbps=20)
    with warnings.catch_warnings(action="error"):
        env = make(PAPER, backhaul_mbps=100).unwrapped
        make(PAPER, backhaul_mbps=20, control="links"), make(PAPER, backhaul_mbps=20, num_users=8)
    with pytest.warns(UserWarning, match="backhaul is only"):
        env.backhaul_mbps = 20


class Mixin:
    bandwidth_mhz = "a mixin's own"


class Subclass(RISCellFreeEnv, Mixin):
    noise_dbm = "its own"

    def __init__(self, **arguments):
        super().__init__(**arguments)
        self._set_up()

    def _set_up(self):
        self.weights = {"rate": 1}
        self.weight = 1  # like an argument's name, but its own

    def reset(self, **arguments):
        self.weight += 1
        return super().reset(**arguments)


MAKERS = {
    "single": lambda: gym.make(PAPER, **SMALL).unwrapped,
    "subclass": lambda: Subclass(**SMALL),
    "vector": lambda: gym.make_vec(PAPER, 1, **SMALL),
    "parallel": lambda: parallel_env(PAPER, **SMALL),
}


def first_reward(env):
    env.reset(seed=1)
    if hasattr(env, "split"):
        return env.step(env.split(ACTION))[1]["ris_0"]
    return np.sum(env.step(np.ones(env.action_space.shape))[1])


@pytest.mark.parametrize("assign", [setattr, lambda env, name, value: env.set_wrapper_attr(name, value)])
@pytest.mark.parametrize("kind", MAKERS)
def test_every_route_assigns_or_refuses(kind, assign):
    env = MAKERS[kind]()
    only_warns = (kind, assign) == ("subclass", setattr)
    objection = partial(pytest.warns, UserWarning) if only_warns else partial(pytest.raises, ValueError)
    for slip in ("power_dmb", "power", "power_db", "Power_dBm"):
        with objection(match="did you mean 'power_dbm'"):
            assign(env, slip, 25)
    with objection(match="max_episode_steps is fixed"):
        assign(env, "max_episode_steps", 4)
    assert env.power_dbm == 30
    assign(env, "power_dbm", 25)
    assert (env.get_wrapper_attr("power_dbm"), env.settings.scenario.power_dbm) == (25, 30)
    assert first_reward(env) == first_reward(gym.make(PAPER, **MADE))
    env.last_observation = env.controller = None  # other attributes are still free


def test_a_name_that_changes_nothing_is_not_silent_through_wrappers():
    env = gym.make(PAPER, **SMALL)
    with pytest.raises(ValueError, match="did you mean 'backhaul_mbps'"):
        env.set_wrapper_attr("backhaul", 25)
    with pytest.warns(UserWarning, match="snr is no argument"):
        env.set_wrapper_attr("snr", 25)
    assert env.snr == 25


def test_a_subclass_may_reassign_its_own_attributes_and_is_told_if_one_hides_an_argument():
    env = Subclass(**MADE)
    assert (env.noise_dbm, env.bandwidth_mhz) == ("its own", "a mixin's own")
    env.weights, env.noise_dbm, env.bandwidth_mhz = "a", "b", "c"
    assert (first_reward(env), env.weights, env.noise_dbm) == (first_reward(gym.make(PAPER, **MADE)), "a", "b")
    with pytest.warns(UserWarning, match="attribute of Subclass's own"):
        Subclass(weights=2).weights = 3


def test_what_an_assignment_means_depends_only_on_whether_init_has_returned():
    class Logs:
        def __init__(self, **arguments):
            super().__init__(**arguments)
            self.weights = "a mixin's own"

    class Logged(Logs, RISCellFreeEnv):
        pass

    class Curriculum(Logged):
        def __init__(this, **arguments):  # whatever it calls itself
            super().__init__(**arguments)
            this.noise_dbm = "its own"

        def reset(self, **arguments):
            self.power_dbm = 25
            return super().reset(**arguments)

    assert Logged(**SMALL).weights == "a mixin's own"
    env = Curriculum(**SMALL)
    assert (env.weights, env.noise_dbm) == ("a mixin's own", "its own")
    assert first_reward(env) == first_reward(gym.make(PAPER, **MADE))


def site_file(folder, seed):
    random_site(seed).save(folder / "site.npz")
    return SITE, ON_SITE | {"site": folder / "site.npz"}


def scenario_file(folder, seed):
    (folder / "scenario.toml").write_text(f"power_dbm = {20 + seed}")
    return PAPER, SMALL | {"scenario": folder / "scenario.toml"}


def problem_file(folder, seed):
    save_problems(folder / "problems.npz", [random_problem(seed)])
    return PAPER, {"channels": folder / "problems.npz", "direct_blockage_db": 3}


def array_file(folder, seed):
    rng = np.random.default_rng(seed)
    np.savez(folder / "arrays.npz", h=10 * gaussian(rng, 3, 2, 2), z=gaussian(rng, 3, 6, 2, 2) / 10)
    variables = {"direct": "h:user,ap,antenna", "cascaded": "z:user,element,ap,antenna"}
    return BLOCKED, {"channels": {"files": folder / "arrays.npz", "convention": "rows", "normalised": True} | variables}


def tensor_file(folder, seed):
    """Torch maps its file into memory, so a view of it would change with the file."""
    import torch

    env_id, arguments = array_file(folder, seed)
    with np.load(folder / "arrays.npz") as arrays:
        torch.save({name: torch.from_numpy(array) for name, array in arrays.items()}, folder / "arrays.pt")
    return env_id, {"channels": arguments["channels"] | {"files": folder / "arrays.pt"}}


@pytest.mark.filterwarnings("ignore:a typical SNR")
@pytest.mark.parametrize("write", [site_file, scenario_file, problem_file, array_file, tensor_file])
def test_an_assignment_reads_no_file_again(write, tmp_path):
    env_id, arguments = write(tmp_path, 0)
    env = gym.make(env_id, **arguments)
    changes = {"noise_dbm": -75, "direct_blockage_db": 7}
    wanted = [first_step(gym.make(env_id, **arguments | given)) for given in ({"noise_dbm": -75}, changes)]
    write(tmp_path, 1)
    env.set_wrapper_attr("noise_dbm", -75)
    np.testing.assert_equal(first_step(env), wanted[0])
    for file in tmp_path.iterdir():
        file.unlink()
    env = pickle.loads(pickle.dumps(env))
    env.set_wrapper_attr("direct_blockage_db", 7)
    np.testing.assert_equal(first_step(env), wanted[1])


def test_a_file_that_is_assigned_is_read_afresh(tmp_path):
    env = gym.make(SITE, **site_file(tmp_path, 0)[1]).unwrapped
    env.site = site_file(tmp_path, 1)[1]["site"]
    assert env.site == random_site(1)


def test_a_field_that_given_channels_decide_is_not_read_from_the_defaults():
    env = gym.make(PAPER, channels=[random_problem(0)], scenario={"noise_dbm": -70}).unwrapped
    assert (env.noise_dbm, env.num_users) == (-70, env.channels[0].shape[0])
    with pytest.raises(AttributeError, match="given channels decide"):
        _ = env.power_dbm


def test_the_spec_rebuilds_the_changed_env():
    env, vector = gym.wrappers.ClipAction(gym.make(BLOCKED, **SMALL)), gym.make_vec(BLOCKED, 1, **SMALL)
    for power in (20, 25):
        env.unwrapped.power_dbm = vector.power_dbm = np.float64(power)
        wanted = first_reward(gym.make(BLOCKED, power_dbm=power, **SMALL))
        assert first_reward(gym.make(EnvSpec.from_json(env.unwrapped.spec.to_json()))) == wanted
        assert first_reward(gym.make_vec(vector.spec)) == wanted
    env.set_wrapper_attr("scenario", Scenario(**SMALL))
    assert first_reward(gym.make(env.spec)) == first_reward(gym.make(PAPER, **SMALL))
    env.unwrapped.power_dbm = 10
    assert (env.unwrapped.spec.kwargs["power_dbm"], env.spec.kwargs["power_dbm"]) == (10, 30)  # Gymnasium's cache


def test_energy_efficiency_survives_the_specs_json_and_a_subclass_is_not_taken_for_it():
    @dataclasses.dataclass(frozen=True)
    class Doubled(EnergyEfficiency):
        def __call__(self, problem, evaluation):
            return 2 * super().__call__(problem, evaluation)

    def through_json(objective):
        return gym.make(EnvSpec.from_json(gym.make(PAPER, objective=objective, **SMALL).spec.to_json()))

    assert through_json(EnergyEfficiency(fixed_w=3)).unwrapped.objective == EnergyEfficiency(fixed_w=3)
    with pytest.raises(ValueError, match="pass it again"):
        through_json(Doubled())


def test_a_config_dict_by_position_is_accepted_or_explained():
    env = RISCellFreeEnv(MADE | {"render_mode": "rgb_array"})
    assert (first_reward(env), env.render_mode) == (first_reward(gym.make(PAPER, **MADE)), "rgb_array")
    with pytest.raises(ValueError, match="by name, as in scenario="):
        RISCellFreeEnv(Scenario())
    for make in (RISCellFreeVectorEnv, parallel_env):
        with pytest.raises(ValueError, match=r"pass \*\*config"):
            make(MADE)


@pytest.mark.parametrize("arguments", [{"outage": 0.1, "switching_cost": 1}, {"channels": Scenario(**SMALL).sample}])
def test_the_vector_envs_call_and_attributes_are_those_of_gymnasiums(arguments):
    ours = gym.make_vec(PAPER, 3, num_threads=2, **SMALL | arguments)
    sync = gym.make_vec(PAPER, 3, "sync", **SMALL | arguments)
    answers = []
    for env in (ours, sync):
        env.set_attr("power_dbm", 20)
        env.set_attr("noise_dbm", [-70] * 3)
        env.reset(seed=0)
        env.step(np.random.default_rng(0).uniform(-1, 1, (3, 12)))
        names = ("power_dbm", "scenario", "previous_phases", "np_random_seed", "action_space", "render_mode")
        answer = [env.get_attr(name) for name in names]
        answer += [[each.cascaded for each in env.get_attr(name)] for name in ("problem", "true_channel")]
        answer += [env.call("score", ACTION), env.call("decode", ACTION), env.call("encode", phases=np.ones(6))]
        answer.append(first_reward(gym.make(env.get_attr("spec")[0])))
        answer += [env.call("get_wrapper_attr", name) for name in ("previous_phases", "action_space")]
        answer += [env.call("has_wrapper_attr", name) for name in ("problem", "state")]
        answers.append(answer)
        with pytest.raises(ValueError, match="max_episode_steps is fixed"):
            env.set_attr("max_episode_steps", 4)
        with pytest.raises(AttributeError):
            env.call("state")
    np.testing.assert_equal(*answers)
    for values, fault in (([1, 2], "one value per env"), ([1, 2, 3], "the same in every env")):
        with pytest.raises(ValueError, match=fault):
            ours.set_attr("power_dbm", values)
